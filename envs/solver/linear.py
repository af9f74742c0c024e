"""Finite-horizon value iteration for a scalar reward:

    V(t, s) = max_a sum_(s', r) P(s', r | s, a) (r + discount V(t + 1, s'))

This is the whole solution for the mean of a linear utility, to which the accrued return is irrelevant. For any other
utility it gives the risk-neutral policy.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..dynamics.transitions import Transitions
from ..utility.utility import Utility
from .induction import TIE, Decisions


class InitialValues(NamedTuple):
    """[states] each, at timestep 0."""

    optimal: np.ndarray
    uniform: np.ndarray  # under the uniformly random policy
    least: np.ndarray  # return that any episode can have
    most: np.ndarray


class LinearPlan:
    """The policy with the highest expected return of `reward`, [outcomes]. As a `Plan`, its nodes are states."""

    def __init__(self, table: Transitions, reward: np.ndarray, discount: float, horizon: int) -> None:
        self.table, self.reward, self.discount, self.horizon = table, reward, discount, horizon
        self.n_states = len(table.first_choice) - 1
        self.n_choices = np.diff(table.first_choice)  # [states]
        self.has_choices = self.n_choices > 0
        self.first_choices = table.first_choice[:-1][self.has_choices]

    def outcome_values(self, next_values: np.ndarray) -> np.ndarray:
        """[outcomes]: r + discount V(t + 1, s')."""
        return self.reward + self.discount * np.where(self.table.ends, 0, next_values[self.table.next_state])

    def action_values(self, next_values: np.ndarray) -> np.ndarray:
        """[choices]: Q(t, s, a)."""
        weighted = self.table.probability * self.outcome_values(next_values)
        return np.add.reduceat(weighted, self.table.first_outcome[:-1])

    def backup(self, next_values: np.ndarray, uniform: bool = False) -> np.ndarray:
        """[states]: V(t, s), under the optimal policy or the uniformly random one."""
        values, q = np.zeros(self.n_states), self.action_values(next_values)
        if uniform:
            values[self.has_choices] = np.add.reduceat(q, self.first_choices) / self.n_choices[self.has_choices]
        else:
            values[self.has_choices] = np.maximum.reduceat(q, self.first_choices)
        return values

    def initial_values(self) -> InitialValues:
        optimal, uniform, least, most = np.zeros((4, self.n_states))
        first_outcomes = self.table.first_outcome[self.first_choices]
        for _ in range(self.horizon):
            optimal = self.backup(optimal)
            uniform = self.backup(uniform, uniform=True)
            least[self.has_choices] = np.minimum.reduceat(self.outcome_values(least), first_outcomes)
            most[self.has_choices] = np.maximum.reduceat(self.outcome_values(most), first_outcomes)
        return InitialValues(optimal, uniform, least, most)

    @cached_property
    def choices(self) -> np.ndarray:
        """[timestep, state]. In a tie a state keeps the choice of the timestep after, which makes for fewer rules."""
        choices = np.zeros((self.horizon, self.n_states), np.int32)
        values, kept = np.zeros(self.n_states), self.first_choices
        for timestep in reversed(range(self.horizon)):
            q = self.action_values(values)
            best = np.maximum.reduceat(q, self.first_choices)
            values[self.has_choices] = best
            maximisers = np.flatnonzero(q == np.repeat(values, self.n_choices))
            first_maximiser = maximisers[np.searchsorted(maximisers, self.first_choices)]
            kept = np.where(q[kept] >= best - TIE * abs(best), kept, first_maximiser)
            choices[timestep, self.has_choices] = kept
        return choices

    def choices_at(self, timestep: int) -> np.ndarray:
        """[states]. Past its own horizon the plan starts over."""
        return self.choices[timestep % self.horizon]

    def decisions(self, horizon: int) -> Iterator[Decisions]:
        states = np.flatnonzero(self.table.start)
        for timestep in range(horizon):
            choices = self.choices_at(timestep)[states]
            yield Decisions.by_state(states, choices)
            _, outcomes = self.table.outcomes_of(choices)
            continuing = outcomes[~self.table.ends[outcomes]]
            states = np.unique(self.table.next_state[continuing])
            if not len(states):
                return

    def first(self, state: int) -> int:
        return state

    def choice(self, timestep: int, node: int) -> int:
        return int(self.choices_at(timestep)[node])

    def following(self, timestep: int, node: int, outcome: int) -> int:
        return int(self.table.next_state[outcome])


def slopes(utility: Utility) -> np.ndarray:
    """[objectives]: the weights of a linear utility."""
    n_objectives = len(utility.objectives)
    step = 2.0**40  # large, so that a constant term costs the weights no precision
    at_zero = utility(np.zeros(n_objectives))
    return np.array([(utility(step * direction) - at_zero) / step for direction in np.eye(n_objectives)])
