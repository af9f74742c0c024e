"""The optimum, the floor and the reference policy of a built-in problem, with a table or without one."""

import copy
import functools
from typing import Any

from ..dynamics.environment import Environment, Unsolvable
from ..problems import Problem
from ..solver.answer import Answer
from ..solver.methods import answer_of
from ..solver.model import Model
from ..solver.policy import rules
from ..solver.policy.merging import policy_of
from ..solver.policy.outcomes import distribution
from ..utility.criterion import MEAN, Criterion
from ..utility.utility import Utility
from .base import Known, Policy
from .source import SuiteSource

TOLERANCE = 0.01  # between the solver's bounds, as a share of (optimum - random), where it cannot be exact


def known(env: Environment, criterion: Criterion) -> Known | None:
    """None unless it is a built-in problem, with its own utility and no discount, that can be solved."""
    if not _is_as_defined(env):
        return None
    if isinstance(env.source, SuiteSource):
        return env.source.problem.known(criterion.without_threshold(), env.task.horizon)
    return _solved(env, criterion).known


def reference(env: Environment, criterion: Criterion) -> Policy | None:
    """A new policy that reaches the optimum, wherever that is known. Under `MEAN` it is the risk-neutral one."""
    if known(env, criterion) is None:
        return None
    if isinstance(env.source, SuiteSource):
        return env.source.problem.reference(criterion.without_threshold(), env.task.horizon)
    return copy.copy(_solved(env, criterion).policy).act


def _is_as_defined(env: Environment) -> bool:
    if not isinstance(env.source, SuiteSource | Problem) or env.task.discount != 1:
        return False
    own = Utility(env.source.utility or "r[0]", env.source.objectives, env.source.utilities)
    return env.task.utility.code is not None and env.task.utility.code == own.code


class _SolvedTable:
    """Each part is worked out when it is first asked for."""

    def __init__(self, env: Environment, criterion: Criterion) -> None:
        self.env, self.criterion = env, criterion
        self.model = Model(env.source.transitions(), env.task, criterion)

    @functools.cached_property
    def answer(self) -> Answer:
        return answer_of(self.model, TOLERANCE, quick=True)

    @functools.cached_property
    def policy(self) -> rules.Policy:
        return policy_of(self.model, self.answer.decisions())

    @functools.cached_property
    def known(self) -> Known | None:
        try:
            found, floor = self.answer, self._floor()
        except Unsolvable:
            return None
        if found.is_too_wide or found.bounds is None or floor is None:
            return None
        low, high = floor
        return Known(found.optimum, (low + high) / 2, max(found.gap, high - low) / 2, found.threshold)

    def _floor(self) -> tuple[float, float] | None:
        """Its bounds."""
        if not self.criterion.is_risk:
            return self.answer.random_bounds
        neutral = _solved(self.env, MEAN)
        outcomes = distribution(neutral.policy, self.model.given, self.env.task.horizon)
        if not (neutral.answer.exact and outcomes.is_value_exact):
            return None
        value = self.criterion.of(outcomes.utilities, outcomes.probabilities)
        return value, value


_TABLES: dict[tuple[Any, ...], _SolvedTable] = {}
_MOST_TABLES = 8  # that are kept


def _solved(env: Environment, criterion: Criterion) -> _SolvedTable:
    criterion = criterion.without_threshold()
    key = type(env.source), repr(env.source.options), env.task.horizon, criterion
    if key not in _TABLES:
        if len(_TABLES) >= _MOST_TABLES:
            del _TABLES[next(iter(_TABLES))]
        _TABLES[key] = _SolvedTable(env, criterion)
    return _TABLES[key]
