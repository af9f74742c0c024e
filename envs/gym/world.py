"""Runs a Python Gymnasium environment, and its twin for simulation, behind the compiled cursor's callbacks."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.wrappers import OrderEnforcing

from ...core.errors import InputError
from ...core.native.compiled import bound
from ...core.seeding import borrowed_globals, seed_globals
from ..dynamics.cursor import ENDED, SINGLE, Walker
from ..dynamics.rewards import as_typed
from ..dynamics.task import Situation, Task, frozen
from ..dynamics.world import Cautions, World
from .copying import generators_in, reseed
from .factory import Factory
from .masks import Masks
from .twin import Env, Twin, layers

_FLOAT32, _FLOAT64, _INT64 = map(np.dtype, (np.float32, np.float64, np.int64))
_PLAIN = {float, int, bool, np.float64, np.int64}


class _Driver:
    """Steps one environment and writes what comes back to a position."""

    def __init__(self, own_layers: list[Env], walker: Walker, task: Task, masks: Masks, first_action: int) -> None:
        self.env: Any = own_layers[0]
        self.layers, self.masks, self.always_masked = own_layers, masks, masks.beyond_info
        self.at, self.horizon = walker.at, task.horizon
        self.reward, self.objectives = walker.at.reward, len(task.objectives)
        self.all_actions = self.actions = tuple(range(task.n_actions))
        self.write = walker.at.write_observation
        self.observation: Any = None
        self.flags: int | None = None  # of the last step; None after a reset
        self.first_action = first_action
        walker.in_python, walker.python_step = True, self.step

    def step(self, action: int) -> int:
        observation, reward, terminated, truncated, info = self.env.step(action + self.first_action)
        flags = ENDED if terminated or truncated else 0
        try:
            if type(reward) not in _PLAIN:
                dtype = getattr(reward, "dtype", None)
                if dtype is _FLOAT32:
                    flags |= SINGLE
                elif dtype is not _FLOAT64 and dtype is not _INT64:
                    reward = as_typed(reward)
            if self.objectives > 1 and len(reward) != self.objectives:  # NumPy would spread a single number
                raise ValueError
            self.reward[...] = reward
        except (TypeError, ValueError):
            raise InputError(f"Every reward must have {self.objectives} number(s); got {reward!r}.") from None
        self.see(observation, info, flags)
        return flags

    def see(self, observation: Any, info: Mapping[str, Any], flags: int | None) -> None:
        self.observation = observation
        self.flags = flags
        try:
            self.write(observation)
        except (TypeError, ValueError, LookupError):
            raise InputError(f"The observation {observation!r} does not fit {self.env.observation_space}.") from None
        if self.always_masked or "action_mask" in info:
            if not self.is_last():
                self.allow(self.masks.legal(self.layers, observation, info))
        elif self.actions is not self.all_actions:
            self.allow(self.all_actions)

    def is_last(self) -> bool:
        """During a step: whether it ends the episode."""
        return self.flags is not None and (self.flags & ENDED != 0 or self.at.timestep + 1 >= self.horizon)

    def allow(self, actions: tuple[int, ...]) -> None:
        self.actions = actions
        self.at.write_actions(actions)


class GymWorld(World):
    def __init__(
        self,
        task: Task,
        seed: int,
        n_exec: int,
        factory: Factory,
        uses_globals: bool,
        review: Callable[["GymWorld"], Cautions],
    ) -> None:
        super().__init__(task, seed, n_exec)
        self._review = review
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
        self.masks = Masks(self.env)
        self._real = _Driver(layers(self.env), self.real, task, self.masks, first_action)
        simulated = self.twin.layers if self.twin else layers(self.env)
        self._simulated = _Driver(simulated, self.simulated, task, self.masks, first_action)
        self.cursor.python_restart = self._restart_twin
        for walker, driver in ((self.real, self._real), (self.simulated, self._simulated)):
            walker.low, walker.high = task.layout.bounds
            walker.strayed = partial(self._strayed, driver)
        self._watch_start = bound(Walker.watch_observation, self.real)
        if self.masks.unread:
            self.cautions["masks"] = (
                f"Illegal actions may be played: {self.masks.unread} is not read, as it does not give one entry for "
                "each of the actions that agents see. Give the outermost wrapper an action_masks() method."
            )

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
        self._watch_start()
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

    def _strayed(self, driver: _Driver, _: int) -> None:
        if not driver.is_last() or not np.isfinite(driver.at.observation).all():  # no agent acts on the last one
            self.inspect(driver.observation)

    def inspect(self, observation: Any) -> None:
        if misfit := self.task.layout.misfit(observation):
            self.cautions.setdefault(
                "observations",
                f"{self.task.layout.describe(observation, misfit)} Agents may misread it, and learners then stay at "
                "the random level. Mend the observation or observation_space.",
            )
            self.real.low = self.simulated.low = np.zeros(0)  # once is enough

    def rewind_simulator(self, key: int) -> None:
        """From here on, simulated luck depends on `key` alone."""
        assert self.twin is not None
        seed_globals(key)
        self.twin.begin(key, self._generators)

    def review(self) -> None:
        self.cautions |= self._review(self)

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
