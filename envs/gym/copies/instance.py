"""One instance of an environment, whose every episode depends on a key alone."""

import warnings
from collections.abc import Callable
from typing import Any

from gymnasium import Space
from gymnasium.wrappers import OrderEnforcing

from ....core.seeding import borrowed_globals, seed_globals
from .constants import plain_containers
from .copying import generators_in, reseed
from .twin import Env, layers


class Instance:
    def __init__(self, build: Callable[[], Env]) -> None:
        self.env = build()
        if type(self.env) is OrderEnforcing:  # it costs time at each step, and the order here is always right
            self.env = self.env.env
        for layer in layers(self.env):
            for space in vars(layer).values():
                if isinstance(space, Space):
                    space.seed(0)  # gives it a generator, which is then handled like any other
        with borrowed_globals(0), warnings.catch_warnings(action="ignore"):
            self.env.reset(seed=0)  # so that the first episode finds it as every later one does
        self._plain = [value for _, value in plain_containers(layers(self.env))]  # slow to search, and in vain
        self.generators = generators_in(self.env, self._plain)

    def reset(self, key: int) -> tuple[Any, dict[str, Any]]:
        seed_globals(key)
        self.reseed(key)
        result = self.env.reset(seed=key % 2**32)
        # A reset may make new generators, unseeded or always seeded alike.
        self.generators = generators_in(self.env, self._plain)
        self.reseed(key + 1001)
        return result

    def reseed(self, key: int) -> None:
        for number, generator in enumerate(self.generators):
            reseed(generator, key + number)
