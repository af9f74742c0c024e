"""The adapter for Gymnasium and MO-Gymnasium environments with discrete actions."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.wrappers import TimeLimit

from ...core.errors import InputError
from ...core.seeding import borrowed_globals, global_states
from ...core.usercode import blamed
from ..dynamics.environment import Source, Unsolvable
from ..dynamics.observations import Layout
from ..dynamics.task import Task
from ..dynamics.transitions import Transitions
from . import fidelity
from .factory import Factory
from .published import published_transitions
from .twin import Env, layers
from .world import GymWorld


class GymSource(Source):
    """The environment may also have the attributes `objectives`, `horizon`, `utility` and `utilities`."""

    is_compiled = False

    def __init__(self, factory: Factory) -> None:
        self.factory = factory
        self._uses_globals: dict[int, bool] = {}  # by horizon
        with closing(factory()) as env, blamed(f"Trying {factory.name}"), borrowed_globals(0):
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
            self.objectives = _objectives(env, n_objectives)
            limits = [layer._max_episode_steps for layer in layers(env) if isinstance(layer, TimeLimit)]
            self.time_limit = min(limits, default=None)
            own = getattr(env.unwrapped, "horizon", None)
            self.horizon = self.time_limit or factory.time_limit or (own if isinstance(own, int) else None)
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
        return GymWorld(task, seed, n_exec, self.factory, self._uses_globals[task.horizon])

    def fingerprint(self) -> str:
        return self.factory.fingerprint

    def verify(self, task: Task, simulates: bool) -> None:
        for check in fidelity.CHECKS.values() if simulates else [fidelity.same_seed_same_episode]:
            with borrowed_globals(0), blamed(f"Trying {self.factory.name}"):
                check(lambda seed: self.open(task, seed, 10**9 if simulates else 0))


def _random_steps(env: Any, seed: int, most: int, after_reset: Callable[[], None] = lambda: None) -> Any:
    """Play the start of an episode, checking the shape of what comes back. Gives the last step's result."""
    rng, result = np.random.default_rng(seed), env.reset(seed=seed)
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict)):
        raise InputError("reset() must return (observation, info), with info a dict.")
    after_reset()
    for _ in range(most):
        legal = np.flatnonzero(result[-1].get("action_mask", np.ones(env.action_space.n)))
        result = env.step(int((rng.choice(legal) if len(legal) else 0) + env.action_space.start))
        if not (isinstance(result, tuple) and len(result) == 5 and isinstance(result[4], dict)):
            raise InputError("step() must return (observation, reward, terminated, truncated, info).")
        if result[2] or result[3]:
            break
    return result


def _uses_globals(env: Env, horizon: int) -> bool:
    """Whether its steps draw from the global generators. Keeping those apart is slow, so it is done only then."""
    before: list[Any] = []
    for seed in range(max(4, 200 // horizon)):
        _random_steps(env, seed, horizon, lambda: before.append(_global_marks()))
        if before.pop() != _global_marks():
            return True
    return False


def _global_marks() -> tuple[Any, ...]:
    states = global_states()
    return states["random"], states["numpy"][1].tobytes(), states["numpy"][2:], bytes(states.get("torch", b""))


def _objectives(env: Env, count: int) -> tuple[str, ...]:
    names: Any = getattr(env.unwrapped, "objectives", None)
    if isinstance(names, tuple | list) and len(names) == count and all(isinstance(name, str) for name in names):
        return tuple(names)
    return ("reward",) if count == 1 else tuple(map(str, range(count)))
