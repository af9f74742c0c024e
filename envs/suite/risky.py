"""The base of the problems of risk, whose optimum, floor and reference policy come from an induction on a grid."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ...core.errors import InputError
from ..dynamics.task import Situation
from ..utility.criterion import Criterion, Cvar, Mean, MeanCvar, Quantile
from .base import Known, Policy, SuiteEnv
from .risk_grid import Grid, nearest

COARSENESS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8)
CHECKS = (1.5, 2)  # the accuracy is the largest change on grids this much coarser
USUAL_WORK, MOST_WORK = 1.5e7, 3e8
MEAN_WORK = 0.05  # a share of a risk criterion's, as it needs no margins
LONGEST_HORIZON = 10_000

Constants = tuple[tuple[str, Any], ...]


class RiskyEnv(SuiteEnv, ABC):
    """It knows the mean, CVaR, their blends and quantiles below 1, unless even the coarsest grid would be too large."""

    action_names: ClassVar[tuple[str, ...]]

    @abstractmethod
    def grid(self, alpha: float, coarseness: float) -> Grid:
        """Wide enough for the worst share `alpha`. It must serve any coarseness from 1 to 16."""

    def checked(self, action: Any) -> int:
        if not 0 <= action < len(self.action_names):
            raise InputError(f"An action of {self.name} is from 0 to {len(self.action_names) - 1}; got {action!r}.")
        return int(action)

    def known(self, criterion: Criterion, horizon: int) -> Known | None:
        return _known(type(self), tuple(self.options.items()), criterion.without_threshold(), horizon)

    def reference(self, criterion: Criterion, horizon: int) -> Policy:
        return _reference(type(self), tuple(self.options.items()), criterion.without_threshold(), horizon)


@lru_cache(maxsize=256)
def _known(cls: type[RiskyEnv], constants: Constants, criterion: Criterion, horizon: int) -> Known | None:
    env = cls(horizon, **dict(constants))
    coarseness = _coarseness(env, criterion)
    if coarseness is None:
        return None
    grids = [env.grid(criterion.tail, coarseness * factor) for factor in (1, *CHECKS)]
    if criterion.is_risk:
        found = [(grid.optimum(criterion), grid.floor(criterion)) for grid in grids]
        levels = np.array([[optimum.value, floor.value] for optimum, floor in found])
        threshold, rounding = found[0][0].threshold, max(level.rounding for level in found[0])
    else:
        levels, threshold, rounding = np.array([grid.mean_levels() for grid in grids]), None, 0.0
    accuracy, best = float(np.abs(levels - levels[0]).max()) + rounding, levels[0]
    if grids[0].is_second_order and not criterion.jumps_at_threshold:
        best = best + (best - levels[-1]) / (CHECKS[-1] ** 2 - 1)  # Richardson's extrapolation
    return Known(float(best.max()), float(best[1]), accuracy, threshold)


@lru_cache(maxsize=4)
def _reference(cls: type[RiskyEnv], constants: Constants, criterion: Criterion, horizon: int) -> Policy:
    """It keeps no memory, so it can be shared."""
    env = cls(horizon, **dict(constants))
    coarseness = _coarseness(env, criterion)
    if coarseness is None:
        raise InputError(f"The optimum of {env.name} is not known for {criterion.title} with these constants.")
    grid = env.grid(criterion.tail, coarseness)
    if not criterion.is_risk:
        return lambda situation: grid.neutral_action(situation.timestep, grid.state(situation))
    actions: list[np.ndarray] = []
    threshold = grid.optimum(criterion, actions).threshold

    def act(situation: Situation) -> int:
        table = actions[situation.timestep]
        return int(table[nearest(grid.state(situation), len(table)), grid.column(situation, threshold)])

    return act


def _coarseness(env: RiskyEnv, criterion: Criterion) -> float | None:
    """That of the finest grid that is quick, or else of the coarsest. None if the induction cannot do it."""
    is_maximum = isinstance(criterion, Quantile) and criterion.alpha == 1
    if type(criterion) not in (Mean, Cvar, MeanCvar, Quantile) or is_maximum or env.horizon > LONGEST_HORIZON:
        return None
    for coarseness in COARSENESS:
        work = env.grid(criterion.tail, coarseness).work * (1 if criterion.is_risk else MEAN_WORK)
        if work <= USUAL_WORK:
            break
    return coarseness if work <= MOST_WORK else None
