"""A control variate for an episode's utility, made from a value function V:

    adjusted = u(R) - sum_t (V(x_(t+1)) - Q(x_t, a_t)),    where Q(x, a) = E[V(x') | x, a] by the table

and x is the timestep, the state and the accrued return. The draw of the start state has such a term too. Each term has
mean 0 for any agent and any V, so the adjusted utility has the utility's mean, and the better V is, the less variance.
With the optimal V the sum telescopes, and only the agent's regrets are left:

    adjusted = optimum - sum_t (max_a Q(x_t, a) - Q(x_t, a_t))

Noise on a reward is handled by an antithetic term: half the difference in V between the noise and its mirror image.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.native.compiled import entry, inline_kernel, kernel
from ...core.native.containers import copy_into
from ...core.native.decimals import accrue
from ...core.native.streams import mix_number, mix_vector
from ...core.native.structs import FloatRows, Floats, Ints, Struct, struct
from ..dynamics.cursor import ACTION, OUTCOME, REWARD, STATE, TIMESTEP
from ..dynamics.task import Task
from ..dynamics.transitions import Table, Transitions
from ..utility.program import Program
from .values import Values, key_prefix

CACHE_SIZE = 2**14  # a power of 2
NOT_FOUND = -1


class Mistakes(NamedTuple):
    """One row for each step at which a better action was known."""

    episodes: np.ndarray  # counted from the first that was given
    steps: np.ndarray  # the rows that were given
    accrued: np.ndarray  # [mistakes, objectives]
    best: np.ndarray  # the action
    costs: np.ndarray  # the regret, max_a Q(x, a) - Q(x, action taken)


@struct
class ControlVariate(Struct):
    table: Table
    utility: Program
    horizon: int
    n_states: int
    discounts: Floats
    # The fields of `Values`.
    keys: Ints
    listed: Floats
    weights: FloatRows
    width: Floats
    added: Floats
    future: FloatRows  # by timestep, then state
    optimum: Floats
    # Situations recur, so regrets are cached by a hash of the situation and the choice.
    cached_keys: Ints
    cached_regrets: Floats
    cached_best_actions: Floats
    # Scratch, [objectives] each.
    accrued: Floats
    next_accrued: Floats
    final_return: Floats
    mirrored_reward: Floats

    def __init__(self, table: Transitions, task: Task, values: Values) -> None:
        objectives = len(task.objectives)
        super().__init__(
            **values._replace(future=values.future.reshape(-1, objectives))._asdict(),
            table=Table.of(table),
            utility=task.utility.program,
            horizon=len(values.future) - 1,
            n_states=values.future.shape[1],
            discounts=task.weights,
            cached_keys=np.zeros(CACHE_SIZE, np.int64),
            cached_regrets=np.zeros(CACHE_SIZE),
            cached_best_actions=np.zeros(CACHE_SIZE),
            accrued=np.zeros(objectives),
            next_accrued=np.zeros(objectives),
            final_return=np.zeros(objectives),
            mirrored_reward=np.zeros(objectives),
        )

    def adjust(self, steps: np.ndarray, utilities: np.ndarray) -> tuple[np.ndarray, Mistakes] | None:
        """The adjusted utilities of whole episodes, or None if a step is not in the table.

        `steps` has a row for each step, as a `Cursor` records them. Only exact values find mistakes.
        """
        outcomes, choices = np.zeros((2, len(steps)), np.int64)
        if not self.find_in_table(steps, choices, outcomes):
            return None
        adjusted = np.array(utilities, np.float64)
        regrets, best_actions = np.zeros((2, len(steps)))
        accrued = np.zeros((len(steps), len(self.accrued)))
        if len(self.optimum):
            self.subtract_regrets(steps, choices, adjusted, regrets, best_actions, accrued)
        else:
            self.subtract_control_variate(steps, choices, outcomes, adjusted)
        rows = np.flatnonzero(regrets)
        episodes = np.cumsum(steps[:, TIMESTEP] == 0) - 1
        return adjusted, Mistakes(episodes[rows], steps[rows], accrued[rows], best_actions[rows], regrets[rows])

    # The two formulas

    @entry
    def subtract_control_variate(
        self, steps: np.ndarray, choices: np.ndarray, outcomes: np.ndarray, adjusted: np.ndarray
    ) -> None:
        """`adjusted`, [episodes], comes in as the utilities."""
        table, accrued = self.table, self.accrued
        accrued.fill(0)
        expected_start = 0.0
        for state in range(len(table.start)):
            if table.start[state]:
                expected_start += table.start[state] * self.value(0, state, accrued, False)

        episode = -1
        for row, step in enumerate(steps):
            t, outcome, reward = int(step[TIMESTEP]), outcomes[row], step[REWARD:]
            if t == 0:
                episode += 1
                accrued.fill(0)
                adjusted[episode] -= _finite_or_0(self.value(0, int(step[STATE]), accrued, False) - expected_start)
            value_reached = self.value_after(t, accrued, outcome, table.reward[outcome])
            adjusted[episode] -= _finite_or_0(value_reached - self.action_value(t, accrued, choices[row]))
            if table.noise:
                for i in range(len(accrued)):
                    self.mirrored_reward[i] = 2 * table.reward[outcome, i] - reward[i]
                with_noise = self.value_after(t, accrued, outcome, reward)
                with_mirrored = self.value_after(t, accrued, outcome, self.mirrored_reward)
                adjusted[episode] -= _finite_or_0(with_noise - with_mirrored) / 2
            accrue(accrued, self.discounts[t], reward, accrued)

    @entry
    def subtract_regrets(
        self,
        steps: np.ndarray,
        choices: np.ndarray,
        adjusted: np.ndarray,
        regrets: np.ndarray,
        best_actions: np.ndarray,
        accrued_before: np.ndarray,
    ) -> None:
        """Writes `adjusted`, [episodes], and the three arrays after it, which have a row for each step."""
        episode, accrued = -1, self.accrued
        for row, step in enumerate(steps):
            t = int(step[TIMESTEP])
            if t == 0:
                episode += 1
                accrued.fill(0)
                adjusted[episode] = self.optimum[0]
            slot = self.cache_regret(t, int(step[STATE]), accrued, choices[row])
            regrets[row], best_actions[row] = self.cached_regrets[slot], self.cached_best_actions[slot]
            copy_into(accrued_before[row], accrued)
            adjusted[episode] -= regrets[row]
            accrue(accrued, self.discounts[t], step[REWARD:], accrued)

    @kernel
    def cache_regret(self, timestep: int, state: int, accrued: np.ndarray, choice: int) -> int:
        """Gives the slot of the cache that holds the choice's regret, and the best action."""
        key = mix_vector(key_prefix(timestep, choice), accrued, 0.0)
        slot = key & (CACHE_SIZE - 1)
        if self.cached_keys[slot] != key:
            self.cached_keys[slot], self.cached_regrets[slot] = key, 0.0
            taken = self.action_value(timestep, accrued, choice)
            for other in range(self.table.first_choice[state], self.table.first_choice[state + 1]):
                gain = 0.0 if other == choice else self.action_value(timestep, accrued, other) - taken
                if gain > max(self.cached_regrets[slot], 1e-12 * abs(taken)):
                    self.cached_regrets[slot], self.cached_best_actions[slot] = gain, self.table.action[other]
        return slot

    # V and Q

    @kernel
    def action_value(self, timestep: int, accrued: np.ndarray, choice: int) -> float:
        total, table = 0.0, self.table
        for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
            total += table.probability[outcome] * self.value_after(timestep, accrued, outcome, table.reward[outcome])
        return total

    @kernel
    def value_after(self, timestep: int, accrued: np.ndarray, outcome: int, reward: np.ndarray) -> float:
        accrue(accrued, self.discounts[timestep], reward, self.next_accrued)
        has_ended = self.table.ends[outcome] or timestep + 1 >= self.horizon
        return self.value(timestep + 1, self.table.next_state[outcome], self.next_accrued, has_ended)

    @kernel
    def value(self, timestep: int, state: int, accrued: np.ndarray, has_ended: bool) -> float:
        """V, as `values.py` defines it."""
        if not has_ended and len(self.keys):
            position = _binary_search(self.keys, self.key_of(timestep, state, accrued))
            if position != NOT_FOUND:
                return self.listed[position] + _dot(self.added, accrued)
        for i in range(len(accrued)):
            to_come = 0.0 if has_ended else self.future[timestep * self.n_states + state, i]
            self.final_return[i] = accrued[i] + to_come
        return self.utility.attempt(self.final_return)

    @kernel
    def key_of(self, timestep: int, state: int, accrued: np.ndarray) -> int:
        key = key_prefix(timestep, state)
        for axis in range(len(self.width)):
            point = _dot(self.weights[axis], accrued)
            if self.width[axis]:
                point = np.floor(point / self.width[axis] + (0.5 + 1e-7))  # its cell, as in `Grid.cell`
            key = mix_number(key, point, 0.0)
        return key

    # From recorded steps to the table

    @entry
    def find_in_table(self, steps: np.ndarray, choices: np.ndarray, outcomes: np.ndarray) -> bool:
        """Writes each step's choice and outcome. False if one has none."""
        table = self.table
        for row, step in enumerate(steps):
            state, choice, outcome = int(step[STATE]), NOT_FOUND, int(step[OUTCOME])
            for candidate in range(table.first_choice[state], table.first_choice[state + 1]):
                if table.action[candidate] == step[ACTION]:
                    choice = candidate
            if choice != NOT_FOUND and outcome < 0:  # a Python environment does not say which outcome it drew
                is_last = row + 1 == len(steps) or steps[row + 1, TIMESTEP] == 0
                outcome = self.matching_outcome(choice, step, -1 if is_last else int(steps[row + 1, STATE]))
            if outcome < 0 or (step[TIMESTEP] == 0 and not table.start[state]):
                return False
            choices[row], outcomes[row] = choice, outcome
        return True

    @kernel
    def matching_outcome(self, choice: int, step: np.ndarray, next_state: int) -> int:
        """`next_state` is negative at the episode's end."""
        table = self.table
        for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
            if next_state < 0:
                fits = table.ends[outcome] or step[TIMESTEP] + 1 >= self.horizon
            else:
                fits = table.next_state[outcome] == next_state and not table.ends[outcome]
            for i, reward in enumerate(table.reward[outcome]):
                fits = fits and abs(reward - step[REWARD + i]) <= 1e-12 * abs(reward)
            if fits:
                return outcome
        return NOT_FOUND


@inline_kernel
def _dot(weights: np.ndarray, numbers: np.ndarray) -> float:
    total = 0.0
    for i in range(len(numbers)):
        total += weights[i] * numbers[i]
    return total


@inline_kernel
def _binary_search(keys: np.ndarray, key: int) -> int:
    position, length = 0, len(keys)
    while length > 1:  # no branch on the keys, which the processor could not predict
        half = length >> 1
        position += half * (keys[position + half] <= key)
        length -= half
    return position if keys[position] == key else NOT_FOUND


@kernel
def _finite_or_0(term: float) -> float:
    """If one outcome's value is undefined then so is Q, and the term is 0 whichever outcome came. Its mean stays 0."""
    return term if math.isfinite(term) else 0.0
