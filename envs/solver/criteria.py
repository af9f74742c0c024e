"""The outer search over a criterion's threshold b, with a backward induction at each b that is tried:

    mean       max_policy E[u]                                           no threshold
    CVaR       max_b  b + max_policy E[min(u - b, 0)] / alpha            (Rockafellar and Uryasev, 2000)
    mean-CVaR  max_b  max_policy E[w (b + min(u - b, 0) / alpha) + (1 - w) u]
    quantile   the largest b with max_policy P(u >= b) > 1 - alpha

A new criterion needs a subclass of `Search`, and a row in `SEARCHES` at the end of this file.
"""

import bisect
import heapq
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..utility.criterion import Criterion, Cvar, Mean, MeanCvar, Quantile
from .induction import HUGE, LOWER, MEAN_UTILITY, NEGATED_UPPER, InductionResult, StateSpace, Subproblem
from .model import Model


class Optimum(NamedTuple):
    """Bounds on the criterion's best value."""

    lower: float
    upper: float
    threshold: float | None = None  # at which the greedy policy reaches `lower`
    rounding: float = 0.0  # on an exact space, bounds that are no further apart than this are equal


class Payoff(NamedTuple):
    """Of the induction at one threshold, from the start."""

    lower: float  # bounds on the best expected payoff
    upper: float
    mean_utility: float = 0.0  # the greedy policy's, if ties are broken by it


class Search(ABC):
    """Inductions are remembered, so the searches for each first action share them."""

    def __init__(
        self, model: Model, space: StateSpace, subproblem: Subproblem, *, slack: float, max_thresholds: float
    ) -> None:
        """A search may stop once no untried threshold can gain more than `slack`, or it has tried `max_thresholds`."""
        self.model, self.space, self.subproblem = model, space, subproblem
        self.slack, self.max_thresholds = slack, max_thresholds
        self.alpha = subproblem.criterion.alpha
        self.root_values: dict[int, np.ndarray] = {}  # by position in `thresholds`
        self._latest: dict[Subproblem, InductionResult] = {}

    @abstractmethod
    def optimum(self, first_action: int | None = None) -> Optimum:
        """Over all policies, or over those that take this action in the likeliest start state."""

    def greedy_policy(self, optimum: Optimum) -> InductionResult:
        """A policy that reaches the lower bound."""
        return self.solve(self.subproblem_at(optimum))

    def preferred_policy(self, optimum: Optimum) -> InductionResult:
        """The one to show. A criterion that many policies tie on may spend further inductions to choose among them."""
        return self.greedy_policy(optimum)

    def mean_utility(self, optimum: Optimum, policy: InductionResult) -> float | None:
        """The policy's expected utility on an exact space, if the induction kept it."""
        if not self.subproblem.ties_by_mean:
            return None
        return float(self.model.start_value(policy.values)[MEAN_UTILITY])

    @cached_property
    def thresholds(self) -> np.ndarray:
        return self.space.thresholds()

    def subproblem_at(self, optimum: Optimum) -> Subproblem:
        if optimum.threshold is None:
            return self.subproblem
        return self.subproblem._replace(threshold=optimum.threshold)

    def solve(self, subproblem: Subproblem) -> InductionResult:
        if subproblem not in self._latest:
            self._latest.clear()  # a policy is large, so free the last one first
            self._latest[subproblem] = self.space.solve(subproblem)
        return self._latest[subproblem]

    def payoff(self, position: int, first_action: int | None) -> Payoff:
        """At `thresholds[position]`."""
        if position not in self.root_values:
            subproblem = self.subproblem._replace(threshold=float(self.thresholds[position]))
            self.root_values[position] = self.solve(subproblem).values
        values = self.from_start(self.root_values[position], first_action)
        mean_utility = float(values[MEAN_UTILITY]) if self.subproblem.ties_by_mean else 0.0
        return Payoff(lower=float(values[LOWER]), upper=-float(values[NEGATED_UPPER]), mean_utility=mean_utility)

    def from_start(self, root_values: np.ndarray, first_action: int | None) -> np.ndarray:
        return self.model.start_value(root_values, first_action)


