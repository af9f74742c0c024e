"""The distribution of the greedy policy's utility in the learnt model. It takes no step of the environment.

Probability flows forwards from the starts, in the shares in which they were seen:

    p(t + 1, s', R + discount^t r) += p(t, s, R) P(s', r | s, greedy(t, s, R))

Returns are never binned here, so a policy gets no credit for the errors of the graph's values. The result is exact for
the model unless a timestep has too many positions, which are then thinned by systematic resampling.
"""

import numpy as np

from ....core.native.compiled import entry, inline_kernel, kernel
from ....core.native.containers import NONE, Index, Vectors, copy_into
from ....core.native.streams import mix_vector
from ....core.native.structs import Struct, struct
from ....envs.dynamics.task import Task
from .bellman import Bellman
from .counts import Keys
from .model import TIMESTEP


@struct
class Positions(Struct):
    """Distinct pairs of a state and an accrued return, each with a probability."""

    index: Index
    states: Keys
    accrued: Vectors
    probabilities: Vectors

    def __init__(self, n_objectives: int) -> None:
        super().__init__(index=Index(), states=Keys(), accrued=Vectors(n_objectives), probabilities=Vectors(1))

    @kernel
    def clear(self) -> None:
        self.index.clear()
        self.states.size = self.accrued.size = self.probabilities.size = 0

    @kernel
    def add(self, state: int, accrued: np.ndarray, probability: float) -> None:
        key = mix_vector(state, accrued, 0.0)
        row = self.index.get(key)
        if row == NONE:
            row = self.states.append()
            self.accrued.append()
            self.probabilities.append()
            self.states.rows[row], self.probabilities.rows[row, 0] = state, 0.0
            copy_into(self.accrued.rows[row], accrued)
            self.index.put(key, row)
        self.probabilities.rows[row, 0] += probability

    def thinned(self, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Copies of the states, returns and probabilities of no more than so many."""
        size = self.states.size
        states, accrued, chances = self.states.rows[:size], self.accrued.rows[:size], self.probabilities.rows[:size, 0]
        if size <= most:
            return states.copy(), accrued.copy(), chances.copy()
        order = np.lexsort((states, *accrued.T))  # so that the draws spread evenly over the returns
        cumulative = np.cumsum(chances[order])
        share = cumulative[-1] / most
        drawn, times = np.unique(np.searchsorted(cumulative, (np.arange(most) + 0.5) * share), return_counts=True)
        return states[order[drawn]], accrued[order[drawn]], times * share


@struct
class Forecast(Struct):
    bellman: Bellman
    going_on: Positions
    ended: Positions  # in the last step

    def __init__(self, task: Task, bellman: Bellman) -> None:
        n_objectives = len(task.objectives)
        super().__init__(bellman=bellman, going_on=Positions(n_objectives), ended=Positions(n_objectives))

    def start_shares(self) -> np.ndarray:
        """In the order of the model's starts."""
        self.begin()
        visits = self.going_on.probabilities.rows[: self.going_on.states.size, 0]
        return visits / visits.sum()

    def returns(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The final returns and their probabilities, from no more than so many positions at each timestep."""
        self.begin()
        finals, probabilities, timestep = [], [], 0
        while self.going_on.states.size:
            self.advance(timestep, *self.going_on.thinned(most))
            _, returns, chances = self.ended.thinned(most)
            finals.append(returns)
            probabilities.append(chances)
            timestep += 1
        chances = np.concatenate(probabilities)
        return np.concatenate(finals), chances / chances.sum()

    @entry
    def begin(self) -> None:
        model, nothing = self.bellman.graph.model, self.bellman.graph.next_return
        for i in range(len(nothing)):
            nothing[i] = 0.0
        self.going_on.clear()
        for start in range(model.starts.size):
            state, visits = model.starts.rows[start], 0
            first = model.first_arm(TIMESTEP, state, 0, nothing)
            for slot in range(model.n_actions(state)):
                visits += model.arms.rows[first + slot].count
            self.going_on.add(state, nothing, float(visits))

    @entry
    def advance(self, timestep: int, states: np.ndarray, returns: np.ndarray, probabilities: np.ndarray) -> None:
        """Actions that tie share a position's probability. Where the model knows no way on, the episode ends."""
        bellman, model = self.bellman, self.bellman.graph.model
        self.going_on.clear()
        self.ended.clear()
        for i in range(len(states)):
            state, accrued = states[i], returns[i]
            bellman.compare_actions(timestep, state, accrued)
            n_best = 0
            for slot in range(model.n_actions(state)):
                n_best += self.is_best(slot)
            if n_best == 0:
                self.ended.add(0, accrued, probabilities[i])
            for slot in range(model.n_actions(state)):
                if self.is_best(slot):
                    arm = model.planning_arm(state, timestep, accrued, slot)
                    self.follow_arm(timestep, accrued, arm, probabilities[i] / n_best)

    @inline_kernel
    def is_best(self, slot: int) -> bool:
        greedy = self.bellman.greedy
        return slot == greedy.item or (greedy.ties > 1 and self.bellman.q_values[slot] == greedy.score)

    @inline_kernel
    def follow_arm(self, timestep: int, accrued: np.ndarray, arm: int, probability: float) -> None:
        graph, model = self.bellman.graph, self.bellman.graph.model
        tally = model.arms.rows[arm].first_tally
        while tally != NONE:
            seen = model.tallies.rows[tally]
            tally = seen.next
            share = probability * seen.count / model.arms.rows[arm].count
            if graph.follow(timestep, accrued, seen.outcome):
                self.going_on.add(model.outcomes.rows[seen.outcome].state, graph.next_return, share)
            else:
                self.ended.add(0, graph.next_return, share)
