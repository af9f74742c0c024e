"""The adapter for Gymnasium and MO-Gymnasium environments with discrete actions."""

from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from ...core.errors import InputError
from ...core.identity.contents import code_digest
from ...core.identity.fingerprints import joined
from ...core.seeding import borrowed_globals, global_marks
from ...core.usercode import blamed, digest
from ..dynamics.environment import Source, Unsolvable
from ..dynamics.observations import Layout
from ..dynamics.task import Task
from ..dynamics.transitions import Plan, Transitions
from ..dynamics.world import Cautions
from . import carry_over, fidelity
from .audit import audit
from .factory import Factory
from .hidden import hidden_state
from .masks import Masks
from .published import published_transitions
from .settings import own_layers, settings_digest
from .trials import CannotTell, walk
from .twin import Env, layers
from .world import GymWorld


class GymSource(Source):
    """The environment may also have the attributes `objectives`, `horizon`, `utility` and `utilities`."""

    is_compiled = False

    def __init__(self, factory: Factory) -> None:
        self.factory = factory
        self._uses_globals: dict[int, bool] = {}  # by horizon
        self._when_new: dict[int, str] = {}
        self._cautions: dict[tuple[int, bool], Cautions] = {}
        with closing(factory()) as env, blamed(f"Trying {factory.name}"), borrowed_globals(0):
            self._code = [code_digest(type(layer)) for layer in own_layers(env)]  # before steps fill any cache
            for name in ("action_space", "observation_space"):
                if not isinstance(getattr(env, name, None), spaces.Space):
                    raise InputError(f"{factory.name} has no {name}. Set self.{name} in its __init__.")
            if not isinstance(env.action_space, spaces.Discrete):
                kind = "continuous" if isinstance(env.action_space, spaces.Box) else "not Discrete"
                raise InputError(
                    f"The action space of {factory.name} is {kind}: {env.action_space}. esrlab needs discrete "
                    "actions: wrap it in a gymnasium.ActionWrapper with a Discrete action space."
                )
            self.n_actions, self.observation_space = int(env.action_space.n), env.observation_space
            Layout(env.observation_space)  # refuses the kinds it cannot lay out
            n_objectives = np.size(_random_steps(env, seed=0, most=1)[1])
            self.has_masks_beyond_info = Masks(env).beyond_info
            self.objectives = _objectives(env, n_objectives)
            limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, TimeLimit)]
            self.time_limit = min(limits, default=None)
            own = getattr(env.unwrapped, "horizon", None)
            self.horizon = (
                self.time_limit
                or factory.time_limit
                or (int(own) if isinstance(own, Integral) and int(own) > 0 else None)
            )
            if getattr(env.unwrapped, "reward_dim", n_objectives) == n_objectives:  # no wrapper has merged them
                offered = getattr(env.unwrapped, "utility", None)
                self.utility = offered if isinstance(offered, str) else None
                named = getattr(env.unwrapped, "utilities", None)
                self.utilities = named if isinstance(named, dict) else {}

    def transitions(self) -> Transitions:
        with closing(self.factory()) as env, borrowed_globals(0):
            try:
                return published_transitions(self.factory.name, env)
            except Unsolvable:
                raise
            except Exception as error:  # its `P` may be something else altogether
                raise Unsolvable(
                    f"{self.factory.name} cannot be solved exactly: P[state][action] must list "
                    f"(probability, next state, reward, terminated), and reading it gave {error!r}."
                ) from error

    def open(self, task: Task, seed: int, n_exec: int) -> GymWorld:
        if task.horizon not in self._uses_globals:
            with closing(self.factory()) as env, borrowed_globals(0):
                self._uses_globals[task.horizon] = _uses_globals(env, min(task.horizon, 100))
        return GymWorld(task, seed, n_exec, self.factory, self._uses_globals[task.horizon], self._carry_over)

    def confirm(self, task: Task, table: Transitions, plan: Plan) -> None:
        with borrowed_globals(0), closing(self.open(task, 0, 0)) as world:
            try:
                audit(self.factory.name, world, table, plan)
            except Unsolvable:
                raise
            except Exception as error:
                cause = f"testing its table `P` gave {error!r}"
                raise Unsolvable(f"{self.factory.name} cannot be solved exactly: {cause}.") from error

    def fingerprint(self, task: Task) -> str:
        """By what it is made of and how it plays, so that a class, an instance and an id all give the same."""
        with (
            borrowed_globals(0),
            blamed(f"Trying {self.factory.name}"),
            closing(self.open(task, 0, 0)) as one,
            closing(self.open(task, 0, 0)) as other,
        ):
            built, played = settings_digest(one.env, other.env), carry_over.rehearse(one, digits=6)
        named = [digest(self.factory.registration, played)] if self.factory.registration else []  # outlasts an upgrade
        return joined(self.factory.released, digest(*self._code, built, played), *named)

    def verify(self, task: Task, simulates: bool) -> Cautions:
        if (task.horizon, simulates) not in self._cautions:
            with borrowed_globals(0), blamed(f"Trying {self.factory.name}"):
                self._cautions[task.horizon, simulates] = self._verify(task, simulates)
        return self._cautions[task.horizon, simulates]

    def _verify(self, task: Task, simulates: bool) -> Cautions:
        open_world = partial(self.open, task, n_exec=10**9 if simulates else 0)
        for check in fidelity.CHECKS.values() if simulates else [fidelity.same_seed_same_episode]:
            check(open_world)
        cautions = self.watch(task)
        with suppress(CannotTell):
            cautions |= hidden_state(open_world, anew=carry_over.KIND in cautions) if simulates else {}
        return cautions

    def watch(self, task: Task) -> Cautions:
        """What a short run of random steps notices."""
        with closing(self.open(task, 0, 0)) as world:
            for situation, _ in walk(world, fidelity.STEPS):
                world.inspect(situation.observation)
            world.review()
            return world.cautions

    def _carry_over(self, used: GymWorld) -> Cautions:
        open_world, horizon = partial(self.open, used.task, n_exec=0), used.task.horizon
        if horizon not in self._when_new:
            with closing(open_world(0)) as new:
                self._when_new[horizon] = carry_over.rehearse(new)
        return carry_over.carry_over(open_world, used, self._when_new[horizon])


