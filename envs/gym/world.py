"""Runs a Python Gymnasium environment, and its twin for simulation, behind the compiled cursor's callbacks."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.wrappers import OrderEnforcing

from ...core.errors import InputError
from ...core.seeding import borrowed_globals, seed_globals
from ..dynamics.cursor import Walker
from ..dynamics.task import Situation, Task, frozen
from ..dynamics.world import World
from .copying import generators_in, reseed
from .factory import Factory
from .twin import Env, Twin, layers


class _Driver:
    """Steps one environment and writes what comes back to a position."""

    def __init__(self, env: Env, walker: Walker, task: Task, first_action: int) -> None:
        self.env: Any = env
        self.at, self.horizon = walker.at, task.horizon
        self.reward, self.objectives = walker.at.reward, len(task.objectives)
        self.all_actions = self.actions = tuple(range(task.n_actions))
        self.write = walker.at.write_observation
        self.observation: Any = None
        self.first_action = first_action
        walker.in_python, walker.python_step = True, self.step

    def step(self, action: int) -> bool:
        observation, reward, terminated, truncated, info = self.env.step(action + self.first_action)
        try:
            if self.objectives > 1 and len(reward) != self.objectives:  # NumPy would spread a single number
                raise ValueError
            self.reward[...] = reward
        except (TypeError, ValueError):
            raise InputError(f"Every reward must have {self.objectives} number(s); got {reward!r}.") from None
        ended = bool(terminated or truncated)
        self.see(observation, info, ended)
        return ended

    def see(self, observation: Any, info: Mapping[str, Any], ended: bool | None) -> None:
        """`ended` is None after a reset."""
        self.observation = observation
        try:
            self.write(observation)
        except (TypeError, ValueError, LookupError):
            raise InputError(f"The observation {observation!r} does not fit {self.env.observation_space}.") from None
        if "action_mask" in info:
            if ended is None or not (ended or self.at.timestep + 1 >= self.horizon):
                self.allow(self.unmasked(info["action_mask"]))
        elif self.actions is not self.all_actions:
            self.allow(self.all_actions)

    def allow(self, actions: tuple[int, ...]) -> None:
        self.actions = actions
        self.at.write_actions(actions)

    def unmasked(self, mask: Any) -> tuple[int, ...]:
        actions = tuple(np.flatnonzero(mask).tolist())
        if np.shape(mask) != (len(self.all_actions),) or not actions:
            raise InputError(
                f"info['action_mask'] needs one entry for each of the {len(self.all_actions)} actions, and at least "
                f"one legal action until the episode ends; got {mask!r}."
            )
        return actions


class GymWorld(World):
    def __init__(self, task: Task, seed: int, n_exec: int, factory: Factory, uses_globals: bool) -> None:
        super().__init__(task, seed, n_exec)
        self.env = factory()
        if type(self.env) is OrderEnforcing:  # it costs time at each step, and the order here is always right
            self.env = self.env.env
        for layer in layers(self.env):
            for space in vars(layer).values():
                if isinstance(space, Space):
                    space.seed(0)  # gives it a generator, which is then handled like any other
        with borrowed_globals(0):
            self.env.reset(seed=0)  # so that the first episode finds it as every later one does
        self._generators = generators_in(self.env)
        self.twin = Twin(self.env, factory) if n_exec else None
        self.uses_globals = uses_globals
        first_action = int(self.env.action_space.start)  # type: ignore[attr-defined]
        self._real = _Driver(self.env, self.real, task, first_action)
        self._simulated = _Driver(self.twin.env if self.twin else self.env, self.simulated, task, first_action)
        self.cursor.python_restart = self._restart_twin

    def reset(self, episode: int) -> Situation:
        self._begin(episode)
        key = self.real.rng.key % 2**63
        seed_globals(key)
        for number, generator in enumerate(self._generators):
            reseed(generator, key + number)
        observation, info = self.env.reset(seed=key % 2**32)
        self._generators = generators_in(self.env)  # a reset may make new ones, unseeded or always seeded alike
        for number, generator in enumerate(self._generators):
            reseed(generator, key + 1001 + number)
        self._real.see(observation, info, None)
        if self.twin:
            self.twin.begin(self.simulated.rng.key % 2**63, self._generators)
        return self._arrive()

    def step(self, action: int) -> Situation:
        if self.uses_globals:
            seed_globals(self.real.rng.key % 2**63 + 1 + self.real.at.timestep)
        self._move(action)
        if self.twin:
            self.twin.fall_behind()
        if not math.isfinite(sum(self.real.at.reward.tolist())):
            raise InputError(f"Rewards must be finite; the environment gave {self.real.at.reward.tolist()}.")
        return self._arrive()

    def _arrive(self) -> Situation:
        if self.uses_globals:
            seed_globals(self.simulated.rng.key % 2**63 + 1 + self.real.at.timestep)
        self._real.observation = frozen(self._real.observation)
        return self.situation(self.real)

    def _restart_twin(self, _: int) -> None:
        assert self.twin is not None
        self.twin.restart()
        self._simulated.observation, self._simulated.actions = self._real.observation, self._real.actions

    def view(self, walker: Walker) -> tuple[Any, tuple[int, ...]]:
        if walker is self.real:
            return self._real.observation, self._real.actions
        return frozen(self._simulated.observation), self._simulated.actions

    def close(self) -> None:
        self.env.close()
