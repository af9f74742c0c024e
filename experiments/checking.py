"""`esrlab check`: test an agent or an environment, and say what to change."""

import functools
import inspect
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any

from ..agents import Agent, registry
from ..core import usercode
from ..core.errors import InputError, suggestion
from ..core.seeding import borrowed_globals
from ..core.specs import parse_spec
from ..core.waiting import Effort, waiting
from ..envs import Environment, make
from ..envs.catalogue import BUILT_IN, task_of
from ..envs.dynamics.world import Cautions
from ..envs.gym import masks
from ..envs.gym.adapter import GymSource
from ..envs.gym.checks import carry_over, fidelity
from ..envs.gym.checks.hidden import hidden_state
from ..envs.gym.checks.trials import CannotTell, Opener, walk
from ..envs.suite.source import SuiteSource
from ..envs.utility.utility import UtilityLike
from . import agent_checks
from .agent_checks import Skipped
from .studies.levels import utilities_of

EFFORT = Effort(seconds=3)
Checks = dict[str, Callable[[], object]]


def check(spec: str, utility: UtilityLike | None = None, horizon: int | None = None) -> dict[str, Any]:
    name, made = parse_spec(spec).name, functools.cache(partial(_make, spec, utility, horizon))
    if name == "policy":
        raise InputError("A policy is checked against its problem: give it to `esrlab compare ENV` as an --agent.")
    if _is_agent(name):
        kind, checks = "agent", agent_checks.checks_of(spec)
    else:
        kind, checks = "environment", _environment_checks(made)
        if not usercode.is_reference(name):  # what is wrong with the user's class is a finding, not bad input
            made()
    results: list[dict[str, str]] = []
    for title, run in checks.items():
        status, message = "ok", ""
        try:
            if results and results[0]["status"] == "FAILED":
                raise Skipped("")
            with waiting(f"Checking: {title}"), borrowed_globals(0):
                run()
        except Skipped as reason:
            status, message = "skipped", str(reason)
        except Exception as error:
            status, message = "FAILED", usercode.explain(error)
        results.append({"name": title, "status": status, "message": message})
    source = made()[0].source if made.cache_info().currsize else None
    notes = [*source.description(), *source.notes] if source else []
    passed = all(result["status"] != "FAILED" for result in results)
    cautions = list(source.cautions(made()[0].task).values()) if source and passed else []
    return {"kind": kind, "spec": spec, "checks": results, "notes": notes, "cautions": cautions, "passed": passed}


def _is_agent(name: str) -> bool:
    if usercode.is_reference(name):
        thing = usercode.load(name)
        return inspect.isclass(thing) and (issubclass(thing, Agent) or hasattr(thing, "act"))
    is_misspelt_agent = suggestion(name, registry.names()) and "." not in name and "-v" not in name
    return name in registry.names() or (name not in BUILT_IN and bool(is_misspelt_agent))


def _make(spec: str, utility: UtilityLike | None, horizon: int | None) -> tuple[Environment, Callable[[], object]]:
    """The environment, with stand-ins for a utility and a horizon that it lacks; and the making that `compare` does."""
    env = make(spec, utility or "r[0]", horizon or 1)
    own = utility or env.source.utility
    if isinstance(env.source, GymSource):
        env.source.spares.stop()

    def as_compare_does() -> None:
        task_of(env.name, env.source, own or "r[0]", horizon, 1.0)
        try:
            task_of(env.name, env.source, own, horizon, 1.0)
        except InputError as lack:  # which is the user's to choose, and no fault of the environment's
            raise Skipped(f"compare will need a utility. {lack}") from None

    return make(env, own, horizon or env.source.horizon or 100), as_compare_does


def _environment_checks(made: Callable[[], tuple[Environment, Callable[[], object]]]) -> Checks:
    def python_source() -> GymSource:
        if not isinstance(source := made()[0].source, GymSource):
            raise Skipped("A table is simulated by esrlab's own code.")
        return source

    def judged(test: Callable[[], Cautions | None]) -> None:
        try:
            for caution in (test() or {}).values():
                raise InputError(caution)
        except CannotTell as reason:
            raise Skipped(str(reason)) from None

    def simulated(test: Callable[[Opener, Effort], Cautions | None]) -> None:
        judged(lambda: test(python_source().simulating(made()[0].task), EFFORT))

    def simulation() -> None:
        python_source().choose_simulation(made()[0].task, EFFORT)

    @functools.cache
    def noticed() -> Cautions:
        return python_source().watch(made()[0].task, EFFORT)

    def not_noticed(kind: str) -> None:
        if kind in noticed():
            raise InputError(noticed()[kind])

    def same_seed() -> None:
        fidelity.same_seed_same_episode(partial(python_source().open, made()[0].task, n_exec=0), EFFORT)

    def no_foretelling() -> None:
        if isinstance(source := python_source(), SuiteSource) and (held := source.problem.hidden_state):
            raise Skipped(f"A copy holds {held} by design, so it is run with --n-exec 0.")
        simulated(lambda opener, effort: hidden_state(opener, effort, carry_over.KIND in noticed()))

    return {
        "interface": made,
        "observations fit their space": lambda: _observations_fit(made()[0]),
        "rewards and utility are finite": lambda: utilities_of(made()[0], 2000, Effort(EFFORT.seconds, 1)),
        "same seed, same episode": same_seed,
        "episodes equal the environment's own": partial(
            judged, lambda: python_source().compare_with_plain(made()[0].task, EFFORT)
        ),
        "simulation leaves the real episode alone": simulation,
        "copies are faithful": partial(simulated, fidelity.copies_are_faithful),
        "action masks are read": partial(not_noticed, masks.KIND),
        "reset leaves nothing over": partial(not_noticed, carry_over.KIND),
        "no foretelling": no_foretelling,
        "ready to compare": lambda: made()[1](),
    }


def _observations_fit(env: Environment) -> None:
    with closing(env.open(0, 0)) as world:
        for situation, _ in walk(world, EFFORT, 500):
            if misfit := env.task.layout.misfit(situation.observation):
                raise InputError(
                    f"{env.task.layout.describe(situation.observation, misfit)} "
                    "Widen observation_space, or return the values that it declares."
                )