def _random_steps(env: Any, seed: int, most: int, after_reset: Callable[[], None] = lambda: None) -> Any:
    """Play the start of an episode, checking the shape of what comes back. Gives the last step's result."""
    rng, result = np.random.default_rng(seed), env.reset(seed=seed)
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict)):
        raise InputError("reset() must return (observation, info), with info a dict.")
    masks = Masks(env)
    after_reset()
    for steps in range(most):
        try:
            legal = masks.legal(layers(env), result[0], result[-1])
        except InputError:
            if steps:  # past the horizon there may be no action left
                break
            raise
        result = env.step(int(rng.choice(legal) + env.action_space.start))
        if not (isinstance(result, tuple) and len(result) == 5 and isinstance(result[4], dict)):
            raise InputError("step() must return (observation, reward, terminated, truncated, info).")
        if result[2] or result[3]:
            break
    return result


def _uses_globals(env: Env, horizon: int) -> bool:
    """Whether its steps draw from the global generators. Keeping those apart is slow, so it is done only then."""
    before: list[Any] = []
    for seed in range(max(4, 200 // horizon)):
        _random_steps(env, seed, horizon, lambda: before.append(global_marks()))
        if before.pop() != global_marks():
            return True
    return False


def _objectives(env: Env, count: int) -> tuple[str, ...]:
    names: Any = getattr(env.unwrapped, "objectives", None)
    if isinstance(names, tuple | list) and len(names) == count and all(isinstance(name, str) for name in names):
        return tuple(names)
    return ("reward",) if count == 1 else tuple(map(str, range(count)))
