"""Runs a Python Gymnasium environment, and its twin for simulation, behind the compiled cursor's callbacks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from ...core.errors import InputError
from ...core.native.compiled import bound
from ...core.native.structs import weakly
from ...core.seeding import borrowed_globals, seed_globals
from ..dynamics.cursor import ENDED, SINGLE, Walker
from ..dynamics.joint_masks import JointMask, Unnumbered
from ..dynamics.rewards import as_typed
from ..dynamics.task import Situation, Task, frozen
from ..dynamics.world import Cautions, World
from .copies.constants import Constants
from .copies.instance import Instance
from .copies.replay import Replay
from .copies.twin import Env, Twin, layers
from .factory import Factory
from .masks import Masks, NoneLegal
from .spares import Spares

_FLOAT32, _FLOAT64, _INT64 = map(np.dtype, (np.float32, np.float64, np.int64))
_PLAIN = {float, int, bool, np.float64, np.int64}
_GIVEN = -1
BOX_MASK = (
    "Agents that take the whole box of actions are not shown its mask, unless they have a head for each part, as "
    "esr-ppo has. Where one picks a masked choice, a legal one is played in its place."
)


class _Driver:
    """Steps one environment and writes what comes back to a position."""

    def __init__(self, stepper: Any, own_layers: list[Env], walker: Walker, task: Task, masks: Masks) -> None:
        assert task.actions is not None
        self.stepper, self.space = stepper, task.observation_space
        self.layers, self.masks, self.always_masked = own_layers, masks, masks.beyond_info
        self.at, self.horizon = walker.at, task.horizon
        self.reward, self.objectives = walker.at.reward, len(task.objectives)
        self.all_actions = self.actions = tuple(range(task.n_actions))
        self.legal_values: JointMask | None = None  # the mask, if actions are not numbered
        self.is_masked, self.shows_mask = False, task.factored
        self.info: Mapping[str, Any] = {}
        self.write = walker.at.write_observation
        self.observation: Any = None
        self.flags: int | None = None  # of the last step; None after a reset
        self.first_action = int(task.actions.low[0])
        self.own = None if isinstance(task.actions.space, Discrete) else task.actions.own
        self.given: Any = None
        self.is_stuck = False  # it has ended an episode for want of a legal action
        walker.in_python, walker.python_step = True, self.step

    def numbered(self, action: Any) -> int:
        """Compiled code passes only numbers on, so an array waits here."""
        self.given = action
        return _GIVEN if type(action) is np.ndarray else action

    def step(self, action: int) -> int:
        if self.own:
            own = self.own(self.given if action == _GIVEN else action, self.legal_values)
        else:
            own = action + self.first_action
        observation, reward, terminated, truncated, info = self.stepper.step(own)
        flags = ENDED if terminated or truncated else 0
        self.at.terminated = terminated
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
        try:
            self.see(observation, info, flags)
        except NoneLegal:
            self.is_stuck = True
            return flags | ENDED
        return flags

    def see(self, observation: Any, info: Mapping[str, Any], flags: int | None) -> None:
        self.observation = observation
        self.flags = flags
        self.info = info
        try:
            self.write(observation)
        except (TypeError, ValueError, LookupError):
            raise InputError(f"The observation {observation!r} does not fit {self.space}.") from None
        if self.always_masked or "action_mask" in info or "action_masks" in info:
            if self.is_last():
                return
            self.is_masked = True
            if self.all_actions:
                self.allow(self.masks.legal(self.layers, observation, info))
            else:
                self.legal_values = self.masks.legal_values(self.layers, observation, info)
                if self.shows_mask:
                    self.actions = Unnumbered.masked_by(self.legal_values)
        elif self.is_masked:
            self.is_masked, self.legal_values = False, None
            self.allow(self.all_actions)

    def is_last(self) -> bool:
        """During a step: whether it ends the episode."""
        return self.flags is not None and (self.flags & ENDED != 0 or self.at.timestep + 1 >= self.horizon)

    def allow(self, actions: tuple[int, ...]) -> None:
        self.actions = actions
        self.at.write_actions(actions)


@dataclass
class Handling:
    """What trials have shown of how an environment must be run."""

    uses_globals: bool | None  # whether its steps draw from the global generators; None if that is not known
    constants: Constants | None = None
    replays: bool = False  # in place of copying
    has_noted_box_mask: bool = False


class GymWorld(World):
    def __init__(
        self,
        task: Task,
        seed: int,
        n_exec: int,
        factory: Factory,
        handling: Handling,
        review: Callable[["GymWorld"], Cautions],
        spares: Spares | None,
        masks: type[Masks] = Masks,
    ) -> None:
        super().__init__(task, seed, n_exec)
        self._review, self._instance, self.uses_globals = (
            review,
            Instance(spares.take if spares else factory),
            handling.uses_globals,
        )
        self._spares, self._handling = spares, handling
        self.env = self._instance.env
        self.masks = masks(self.env, task.actions)
        self._real = _Driver(self.env, layers(self.env), self.real, task, self.masks)
        self.twin: Twin | Replay | None = None
        if n_exec and handling.replays:
            self.twin = Replay(factory, self.uses_globals is not False, weakly(self._is_present))
        elif n_exec:
            self.twin = Twin(self.env, factory, handling.constants or Constants(), self.uses_globals is not False)
        simulated = (self.twin.stepper, self.twin.layers) if self.twin else (self.env, layers(self.env))
        self._simulated = _Driver(*simulated, self.simulated, task, self.masks)
        self.cursor.python_restart = self._restart_twin
        for walker, driver in ((self.real, self._real), (self.simulated, self._simulated)):
            walker.low, walker.high = task.layout.bounds
            walker.strayed = partial(self._strayed, driver)
        self._watch_start = bound(Walker.watch_observation, self.real)
        self.cautions = self.masks.cautions  # which it adds to as it reads

    @property
    def is_stuck(self) -> bool:
        """Whether it has ended an episode for want of a legal action."""
        return self._real.is_stuck

    @property
    def masks_a_box(self) -> bool:
        return self.masks.has_read and self.task.box is not None

    def env_action(self, action: Any) -> Any:
        """What the real environment would be given for this action now."""
        assert self.task.actions is not None
        return self.task.actions.own(action, self._real.legal_values)

    def reset(self, episode: int) -> Situation:
        self._begin(episode)
        self._real.see(*self._instance.reset(self.real.rng.key % 2**63), None)
        self._watch_start()
        if self.twin:
            self.twin.begin(self.simulated.rng.key % 2**63, self._instance.generators)
        if isinstance(self.twin, Replay):
            self.twin.episode, self.twin.actions = self.real.rng.key % 2**63, []
        return self._arrive()

    def step(self, action: Any) -> Situation:
        luck, number = self.real.rng.key % 2**63 + 1 + self.real.at.timestep, self._real.numbered(action)
        played = self.env_action(action) if type(self.twin) is Replay else None
        if self.uses_globals:
            seed_globals(luck)
        if self.uses_globals is None:
            with borrowed_globals(luck):  # which changes nothing if it does not use them
                self._move(number)
        else:
            self._move(number)
        if self.twin:
            self.twin.fall_behind(played)
        if not math.isfinite(sum(self.real.at.reward.tolist())):
            raise InputError(f"Rewards must be finite; the environment gave {self.real.at.reward.tolist()}.")
        return self._arrive()

    def simulate(self, action: Any) -> Situation:
        return self._now(self._simulate(self._simulated.numbered(action)))

    def _is_present(self, observation: Any) -> bool:
        self._simulated.write(observation)
        return np.array_equal(self.simulated.at.observation, self.real.at.observation, equal_nan=True)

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
        self.twin.begin(key, self._instance.generators)

    @property
    def info(self) -> Mapping[str, Any]:
        """Of the last real step or reset."""
        return self._real.info

    def review(self) -> None:
        if self.masks_a_box and not self.task.factored and not self._handling.has_noted_box_mask:
            self.cautions["box mask"] = BOX_MASK
        if self._real.is_stuck:
            self.cautions["stuck"] = (
                "Some episodes were ended where the mask left no legal action, though the environment had not ended "
                "them. Any reward that would have followed is missed."
            )
        self.cautions |= self._review(self)

    def _restart_twin(self, _: int) -> None:
        assert self.twin is not None
        self.twin.restart()
        real, simulated = self._real, self._simulated
        simulated.observation, simulated.actions = real.observation, real.actions
        simulated.is_masked, simulated.legal_values = real.is_masked, real.legal_values

    def view(self, walker: Walker) -> tuple[Any, tuple[int, ...]]:
        if walker is self.real:
            return self._real.observation, self._real.actions
        return frozen(self._simulated.observation), self._simulated.actions

    def close(self) -> None:
        self._spares.give_back(self.env) if self._spares else self.env.close()
        if isinstance(self.twin, Replay):
            self.twin.stepper.close()
