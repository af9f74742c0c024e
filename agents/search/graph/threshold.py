"""Finds a risk criterion's threshold b in the learnt model, one for all starts.

For a fixed b, the policy pi(b) maximises an ordinary expected utility, such as b + min(u - b, 0) / alpha for CVaR
(Bäuerle and Ott, 2011). The best b is the alpha-quantile of the best policy. The criterion has local optima in b, so
moving b to the present policy's quantile can stick. A search therefore tries many:

    a trial of b:  sweep the graph with the utility of b;  forecast the utilities of pi(b);  take their criterion

    1. the present b, and the highest utility that was seen or that the risk-neutral policy can have
    2. a grid between that and the least that the best b can be
    3. a few times over: the best policy's quantile, and the points halfway to the nearest trials on each side of it
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....envs.dynamics.task import Task
from ....envs.utility.criterion import Cvar, Quantile, RiskCriterion
from .forecast import Forecast
from .search import Search, sweep

GROWTH = 1.5  # of the data, between searches
GRID, REFINEMENTS = 6, 3
IN_THE_TAIL, FEWEST, MOST = 100, 1000, 20_000  # positions at each timestep of a forecast
ROUNDING = 1e-9  # of the range of the utilities seen. Values within it are equal


@dataclass(frozen=True)
class Trial:
    threshold: float
    # Of its policy's utility in the model:
    value: float  # the criterion
    quantile: float


class ThresholdFinder:
    def __init__(self, task: Task, criterion: RiskCriterion, search: Search, forecast: Forecast) -> None:
        self.utility, self.criterion, self.search, self.forecast = task.utility, criterion, search, forecast
        self.positions = int(np.clip(IN_THE_TAIL / criterion.tail, FEWEST, MOST))
        self.threshold: float | None = None  # until an episode has ended
        self.searched_at = 0  # the model's steps at the last search
        search.seen.is_kept = True
        of_any_threshold = criterion.utility_at(task.utility, 0.0)
        search.graph.prepare_for(of_any_threshold)
        search.sweeper.layers.capacity.prepare_for(of_any_threshold)

    def update(self) -> None:
        """Search, if the data have grown enough."""
        model, seen = self.search.model, self.search.seen
        if model.steps <= GROWTH * self.searched_at or seen.lowest > seen.highest or not model.starts.size:
            return
        self.searched_at = model.steps
        best = self._best_threshold()
        if best != self.threshold:
            self._plan_for(best)
        sweep(self.search)  # a large graph is laid out for the policy of the sweep before

    def _best_threshold(self) -> float:
        trials: dict[float, Trial] = {}

        def best_with(*thresholds: float) -> Trial:
            for threshold in thresholds:
                if threshold not in trials:
                    trials[threshold] = self._trial(threshold)
            return self._best_of(list(trials.values()))

        if self.threshold is not None:
            best_with(self.threshold)
        # A low b gives no cause to do better than b, so the utilities seen may all be lower than the best b.
        neutral, chances = self._utilities_with(None)
        high = max(self.search.seen.highest, float(neutral.max()))
        best = best_with(high)
        # The best policy's quantile is at least its criterion; or, if the mean counts too, the risk-neutral tail mean.
        low = best.value if self.criterion.pays_by_shortfall else Cvar(self.criterion.alpha).of(neutral, chances)
        shares = (np.arange(GRID, 0, -1) / (GRID + 1)) ** 2  # closer at the low end, as `high` may be a rare windfall
        best = best_with(*(low + shares * (high - low)).tolist())
        for _ in range(REFINEMENTS):
            centre = best.quantile
            below = max((threshold for threshold in trials if low < threshold < centre), default=min(low, centre))
            above = min((threshold for threshold in trials if threshold > centre), default=centre)
            best = best_with((centre + above) / 2, (below + centre) / 2, centre)
        return best_with(best.quantile).threshold

    def _best_of(self, trials: list[Trial]) -> Trial:
        """Of equals, the one whose threshold is nearest to its policy's quantile."""
        seen = self.search.seen
        least = max(trial.value for trial in trials) - ROUNDING * (seen.highest - seen.lowest)
        equals = [trial for trial in trials if trial.value >= least]
        return min(equals, key=lambda trial: abs(trial.threshold - trial.quantile))

    def _trial(self, threshold: float) -> Trial:
        outcomes = self._utilities_with(threshold)
        return Trial(threshold, self.criterion.of(*outcomes), Quantile(self.criterion.alpha).of(*outcomes))

    def _utilities_with(self, threshold: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Those of its policy, and their probabilities. With no threshold the policy is risk-neutral."""
        self._plan_for(threshold)
        returns, probabilities = self.forecast.returns(self.positions)
        utilities = self.utility.of_each(returns, forgive=True)
        utilities[~np.isfinite(utilities)] = self.search.seen.lowest  # the model can make a return that never occurs
        return utilities, probabilities

    def _plan_for(self, threshold: float | None) -> None:
        graph, seen = self.search.graph, self.search.seen
        self._set(threshold)
        graph.lowest, graph.highest = (
            utility if threshold is None else self.criterion.reshaped(utility, threshold)
            for utility in (seen.lowest, seen.highest)
        )
        sweep(self.search)

    def _set(self, threshold: float | None) -> None:
        self.threshold = threshold
        self.search.graph.utility = self.criterion.utility_at(self.utility, threshold).program

    def state_dict(self) -> dict[str, Any]:
        return {"threshold": self.threshold, "searched_at": self.searched_at, "seen": self.search.seen.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if state["threshold"] != self.threshold:
            self._set(state["threshold"])
        self.searched_at = state["searched_at"]
        self.search.seen.load_state_dict(state["seen"])
