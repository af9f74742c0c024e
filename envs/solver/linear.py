"""Solves for a linear utility. The accrued return is then irrelevant, so induction over (timestep, state) is enough."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..dynamics.transitions import Transitions
from ..utility.utility import Utility
from .answer import Visits


class LinearPlan:
    """The policy with the highest expected sum of `gain`, which has a number for each outcome. Its nodes are states."""

    def __init__(self, table: Transitions, gain: np.ndarray, discount: float, horizon: int) -> None:
        self.table, self.gain, self.discount, self.horizon = table, gain, discount, horizon
        self.counts = np.diff(table.first_choice)
        self.acting = self.counts > 0
        self.firsts = table.first_choice[:-1][self.acting]

    def returns(self, following: np.ndarray) -> np.ndarray:
        """Of each outcome, given the values of the states one step later."""
        return self.gain + self.discount * np.where(self.table.ends, 0, following[self.table.next_state])

    def action_values(self, following: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self.table.probability * self.returns(following), self.table.first_outcome[:-1])

    def earlier(self, following: np.ndarray, uniform: bool = False) -> np.ndarray:
        """The states' values one step earlier: under the best policy, or the uniform one."""
        values, own = np.zeros(len(self.counts)), self.action_values(following)
        if uniform:
            values[self.acting] = np.add.reduceat(own, self.firsts) / self.counts[self.acting]
        else:
            values[self.acting] = np.maximum.reduceat(own, self.firsts)
        return values

    def levels(self) -> np.ndarray:
        """[4, state]: at timestep 0, the best and the uniform value, and the least and the most sum."""
        best, uniform, least, most = np.zeros((4, len(self.counts)))
        firsts = self.table.first_outcome[self.firsts]
        for _ in range(self.horizon):
            best, uniform = self.earlier(best), self.earlier(uniform, uniform=True)
            least[self.acting] = np.minimum.reduceat(self.returns(least), firsts)
            most[self.acting] = np.maximum.reduceat(self.returns(most), firsts)
        return np.array([best, uniform, least, most])

    @cached_property
    def choices(self) -> np.ndarray:
        """[timestep, state]. A choice is kept from one timestep to the one before, unless another is better."""
        found, best = np.zeros((self.horizon, len(self.counts)), np.int32), np.zeros(len(self.counts))
        kept = self.firsts
        for timestep in reversed(range(self.horizon)):
            values = self.action_values(best)
            best[self.acting] = top = np.maximum.reduceat(values, self.firsts)
            tops = np.flatnonzero(values == np.repeat(best, self.counts))
            kept = np.where(values[kept] >= top - 1e-14 * abs(top), kept, tops[np.searchsorted(tops, self.firsts)])
            found[timestep, self.acting] = kept
        return found

    def at(self, timestep: int) -> np.ndarray:
        return self.choices[timestep % self.horizon]

    def visits(self, horizon: int) -> Iterator[Visits]:
        states = np.flatnonzero(self.table.start)
        for timestep in range(horizon):
            choices, nowhere = self.at(timestep)[states], np.zeros((len(states), 0))
            yield Visits(states, nowhere, nowhere, choices)
            rows = self.table.outcomes_of(choices)[1]
            if not len(states := np.unique(self.table.next_state[rows[~self.table.ends[rows]]])):
                return

    def first(self, state: int) -> int:
        return state

    def choice(self, timestep: int, node: int) -> int:
        return int(self.at(timestep)[node])

    def following(self, timestep: int, node: int, outcome: int) -> int:
        return int(self.table.next_state[outcome])


def slopes(utility: Utility) -> np.ndarray:
    """Of a linear utility, along each objective."""
    k, unit = len(utility.objectives), 2.0**40  # large, so that a constant term costs the weights no precision
    return np.array([(utility(unit * axis) - utility(np.zeros(k))) / unit for axis in np.eye(k)])