class MeanSearch(Search):
    """One induction is enough."""

    @cached_property
    def thresholds(self) -> np.ndarray:
        return np.zeros(1)  # the payoff ignores it

    def optimum(self, first_action: int | None = None) -> Optimum:
        payoff = self.payoff(0, first_action)
        return Optimum(payoff.lower, payoff.upper, rounding=np.inf)  # nothing was left untried

    def mean_utility(self, optimum: Optimum, policy: InductionResult) -> float:
        return optimum.upper

    def from_start(self, root_values: np.ndarray, first_action: int | None) -> np.ndarray:
        """A mean, unlike a measure of the tail, can be given for the first action's own state alone."""
        if first_action is None:
            return self.model.start_value(root_values)
        return self.model.first_action_values(root_values)[first_action]


class _Branch(NamedTuple):
    """The untried thresholds between two that were tried, by position. A heap of these has the most promising first."""

    negated_bound: float
    left: int
    split: int  # the one to try next
    right: int

    @property
    def bound(self) -> float:
        return -self.negated_bound


class _Rounded(NamedTuple):
    """A sum, with the range that its rounding error leaves. They sort by `least`."""

    least: float
    value: float
    most: float
    size: float  # of its terms

    @property
    def is_rough(self) -> bool:
        return self.most - self.value > 1e-10 * abs(self.value)


class CvarSearch(Search):
    """Branch and bound on F(b) = b + max_policy E[payoff(u, b)] / alpha, for w CVaR + (1 - w) mean with w > 0.

    The maximum over policies makes F not concave. But its slope lies between w (1 - 1 / alpha) and w, which bounds it
    between any two thresholds.

    Far above the optimum, F is a small difference of large numbers. So each threshold has a rounding error of its own,
    and counts only for what it is worth beyond that. A policy's own quantile is a best threshold for it, and is no
    such outlier.
    """

    TIE = 1e-11  # of two thresholds' values, as a share of the numbers that make up the better one
    FAR = HUGE**2  # beyond any finite utility

    @cached_property
    def weight(self) -> float:
        criterion = self.subproblem.criterion
        assert isinstance(criterion, Cvar | MeanCvar)
        return criterion.weight

    def optimum(self, first_action: int | None = None) -> Optimum:
        b = self.thresholds
        lower: dict[int, _Rounded] = {}  # bounds on F, by position
        upper: dict[int, _Rounded] = {}
        branches: list[_Branch] = []

        def evaluate(position: int) -> None:
            payoff = self.payoff(position, first_action)
            lower[position] = self._value(float(b[position]), payoff.lower, payoff.mean_utility)
            upper[position] = self._value(float(b[position]), payoff.upper, payoff.mean_utility)
            if self.alpha == 1 and self.space.is_exact and position == len(b) - 1:
                # F is then the mean, which is known without subtracting the largest utility and adding it back.
                lower[position] = upper[position] = self._value(payoff.mean_utility, payoff=0.0)

        def branch(left: int, right: int) -> None:
            if right > left + 1:
                heapq.heappush(branches, self._between(left, right, upper[left].most, upper[right].most))

        tried = sorted({0, len(b) - 1, *self.root_values})
        for position in tried:
            evaluate(position)
        for left, right in itertools.pairwise(tried):
            branch(left, right)

        incumbent = max(upper.values())
        while branches and len(self.root_values) < self.max_thresholds:
            least_gain = self.slack or -self._tie(incumbent)  # with no slack, thresholds that could tie are tried too
            if branches[0].bound <= incumbent.value + least_gain:
                break
            _, left, split, right = heapq.heappop(branches)
            evaluate(split)
            incumbent = max(incumbent, upper[split])
            branch(left, split)
            branch(split, right)

        surest = max(lower.values())
        tied = sorted(position for position, each in lower.items() if each.least >= surest.least - self._tie(surest))
        best = max(tied, key=lambda position: self.payoff(position, first_action).mean_utility)
        bound = max([incumbent.value, *(untried.bound for untried in branches)]) + self.space.threshold_error
        reached = lower[best].value
        if not self.space.is_exact:  # a cell's utility can dwarf any that an episode has, and then rounding counts
            reached = lower[best].least if lower[best].is_rough else reached
            bound = max([bound, *(each.most for each in upper.values() if each.is_rough)])
        if self._rises_for_ever(first_action):
            bound = self.FAR
        return Optimum(reached, bound, threshold=float(b[best]), rounding=2 * self._tie(incumbent))

    def _value(self, threshold: float, payoff: float, mean_utility: float = 0.0) -> _Rounded:
        excess = min(max(payoff / self.alpha, -self.FAR), self.FAR)
        value, size = threshold + excess, abs(threshold) + abs(excess)
        if self.weight < 1 and self.space.is_exact:  # within the payoff, the mean and the shortfall may cancel
            size += (1 - self.weight) * abs(mean_utility)
        error = 1e-15 * (1 + self.model.horizon) * size
        return _Rounded(least=value - error, value=value, most=value + error, size=size)

    def _tie(self, value: _Rounded) -> float:
        """A value of 0 at a threshold of 0 has no size, so the nearest other threshold lends it one."""
        if value.size:
            return self.TIE * value.size
        sizes = np.abs(self.thresholds[self.thresholds != 0])
        return self.TIE * float(sizes.min()) if len(sizes) else 0.0

    def _rises_for_ever(self, first_action: int | None) -> bool:
        """Whether the upper bound on F does, because more than 1 - alpha of the episodes may end beside a pole."""
        if self._far_values is None:
            return False
        return self._value(self.FAR, -float(self.from_start(self._far_values, first_action)[NEGATED_UPPER])).least > 0

    @cached_property
    def _far_values(self) -> np.ndarray | None:
        if self.space.is_exact or self.space.utility_range()[1] < HUGE:
            return None
        return self.solve(self.subproblem._replace(threshold=self.FAR)).values

    def _between(self, left: int, right: int, at_left: float, at_right: float) -> _Branch:
        """F lies under the line that rises from `left` with slope w, and under the steepest that falls to `right`."""
        b, alpha, weight = self.thresholds, self.alpha, self.weight
        crossing = alpha * ((at_right - at_left) / weight + b[left]) + (1 - alpha) * b[right]
        peak = float(np.clip(crossing, b[left + 1], b[right - 1]))
        bound = at_left + weight * (peak - float(b[left]))
        if crossing < peak:
            bound = min(bound, at_right + weight * (1 - alpha) * float(b[right] - peak) / alpha)
        middle = (b[left] + b[right]) / 2
        split = int(np.searchsorted(b, (peak + middle) / 2))
        return _Branch(-bound, left, min(max(split, left + 1), right - 1), right)


