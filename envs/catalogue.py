"""From a spec, or the user's own object, to an `Environment`."""

import os
from pathlib import Path
from typing import Any

from ..core import usercode
from ..core.errors import InputError, require_count, warn
from ..core.options import Option
from ..core.specs import Spec, parse_spec
from .dynamics.actions import MAX_ACTIONS
from .dynamics.environment import Environment, Source
from .dynamics.task import Task
from .gym.adapter import GymSource
from .gym.factory import Factory
from .problems import PROBLEMS
from .suite.problems import GYMNASIUM_IDS, SUITE_ENVS
from .suite.source import SuiteSource
from .tables.arrays import read_arrays
from .tables.source import SUFFIXES, TableSource
from .utility.expression import written
from .utility.utility import Utility, UtilityLike

MAX_HORIZON = 1_000_000
BUILT_IN = PROBLEMS | SUITE_ENVS


class _Default(float):
    """Equal to the number, but known by its identity."""


NO_DISCOUNT_GIVEN = _Default(1.0)  # an `Environment` then keeps its own


def make(
    spec: Any,
    utility: UtilityLike | None = None,
    horizon: int | None = None,
    discount: float = NO_DISCOUNT_GIVEN,
    bins: int | None = None,
) -> Environment:
    """From a spec, a table's path, `from_arrays`, or a Gymnasium class, function or instance."""
    if isinstance(spec, Environment) and discount is NO_DISCOUNT_GIVEN:
        discount = spec.task.discount
    discount = Option(1.0, above=0, most=1, kind=float).checked("--discount", discount)
    if horizon is not None:
        horizon = require_count("--horizon", horizon, most=MAX_HORIZON)
    if bins is not None:
        bins = require_count("--bins", bins, least=2, most=MAX_ACTIONS)
    if isinstance(spec, Environment):
        return _changed(spec, utility, horizon, discount, bins)
    if isinstance(spec, str | os.PathLike):
        parsed = parse_spec(spec) if isinstance(spec, str) else Spec(os.fspath(spec))
        parsed = Spec(GYMNASIUM_IDS.get(parsed.name, parsed.name), parsed.options)
        if parsed.name in BUILT_IN and "horizon" in parsed.options:
            own = require_count("horizon", parsed.options.pop("horizon"), most=MAX_HORIZON)
            horizon = horizon or own
        name, (source, reference) = str(parsed), _find(parsed)
    elif isinstance(spec, Source):
        name, source, reference = "arrays", spec, None
    else:
        factory = Factory.of_object(spec)
        name, source, reference = factory.name, GymSource(factory), usercode.reference_to(spec)
    source = source.with_horizon(horizon)
    return Environment(
        name, task_of(name, source, utility, horizon, discount), source, reference, _bins(name, source, bins)
    )


def _changed(
    env: Environment, utility: UtilityLike | None, horizon: int | None, discount: float, bins: int | None
) -> Environment:
    utility = env.task.utility if utility is None else utility
    source = env.source.with_horizon(horizon)
    task = task_of(env.name, source, utility, horizon or env.task.horizon, discount)
    return Environment(env.name, task, source, env.reference, _bins(env.name, source, bins or env.bins))


def _bins(name: str, source: Source, bins: int | None) -> int | None:
    if source.own_actions and not source.own_actions.is_numbered and source.own_actions.ordered.any():
        return bins or source.own_actions.default_bins
    if bins:
        warn(f"The actions of {name} are discrete as they are, so --bins has no effect.")
    return None


def _find(spec: Spec) -> tuple[Source, str | None]:
    if spec.name in PROBLEMS:
        return PROBLEMS[spec.name](**spec.options), str(spec)
    if spec.name in SUITE_ENVS:
        return SuiteSource(SUITE_ENVS[spec.name], spec.options), str(spec)
    if spec.name.lower().endswith((".xls", ".ods")):
        raise InputError(f"{spec.name} is a kind of workbook that is not read. Save it as .xlsx or as CSV.")
    if spec.name.lower().endswith((*SUFFIXES, ".npz")):
        path = Path(spec.name).expanduser()
        read = read_arrays if path.suffix.lower() == ".npz" else TableSource
        return read(path, spec.options), str(Spec(str(path.resolve()), spec.options))
    if usercode.is_reference(spec.name):
        maker = usercode.load(spec.name)
        reference = str(Spec(usercode.reference_to(maker) or spec.name, spec.options))
        return GymSource(Factory.of_object(maker, spec.options)), reference
    return GymSource(Factory.of_id(spec, also_known=BUILT_IN)), str(spec)


def task_of(name: str, source: Source, utility: UtilityLike | None, horizon: int | None, discount: float) -> Task:
    horizon = horizon or source.horizon
    if horizon is None:
        raise InputError(f"{name} has no time limit. Give the most steps an episode may have with --horizon.")
    if source.time_limit and horizon > source.time_limit:
        warn(f"{name} stops itself after {source.time_limit} steps, so that is the horizon.")
        horizon = source.time_limit
    utility = source.utility if utility is None else utility
    if utility is None and len(source.objectives) > 1:
        names = ", ".join(map(written, source.objectives))
        raise InputError(
            f"{name} has {len(source.objectives)} objectives ({names}). "
            'Say how they trade off with --utility, such as --utility "min(r[0], r[1])".'
        )
    if not isinstance(utility, Utility) or utility.objectives != source.objectives:
        utility = Utility("r[0]" if utility is None else utility, source.objectives, source.utilities)
    more = source.action_names, source.state_names, source.own_actions
    spaces = source.n_actions, source.objectives, source.observation_space
    return Task(*spaces, horizon, discount, utility, *more)
