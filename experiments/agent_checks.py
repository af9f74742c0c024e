"""The checks that every agent must pass, built-in or not."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete

from ..agents.interface import NeedsContinuousActions
from ..agents.random import Random
from ..agents.registry import AgentLike, blueprint, built_in_ancestor
from ..core.errors import BudgetExceeded, InputError
from ..envs import Environment, make, solve
from ..envs.dynamics.task import Task
from ..envs.dynamics.transitions import Outcome
from ..envs.problems import Problem
from ..envs.utility.utility import Utility
from ..trainers import train
from ..trainers.saving import saves_state
from .studies.results import last_fifth


class Skipped(Exception):
    """The check does not apply."""


class _Tiny(Problem):
    """Two steps. In each, one action pays far better than the rest. With `masked`, states offer different actions."""

    name = "tiny"
    objectives = ("first", "second")
    n_actions = 3
    observation_space = Discrete(2)
    masked = False

    def legal(self, state: int) -> list[int]:
        return [1, 2] if self.masked and state == 0 else [0, 1] if self.masked else [0, 1, 2]

    def outcomes(self, state: int, action: int) -> Iterator[Outcome]:
        chance, pay = (0.9, 0.5) if action == (2, 0)[state] else (0.5, 0.1)
        yield Outcome(chance, 1, (pay, pay))
        yield Outcome(1 - chance, 1, (0, 0))


class _MaskedTiny(_Tiny):
    masked = True


class _Aim(gymnasium.Env[Any, Any]):
    """Two steps, which pay for a continuous action near (0.5, 12)."""

    horizon = 2

    def __init__(self) -> None:
        self.observation_space, self.action_space = Discrete(1), Box(*np.array([[-1, 10], [1, 20]], np.float32))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        return 0, {}

    def step(self, action: Any) -> tuple[int, float, bool, bool, dict[str, Any]]:
        return 0, -float(np.hypot(action[0] - 0.5, (action[1] - 12) / 5)), False, False, {}


def tiny_task(masked: bool = False) -> Environment:
    source = _MaskedTiny() if masked else _Tiny()
    utility = Utility("(first + second) / 2", source.objectives, {})
    return Environment("tiny", Task(3, source.objectives, source.observation_space, 2, 1.0, utility), source, None)


def checks_of(agent: AgentLike) -> dict[str, Callable[[], object]]:
    if isinstance(agent, str) and ":" not in agent:
        blueprint(agent, tiny_task())  # a wrong name or option is bad input, not a finding
    if _needs_a_box(agent):
        return {"continuous actions": partial(_in_a_box, agent)}
    tests = {
        "interface": _interface,
        "legal actions": _legal_actions,
        "budget": _budget,
        "same seed, same result": _repeats,
        "save and load": _saves,
        "learns a tiny task": _learns,
    }
    with contextlib.suppress(InputError):  # the first check's finding
        tests |= {"continuous actions": _in_a_box} if blueprint(agent, tiny_task()).takes_a_box else {}
    return {title: partial(test, agent) for title, test in tests.items()}


def _needs_a_box(agent: AgentLike) -> bool:
    try:
        if built_in_ancestor((plan := blueprint(agent, env := tiny_task())).cls):
            plan.build(env.task, np.random.default_rng(0))
    except Exception as refusal:  # any other is the first check's finding
        return isinstance(refusal, NeedsContinuousActions)
    return False


def _interface(agent: AgentLike) -> None:
    env = tiny_task()
    metrics = blueprint(agent, env).build(env.task, np.random.default_rng(0)).metrics()
    if not isinstance(metrics, dict):
        raise InputError(f"metrics() must return a dict from names to numbers; got {metrics!r}.")


def _legal_actions(agent: AgentLike) -> None:
    with contextlib.suppress(BudgetExceeded):  # the next check's finding
        train(tiny_task(masked=True), agent, episodes=50)


def _budget(agent: AgentLike) -> None:
    for n_exec in (1, 2, 7):
        train(tiny_task(), agent, episodes=10, n_exec=n_exec)


def _returns(env: Environment | None, agent: AgentLike, episodes: int, **keywords: Any) -> list[Any]:
    return train(env or tiny_task(), agent, episodes=episodes, **keywords).returns.tolist()


def _in_a_box(agent: AgentLike) -> None:
    _repeats(agent, env := make(_Aim))
    with contextlib.suppress(Skipped):
        _saves(agent, env)


def _repeats(agent: AgentLike, env: Environment | None = None) -> None:
    if _returns(env, agent, 100) != _returns(env, agent, 100):
        raise InputError(
            "Two runs with one seed differ. Draw only from self.rng, make no unseeded generators, "
            "and keep no state on the class or in the module."
        )


def _saves(agent: AgentLike, env: Environment | None = None) -> None:
    if not saves_state(blueprint(agent, tiny_task()).cls):
        raise Skipped("It has no state_dict() and load_state_dict(), so it cannot be evaluated, and its runs restart.")
    with tempfile.TemporaryDirectory() as folder:
        for episodes in (5, 40, 80):
            _returns(env, agent, episodes, out=Path(folder))
        resumed = _returns(env, agent, 160, out=Path(folder))
    if resumed != _returns(env, agent, 160):
        raise InputError(
            "A run that was saved and loaded differs from one that was not. Put all that changes in state_dict(), "
            "optimisers, buffers and your own generators included, and restore it in load_state_dict()."
        )


def _learns(agent: AgentLike) -> None:
    env = tiny_task()
    if blueprint(agent, env).cls is Random:
        raise Skipped("It is the baseline.")
    solution, scores = solve(env), []
    for episodes in (500, 3000):
        final = last_fifth(train(env, agent, episodes=episodes, n_exec=20).utilities).mean()
        scores.append((final - solution.random) / (solution.optimum - solution.random))
        if scores[-1] >= 0.5:
            return
    raise InputError(
        f"After 3,000 episodes of a two-step task with n_exec=20 it scores {scores[-1]:.2f} (random 0, optimum 1; "
        "0.5 passes). Check that it maximises self.task.utility(situation.accrued), and that act() uses what it learnt."
    )