class QuantileSearch(Search):
    """Bisection, as max_policy P(u >= b) falls with b."""

    MAX_WEIGHT_TRIALS = 24

    @property
    def required_payoff(self) -> float:
        return Quantile(self.alpha).required_payoff

    def optimum(self, first_action: int | None = None) -> Optimum:
        lower = self._last_reached(lambda position: self.payoff(position, first_action).lower)
        upper = self._last_reached(lambda position: self.payoff(position, first_action).upper)
        return Optimum(lower, upper + self.space.threshold_error, threshold=lower)

    def _last_reached(self, payoff_at: Callable[[int], float]) -> float:
        def is_missed(position: int) -> bool:
            return payoff_at(position) <= self.required_payoff

        first_missed = bisect.bisect(range(len(self.thresholds)), False, key=is_missed)
        return float(self.thresholds[max(first_missed - 1, 0)])

    def preferred_policy(self, optimum: Optimum) -> InductionResult:
        """Many policies reach the best quantile with probability to spare. That is spent on the mean, by bisection for
        the largest weight on it that keeps the quantile."""
        subproblem = self.subproblem_at(optimum)
        spread = np.ptp(self.space.utility_range()) if self.space.is_exact else 0.0
        if not spread:
            return self.solve(subproblem)
        seconds = self.max_thresholds * self.space.seconds_per_threshold / 4
        keeps, loses = -12.0, 12.0  # log10 of the weight times the spread
        for _ in range(min(self.MAX_WEIGHT_TRIALS, int(seconds / self.space.seconds_per_induction))):
            exponent = (keeps + loses) / 2
            trial = subproblem._replace(mean_weight=10**exponent / spread)
            if self.model.start_value(self.solve(trial).values)[LOWER] > self.required_payoff:
                subproblem, keeps = trial, exponent
            else:
                loses = exponent
        return self.solve(subproblem)


SEARCHES: dict[type[Criterion], type[Search]] = {
    Mean: MeanSearch,
    Cvar: CvarSearch,
    MeanCvar: CvarSearch,
    Quantile: QuantileSearch,
}
