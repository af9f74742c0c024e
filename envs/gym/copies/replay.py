"""Simulates an environment that cannot be copied: a second instance replays the real episode, then goes its own way."""

import copy
from collections.abc import Callable
from typing import Any

from ....core.errors import InputError
from ....core.seeding import borrowed_globals, seed_globals
from .copying import generators_in, reseed
from .instance import Instance
from .twin import Env, layers

REMEDY = (
    "Give it snapshot() and restore(snapshot) methods that save and set all of its state, "
    "or train the learners on real episodes alone with --n-exec 0."
)
NOTE = (
    "The environment cannot be copied, so each execution first replays the real episode on a second instance. That "
    "takes time, but none of the budget. Luck that a native engine draws by itself would repeat, and so be foretold."
)


class Replay:
    """It has the methods of a `Twin`. `is_present` says whether an observation is the real one."""

    restorable: tuple[()] = ()

    def __init__(self, build: Callable[[], Env], uses_globals: bool, is_present: Callable[[Any], bool]) -> None:
        self.instance, self.uses_globals, self.is_present = Instance(build), uses_globals, is_present
        self.stepper, self.layers = self.instance.env, layers(self.instance.env)
        if self.stepper.render_mode == "human":
            self.stepper.unwrapped.render_mode = None
        self.episode = self._luck = 0  # the real episode's key, and the last of its own
        self.actions: list[Any] = []

    def begin(self, key: int, generators: list[Any]) -> None:
        self._luck = key

    def fall_behind(self, action: Any) -> None:
        self.actions.append(action)

    def restart(self) -> None:
        with borrowed_globals(0):
            observation = self.instance.reset(self.episode)[0]
            for timestep, action in enumerate(self.actions):
                if self.uses_globals:
                    seed_globals(self.episode + 1 + timestep)
                observation = self.stepper.step(copy.copy(action))[0]
        if not self.is_present(observation):
            raise InputError(
                "The environment cannot be copied, and a second instance that is given the same seed and actions does "
                f"not arrive where the real one is. {REMEDY}"
            )
        for generator in generators_in(self.stepper):
            self._luck += 1
            reseed(generator, self._luck)
