"""The environment that simulation steps: put back to the real present for each execution, with luck of its own."""

import contextlib
import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from ....core.seeding import global_states, set_global_states
from .constants import Constants, Keeper
from .copying import Copier, changeable, generators_in, is_constant, luck_setter, reseed, uncopyable_in

Env = gymnasium.Env[Any, Any]


def layers(env: Env) -> list[Env]:
    """The wrappers from the outside in, then the environment itself."""
    return [env, *layers(env.env)] if isinstance(env, gymnasium.Wrapper) else [env]


def snapshot_depths(env: Env) -> list[int]:
    """Of the layers that have `snapshot` and `restore` of their own, from the inside out."""

    def offers(layer: Env, name: str) -> bool:
        return callable(vars(layer).get(name) or getattr(type(layer), name, None))

    return [depth for depth, layer in enumerate(layers(env)) if offers(layer, "snapshot") and offers(layer, "restore")][
        ::-1
    ]


class Twin:
    """Each layer is copied attribute by attribute, and then restored from its snapshot if it offers one.

    The environment itself is a second instance instead if it offers one, or if a wrapper does and it cannot be copied.
    """

    def __init__(self, real: Env, build: Callable[[], Env], constants: Constants, uses_globals: bool) -> None:
        self._key = self._made = 0
        self._generators: dict[int, tuple[Any, Any]] = {}  # by id: the real one, kept alive, and its stand-in
        self._copier = Copier(self._generator)
        self._pairs = [(layer, object.__new__(type(layer))) for layer in layers(real)]
        depths = snapshot_depths(real)
        is_own = depths and (depths[0] == len(self._pairs) - 1 or uncopyable_in(real.unwrapped))
        self._own: Any = build().unwrapped if is_own else None
        self._own_generators: list[Any] = []
        self._memo = {id(layer): twin for layer, twin in self._pairs}
        if self._own is not None:
            self._own.render_mode = None
            self._memo[id(self._pairs.pop()[0])] = self._own
        self._present: list[tuple[dict[str, Any], dict[str, Any], list[str]]] | None = None
        self.layers: list[Env] = [self._memo[id(layer)] for layer in layers(real)]
        self.restorable: list[tuple[Any, Any]] = [(layers(real)[depth], self.layers[depth]) for depth in depths]
        self._copier.shared = frozenset() if depths else constants.arrays  # a `restore` may write to what it is given
        self._keepers = {name: Keeper(self._copier) for name in constants.containers}
        self._constants: dict[str, Any] = {}  # tuples that were found to need no copy, by the attribute's name
        self._uses_globals = uses_globals
        self._rewinds: list[Callable[[], None]] = []  # to the luck with which this execution began
        self._taken: list[Any] = []
        self.stepper: Any = self if self._copier.shared else self.layers[0]

    def begin(self, key: int, generators: list[Any]) -> None:
        """Start an episode's simulated luck. `generators` are the real environment's."""
        known, self._generators = self._generators, {}
        for number, real in enumerate(generators):
            self._generators[id(real)] = known.get(id(real)) or (real, _blank(real))
            reseed(self._generators[id(real)][1], key + number)
        self._key, self._made, self._present = key, len(generators), None
        if self._own is not None:
            self._own.reset(seed=key % 2**32)
            self._own_generators = generators_in(self._own)
            self._reseed()

    def fall_behind(self, action: Any) -> None:
        """The real environment has taken this action."""
        self._present = None

    def restart(self) -> None:
        if self._present is None:
            self._present = [self._take_in(real, twin) for real, twin in self._pairs]
        memo, copied, keepers = self._memo.copy(), self._copier.copy, self._keepers
        for twin, state, names in self._present:
            twin.clear()
            twin.update(state)
            for name in names:
                twin[name] = (keepers[name].copy if name in keepers else copied)(state[name], memo)
        if self.restorable:
            for real, restored in self.restorable:
                restored.restore(copied(real.snapshot(), memo))
            self._reseed()  # a snapshot may have held the state of a generator
        elif self._copier.shared:
            self._taken, self._rewinds = [], [luck_setter(stand_in) for _, stand_in in self._generators.values()]
            self._rewinds += [partial(set_global_states, global_states())] if self._uses_globals else []

    def step(self, action: Any) -> Any:
        """A step that fails may have written to a shared array. Then the execution is played again, on full copies."""
        if self._copier.shared:
            self._taken.append(copy.copy(action))
            with contextlib.suppress(Exception):
                return self.layers[0].step(action)
            self._copier.shared = frozenset()
            self.restart()
            for rewind in self._rewinds:
                rewind()
            *earlier, action = self._taken
            for each in earlier:
                self.layers[0].step(each)
        return self.layers[0].step(action)

    def _reseed(self) -> None:
        for generator in (
            [stand_in for _, stand_in in self._generators.values()] if self._own is None else self._own_generators
        ):
            self._made += 1
            reseed(generator, self._key + self._made)

    def _take_in(self, real: Env, twin: Env) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
        """The twin's attributes, what they should be now, and which of those each execution needs a new copy of."""
        state, names = vars(real).copy(), []
        for name in changeable(real):
            value = state[name]
            known = self._copier.spaces.get(id(value)) or self._generators.get(id(value))
            if known or id(value) in self._memo:
                state[name] = known[1] if known else self._memo[id(value)]
            elif value is self._constants.get(name):
                continue
            elif type(value) is tuple and name not in self._keepers and is_constant(value):
                self._constants[name] = value
            else:
                names.append(name)
        if state.get("render_mode") == "human":
            state["render_mode"] = None
        return vars(twin), state, names

    def _generator(self, real: Any) -> Any:
        """The stand-in for one of the real generators. It runs on from execution to execution."""
        if id(real) not in self._generators:
            self._made += 1
            fresh = _blank(real)
            reseed(fresh, self._key + self._made)
            self._generators[id(real)] = real, fresh
        return self._generators[id(real)][1]


def _blank(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return np.random.Generator(type(generator.bit_generator)(0))
    return copy.deepcopy(generator)
