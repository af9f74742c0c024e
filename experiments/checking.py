"""`esrlab check`: test an agent or an environment, and say what to change."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, cast

import numpy as np

from ..agents import Agent, registry
from ..core import usercode
from ..core.errors import InputError, suggestion
from ..core.seeding import borrowed_globals
from ..core.specs import parse_spec
from ..envs import Environment, make
from ..envs.dynamics.world import Cautions
from ..envs.gym import carry_over, fidelity
from ..envs.gym.adapter import GymSource
from ..envs.gym.hidden import hidden_state
from ..envs.gym.trials import CannotTell, Opener
from ..envs.gym.world import GymWorld
from ..envs.problems import PROBLEMS
from ..envs.utility.utility import UtilityLike
from . import agent_checks
from .agent_checks import Skipped
from .studies.study import random_utilities

Checks = dict[str, Callable[[], object]]


def check(spec: str, utility: UtilityLike | None = None, horizon: int | None = None) -> dict[str, Any]:
    name = parse_spec(spec).name
    if _is_agent(name):
        kind, checks = "agent", agent_checks.checks_of(spec)
    elif usercode.is_reference(name):  # what is wrong with the user's class is a finding, not bad input
        kind, checks = "environment", _environment_checks(lambda: _make(spec, utility, horizon))
    else:
        env = _make(spec, utility, horizon)
        kind, checks = "environment", _environment_checks(lambda: env)
    results: list[dict[str, str]] = []
    for title, run in checks.items():
        status, message = "ok", ""
        try:
            if results and results[0]["status"] == "FAILED":
                raise Skipped("")
            with borrowed_globals(0):
                run()
        except Skipped as reason:
            status, message = "skipped", str(reason)
        except Exception as error:
            status, message = "FAILED", usercode.explain(error)
        results.append({"name": title, "status": status, "message": message})
    return {"kind": kind, "spec": spec, "checks": results, "passed": all(r["status"] != "FAILED" for r in results)}


def _is_agent(name: str) -> bool:
    if usercode.is_reference(name):
        thing = usercode.load(name)
        return inspect.isclass(thing) and (issubclass(thing, Agent) or hasattr(thing, "act"))
    is_misspelt_agent = suggestion(name, registry.names()) and "." not in name and "-v" not in name
    return name in registry.names() or (name not in PROBLEMS and bool(is_misspelt_agent))


def _make(spec: str, utility: UtilityLike | None, horizon: int | None) -> Environment:
    """The checks need neither a utility nor a horizon, so stand-ins serve where the environment has none."""
    env = make(spec, utility or "r[0]", horizon or 1)
    return make(env, utility or env.source.utility, horizon or env.source.horizon or 100)


def _environment_checks(build: Callable[[], Environment]) -> Checks:
    made: list[Environment] = []

    def simulated(test: Callable[[Opener], Cautions | None]) -> None:
        if made[0].source.is_compiled:
            raise Skipped("A table is simulated by esrlab's own code.")
        try:
            for caution in (test(lambda seed: cast(GymWorld, made[0].open(seed, 10**9))) or {}).values():
                raise InputError(caution)
        except CannotTell as reason:
            raise Skipped(str(reason)) from None

    def noticed(kind: str) -> Cautions:
        cautions = made[0].source.watch(made[0].task) if isinstance(made[0].source, GymSource) else {}
        return {kind: cautions[kind]} if kind in cautions else {}

    return {
        "interface": lambda: made.append(build()),
        "observations fit their space": lambda: _observations_fit(made[0]),
        "rewards and utility are finite": lambda: random_utilities(made[0], steps=2000),
        **{title: partial(simulated, test) for title, test in fidelity.CHECKS.items()},
        "action masks are read": partial(simulated, lambda _: noticed("masks")),
        "reset leaves nothing over": partial(simulated, lambda _: noticed(carry_over.KIND)),
        "no foretelling": partial(simulated, lambda opener: hidden_state(opener, anew=bool(noticed(carry_over.KIND)))),
    }


def _observations_fit(env: Environment) -> None:
    rng, space = np.random.default_rng(0), env.task.observation_space
    with closing(env.open(0, 0)) as world, warnings.catch_warnings(action="ignore"):
        situation = world.reset(0)
        for step in range(1, 500):
            if not space.contains(situation.observation):
                raise InputError(
                    f"The observation {situation.observation!r} is outside {space}. "
                    "Widen observation_space, or return the values and the dtype that it declares."
                )
            situation = world.reset(step) if situation.done else world.step(int(rng.choice(situation.actions)))
