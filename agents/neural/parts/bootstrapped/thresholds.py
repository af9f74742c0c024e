"""The thresholds that `deep-dmcts` trains on, and the one that it picks for a criterion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .....envs.utility.criterion import Criterion
from ..risk import weight_of_cvar

# Widths are in deviations of the episodes' utilities.
WIDE, NEAR = 0.2, 0.15  # this share of the thresholds covers the whole range; the rest lie this near the agent's own
WINDOW = 0.5  # episodes whose thresholds lie within this of the network's choice may overrule it
LOWERED, RAISED = 0.05, 0.5  # the most that the last step may move the threshold
GRID = 41  # thresholds that the network is asked about
KEPT = 2000  # episodes


class Aim(NamedTuple):
    """weight * CVaR + (1 - weight) * mean, which is the largest  b + factor * E[payoff]  over thresholds b."""

    alpha: float
    weight: float

    @classmethod
    def of(cls, criterion: Criterion) -> "Aim":
        """The mean is the CVaR of all episodes."""
        weight = weight_of_cvar("deep-dmcts", criterion)
        return cls(criterion.alpha, weight) if weight and criterion.alpha < 1 else cls(1.0, 1.0)

    @property
    def factor(self) -> float:
        return self.weight / self.alpha + 1 - self.weight

    @property
    def slope(self) -> float:
        return (1 - self.weight) / self.factor


class Thresholds:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.low, self.high, self.spread = 0.0, 0.0, 1.0
        self.trials = np.zeros((KEPT, 2))  # the threshold and utility of the latest episodes that did not explore
        self.n_trials = 0

    def cover(self, utilities: np.ndarray, own: float | None, least_spread: float) -> None:
        """The best threshold is a quantile of the best policy's utility, which may lie above all that were seen."""
        low, high = np.quantile(utilities, [0.01, 0.99]).tolist()
        self.spread = max(float(utilities.std()), least_spread)
        self.low, self.high = low if own is None else min(low, own), high + self.spread / 2

    def draw(self, own: float, size: int) -> np.ndarray:
        near = own + NEAR * self.spread * self.rng.standard_normal(size)
        return np.where(self.rng.random(size) < WIDE, self.rng.uniform(self.low, self.high, size), near)

    def add_trial(self, threshold: float, utility: float) -> None:
        self.trials[self.n_trials % KEPT] = threshold, utility
        self.n_trials += 1

    def best(self, aim: Aim, expected_payoff: Callable[[float], float], uses_trials: bool) -> float:
        """`expected_payoff` is the network's, for a threshold, over the starts."""
        grid = np.linspace(self.low, self.high, GRID)
        values = grid + aim.factor * np.array([expected_payoff(threshold) for threshold in grid])
        choice = float(grid[values.argmax()])
        return self._checked(choice, aim, grid, values) if uses_trials else choice

    def _checked(self, choice: float, aim: Aim, grid: np.ndarray, values: np.ndarray) -> float:
        """The network's errors are divided by alpha, so its own episodes have an equal say.

        The criterion's slope in b is weight * (1 - P(u < b) / alpha), and trials give that chance. Last, b goes to the
        alpha-quantile of the nearest trials, which cannot lower the criterion, and finds an atom if there is one.
        """
        recent = np.arange(self.n_trials - min(self.n_trials // 2, KEPT), self.n_trials) % KEPT
        trials = self.trials[recent][np.abs(self.trials[recent, 0] - choice) < WINDOW * self.spread]
        if len(trials) < 3 / aim.alpha:
            return choice
        thresholds, utilities = trials[trials[:, 0].argsort(kind="stable")].T
        slopes = aim.weight * (1 - (utilities < thresholds) / aim.alpha)
        measured = slopes.cumsum() * np.ptp(thresholds) / len(thresholds)
        choice = thresholds[(measured + np.interp(thresholds, grid, values)).argmax()]
        nearest = np.abs(thresholds - choice).argsort(kind="stable")[: int(20 / aim.alpha)]
        quantile = np.quantile(utilities[nearest], aim.alpha, method="inverted_cdf")
        return float(np.clip(quantile, choice - LOWERED * self.spread, choice + RAISED * self.spread))

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("low", "high", "spread", "trials", "n_trials")}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        vars(self).update(state, trials=np.array(state["trials"]))
