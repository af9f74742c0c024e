"""The outer search over a criterion's threshold b, with a backward induction at each b that is tried:

    mean       max_policy E[u]                                           no threshold
    CVaR       max_b  b + max_policy E[min(u - b, 0)] / alpha            (Rockafellar and Uryasev, 2000)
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

from ..utility.criterion import ROUNDING, Criterion, Cvar, Mean, Quantile
from .induction import LOWER, MEAN_UTILITY, NEGATED_UPPER, InductionResult, StateSpace, Subproblem
from .model import Model


class Optimum(NamedTuple):
    """Bounds on the criterion's best value."""

    lower: float
    upper: float
    threshold: float | None = None  # at which the greedy policy reaches `lower`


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
        if not self.subproblem.mean_weight:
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
        mean_utility = values[MEAN_UTILITY] if self.subproblem.mean_weight else 0.0
        return Payoff(lower=values[LOWER], upper=-values[NEGATED_UPPER], mean_utility=mean_utility)

    def from_start(self, root_values: np.ndarray, first_action: int | None) -> np.ndarray:
        return self.model.start_value(root_values, first_action)


class MeanSearch(Search):
    """One induction is enough."""

    @cached_property
    def thresholds(self) -> np.ndarray:
        return np.zeros(1)  # the payoff ignores it

    def optimum(self, first_action: int | None = None) -> Optimum:
        payoff = self.payoff(0, first_action)
        return Optimum(float(payoff.lower), float(payoff.upper))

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


class CvarSearch(Search):
    """Branch and bound on F(b) = b + max_policy E[min(u - b, 0)] / alpha.

    The maximum over policies makes F not concave. But its slope lies between 1 - 1 / alpha and 1, which bounds it
    between any two thresholds.
    """

    def optimum(self, first_action: int | None = None) -> Optimum:
        b = self.thresholds
        lower: dict[int, float] = {}  # bounds on F, by position
        upper: dict[int, float] = {}
        branches: list[_Branch] = []

        def evaluate(position: int) -> None:
            payoff = self.payoff(position, first_action)
            lower[position] = b[position] + payoff.lower / self.alpha
            upper[position] = b[position] + payoff.upper / self.alpha

        def branch(left: int, right: int) -> None:
            if right > left + 1:
                heapq.heappush(branches, self._between(left, right, upper))

        tried = sorted({0, len(b) - 1, *self.root_values})
        for position in tried:
            evaluate(position)
        for left, right in itertools.pairwise(tried):
            branch(left, right)

        rounding = 1e-12 * max(abs(b[0]), abs(b[-1])) / self.alpha
        least_gain = self.slack or -rounding  # with no slack, thresholds that could tie are tried too
        incumbent = max(upper.values())
        while branches and branches[0].bound > incumbent + least_gain and len(self.root_values) < self.max_thresholds:
            _, left, split, right = heapq.heappop(branches)
            evaluate(split)
            incumbent = max(incumbent, upper[split])
            branch(left, split)
            branch(split, right)

        tie_level = max(lower.values()) - rounding
        tied = sorted(position for position, value in lower.items() if value >= tie_level)
        best = max(tied, key=lambda position: self.payoff(position, first_action).mean_utility)
        bound = max([incumbent, *(untried.bound for untried in branches)])
        return Optimum(float(lower[best]), float(bound + self.space.threshold_error), threshold=float(b[best]))

    def _between(self, left: int, right: int, upper: dict[int, float]) -> _Branch:
        """F lies under the line that rises from `left` with slope 1, and under the steepest that falls to `right`."""
        b, fall = self.thresholds, 1 / self.alpha - 1
        crossing = self.alpha * (upper[right] - upper[left] + b[left] + fall * b[right])
        peak = np.clip(crossing, b[left + 1], b[right - 1])
        bound = min(upper[left] + peak - b[left], upper[right] + fall * (b[right] - peak))
        middle = (b[left] + b[right]) / 2
        split = int(np.searchsorted(b, (peak + middle) / 2))
        return _Branch(-bound, left, min(max(split, left + 1), right - 1), right)


class QuantileSearch(Search):
    """Bisection, as max_policy P(u >= b) falls with b."""

    MAX_WEIGHT_TRIALS = 24

    @property
    def required_probability(self) -> float:
        return (1 - self.alpha) * (1 + ROUNDING)

    def optimum(self, first_action: int | None = None) -> Optimum:
        lower = self._last_reached(lambda position: self.payoff(position, first_action).lower)
        upper = self._last_reached(lambda position: self.payoff(position, first_action).upper)
        return Optimum(lower, upper + self.space.threshold_error, threshold=lower)

    def _last_reached(self, probability_at: Callable[[int], float]) -> float:
        def is_missed(position: int) -> bool:
            return probability_at(position) <= self.required_probability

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
            if self.model.start_value(self.solve(trial).values)[LOWER] > self.required_probability:
                subproblem, keeps = trial, exponent
            else:
                loses = exponent
        return self.solve(subproblem)


SEARCHES: dict[type[Criterion], type[Search]] = {Mean: MeanSearch, Cvar: CvarSearch, Quantile: QuantileSearch}
