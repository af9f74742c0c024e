"""Backward induction on the augmented state (timestep t, state s, accrued return z).

With the criterion's threshold b fixed, the best policy maximises an ordinary expectation:

    V(t, s, z) = payoff(u(z), b)                                       once the episode has ended
    V(t, s, z) = max_a sum_(s', r) P(s', r | s, a) V(t + 1, s', z + discount^t r)

A `StateSpace` is a way to represent z: `exact/` lists every value, and `bounded/` groups them into cells.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from ..dynamics.transitions import Plan
from ..utility.criterion import MEAN, Criterion

# An induction backs up these quantities side by side, as the columns of one array.
LOWER = 0  # a lower bound on the chosen policy's expected payoff
NEGATED_UPPER = 1  # minus an upper bound on any policy's, so that in every column the least value is the safe one
MEAN_UTILITY = 2  # the chosen policy's expected utility; needed only to break ties

TIE = 1e-14  # two values are equal if they differ by less than this share of their own size
HUGE = 1e100  # a value beyond this comes from a utility that is infinite or undefined


class Subproblem(NamedTuple):
    """What one induction maximises. Actions are ranked lexicographically:

    1. by E[payoff(u, threshold)] + mean_weight * E[u];
    2. if those are equal and `ties_by_mean` is set, by E[u];
    3. and then the risk-neutral action comes first.
    """

    criterion: Criterion = MEAN
    threshold: float = 0.0
    ties_by_mean: bool = False
    mean_weight: float = 0.0  # a Lagrange multiplier, with which a quantile's spare probability is traded for the mean
    margin: float = 0.0  # by how much an action must beat the risk-neutral one on a grid; it keeps the policy short
    uniform: bool = False  # evaluate the uniformly random policy instead of maximising

    @property
    def n_columns(self) -> int:
        return 3 if self.ties_by_mean else 2

    @property
    def least_difference(self) -> float:
        """Expected payoffs that are closer than this are equal, however small they are."""
        return TIE * self.criterion.payoff_rounding(self.threshold)

    def terminal_values(self, low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
        """All three columns, for episodes that end with a utility between `low` and `high`."""
        payoff = self.criterion.payoff
        return [payoff(low, self.threshold), -payoff(high, self.threshold), low]


class Decisions(NamedTuple):
    """Where a policy can be at one timestep, and what it does there. A row is a state with a box of accrued returns."""

    states: np.ndarray  # [rows]
    low: np.ndarray  # [rows, axes]
    high: np.ndarray  # [rows, axes]
    choices: np.ndarray  # [rows]

    @classmethod
    def by_state(cls, states: np.ndarray, choices: np.ndarray) -> "Decisions":
        """Of a policy that ignores the accrued return."""
        no_axes = np.zeros((len(states), 0))
        return cls(states, low=no_axes, high=no_axes, choices=choices)


class InductionResult(NamedTuple):
    values: np.ndarray  # [roots, columns], at timestep 0
    decisions: Callable[[], Iterator[Decisions]]  # the greedy policy's, timestep by timestep
    plan: Plan | None = None  # the same policy, if it can be followed outcome by outcome


class StateValues(NamedTuple):
    """The optimal expected utility of some augmented states of one timestep."""

    timestep: int
    states: np.ndarray  # [rows]
    points: np.ndarray  # [rows, axes]: accrued returns, or the numbers of their cells
    values: np.ndarray  # [rows]


class StateSpace(Protocol):
    """The augmented states that an induction runs over.

    Its seconds are reckoned from sizes, never measured, so that answers do not depend on the clock.
    """

    is_exact: bool
    seconds_per_induction: float
    seconds_per_threshold: float  # less, if one induction serves many thresholds
    threshold_error: float  # how far the best threshold can be from the nearest of `thresholds`

    def thresholds(self) -> np.ndarray:
        """The candidates for the best threshold, rising."""

    def utility_range(self) -> tuple[float, float]:
        """No episode has a utility outside it."""

    def solve(self, subproblem: Subproblem) -> InductionResult: ...
