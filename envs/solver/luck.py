"""Takes the luck out of episodes.

Each chance event moves the value by a *surprise*: the value after it, less the mean of that over the table. Surprises
have mean 0 for any agent and any values, so the utility less their sum has the utility's mean. With exact values it is
the optimum less the sum of the agent's mistakes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.native.compiled import entry, kernel
from ...core.native.containers import copy_into
from ...core.native.decimals import accrue
from ...core.native.streams import mix_number, mix_vector
from ...core.native.structs import FloatRows, Floats, Ints, Struct, struct
from ..dynamics.cursor import ACTION, OUTCOME, REWARD, STATE, TIMESTEP
from ..dynamics.task import Task
from ..dynamics.transitions import Table, Transitions
from ..utility.program import Program
from .values import Values, first_key


class Mistakes(NamedTuple):
    """One row for each step at which a better action was known."""

    episodes: np.ndarray  # positions in the trail
    steps: np.ndarray  # rows of the trail
    accrued: np.ndarray
    best: np.ndarray
    costs: np.ndarray


@struct
class Appraiser(Struct):
    table: Table
    utility: Program
    horizon: int
    discounts: Floats
    keys: Ints
    listed: Floats
    weights: FloatRows
    width: Floats
    added: Floats
    future: FloatRows  # by timestep, then state
    states: int
    optimum: Floats
    asked: Ints
    answers: FloatRows
    after: Floats  # scratch
    guess: Floats

    def __init__(self, table: Transitions, task: Task, values: Values) -> None:
        k = len(task.objectives)
        super().__init__(
            **values._replace(future=values.future.reshape(-1, k))._asdict(), states=values.future.shape[1]
        )
        self.table, self.utility, self.discounts = Table.of(table), task.utility.program, task.weights
        self.horizon, self.after, self.guess = len(values.future) - 1, np.zeros(k), np.zeros(k)
        self.asked, self.answers = np.zeros(2**14, np.int64), np.zeros((2**14, 2))

    def appraise(self, trail: np.ndarray, utilities: np.ndarray) -> tuple[np.ndarray, Mistakes] | None:
        """The adjusted utilities of the trail's whole episodes. None if a step is not in the table."""
        adjusted, notes = np.array(utilities, np.float64), np.zeros((len(trail), 3 + len(self.after)))
        if not self.walk(trail, adjusted, notes, np.zeros(len(self.after))):
            return None
        rows = np.flatnonzero(notes[:, 0])
        return adjusted, Mistakes(
            notes[rows, 2].astype(int), trail[rows], notes[rows, 3:], notes[rows, 1], notes[rows, 0]
        )

    @kernel
    def value(self, timestep: int, state: int, accrued: np.ndarray, ended: bool) -> float:
        if not ended and len(self.keys):
            key, added = first_key(timestep, state), 0.0
            for axis in range(len(self.width)):
                point = 0.0
                for i in range(len(accrued)):
                    point += self.weights[axis, i] * accrued[i]
                key = mix_number(
                    key, np.floor(point / self.width[axis] + (0.5 + 1e-7)) if self.width[axis] else point, 0.0
                )
            at, length = 0, len(self.keys)
            while length > 1:
                at += (length >> 1) * (self.keys[at + (length >> 1)] <= key)
                length -= length >> 1
            if self.keys[at] == key:
                for i in range(len(accrued)):
                    added += self.added[i] * accrued[i]
                return self.listed[at] + added
        for i in range(len(accrued)):
            self.guess[i] = accrued[i] + (0.0 if ended else self.future[timestep * self.states + state, i])
        return self.utility.attempt(self.guess)

    @kernel
    def value_after(self, timestep: int, accrued: np.ndarray, outcome: int, reward: np.ndarray) -> float:
        accrue(accrued, self.discounts[timestep], reward, self.after)
        ended = self.table.ends[outcome] or timestep + 1 >= self.horizon
        return self.value(timestep + 1, self.table.next_state[outcome], self.after, ended)

    @kernel
    def worth(self, timestep: int, accrued: np.ndarray, choice: int) -> float:
        total, table = 0.0, self.table
        for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
            total += table.probability[outcome] * self.value_after(timestep, accrued, outcome, table.reward[outcome])
        return total

    @kernel
    def mistake(self, timestep: int, state: int, accrued: np.ndarray, choice: int) -> np.ndarray:
        """The choice's cost, and the best action. Situations recur, so the last answers are kept."""
        key = mix_vector(first_key(timestep, choice), accrued, 0.0)
        slot = key & (len(self.asked) - 1)
        if self.asked[slot] != key:
            self.asked[slot], self.answers[slot, 0], own = key, 0.0, self.worth(timestep, accrued, choice)
            for other in range(self.table.first_choice[state], self.table.first_choice[state + 1]):
                cost = 0.0 if other == choice else self.worth(timestep, accrued, other) - own
                if cost > max(self.answers[slot, 0], 1e-12 * abs(own)):
                    self.answers[slot, 0], self.answers[slot, 1] = cost, self.table.action[other]
        return self.answers[slot]

    @kernel
    def matching(self, choice: int, step: np.ndarray, following: int) -> int:
        """The outcome of a step that a Python environment took, or -1. `following` is -1 at the episode's end."""
        table = self.table
        for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
            fits = table.next_state[outcome] == following and not table.ends[outcome]
            if following < 0:
                fits = table.ends[outcome] or step[TIMESTEP] + 1 >= self.horizon
            for i, reward in enumerate(table.reward[outcome]):
                fits = fits and abs(reward - step[REWARD + i]) <= 1e-12 * abs(reward)
            if fits:
                return outcome
        return -1

    @entry
    def walk(self, trail: np.ndarray, adjusted: np.ndarray, notes: np.ndarray, accrued: np.ndarray) -> bool:
        """Turns utilities into adjusted ones. A mistake's note is its cost, the best action, its episode and return."""
        table, episode, is_exact, expected_start = self.table, -1, len(self.optimum) > 0, 0.0
        for state in range(0 if is_exact else len(table.start)):
            expected_start += table.start[state] * self.value(0, state, accrued, False) if table.start[state] else 0.0
        for row, step in enumerate(trail):
            t, state, choice, outcome = int(step[TIMESTEP]), int(step[STATE]), -1, int(step[OUTCOME])
            for each in range(table.first_choice[state], table.first_choice[state + 1]):
                choice = each if table.action[each] == step[ACTION] else choice
            if choice >= 0 and outcome < 0:
                is_last = row + 1 == len(trail) or trail[row + 1, TIMESTEP] == 0
                outcome = self.matching(choice, step, -1 if is_last else int(trail[row + 1, STATE]))
            if outcome < 0 or (t == 0 and not table.start[state]):
                return False
            if t == 0:
                episode += 1
                accrued.fill(0)
                luck = 0.0 if is_exact else _known(self.value(0, state, accrued, False) - expected_start)
                adjusted[episode] = self.optimum[0] if is_exact else adjusted[episode] - luck
            if is_exact:
                cost, best = self.mistake(t, state, accrued, choice)
                notes[row, 0], notes[row, 1], notes[row, 2] = cost, best, episode
                copy_into(notes[row, 3:], accrued)
                adjusted[episode] -= cost
            else:
                surprise = self.value_after(t, accrued, outcome, table.reward[outcome]) - self.worth(t, accrued, choice)
                adjusted[episode] -= _known(surprise)
            if table.noise and not is_exact:  # noise and its mirror image are equally likely
                seen = self.value_after(t, accrued, outcome, step[REWARD:])
                for i in range(len(accrued)):
                    notes[row, 3 + i] = 2 * table.reward[outcome, i] - step[REWARD + i]
                adjusted[episode] -= _known(seen - self.value_after(t, accrued, outcome, notes[row, 3:])) / 2
            accrue(accrued, self.discounts[t], step[REWARD:], accrued)
        return True


@kernel
def _known(surprise: float) -> float:
    """If one outcome's value is undefined then so is the mean, and the event counts as no surprise, however it went."""
    return surprise if math.isfinite(surprise) else 0.0
