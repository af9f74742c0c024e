"""Faithful copies of Python environments.

`copy.deepcopy` will not do. EzPickle makes it return an environment at its initial state; renderers make it raise;
and where it works it also copies the random generators, so that the copy foretells the original.
"""

import copy
import enum
import functools
import hashlib
import operator
import random
import sys
import types
from collections import deque
from collections.abc import Callable, Collection, Iterable
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import EzPickle

from ....core.modules import module_of
from ....core.seeding import global_marks

_ATOMS = {
    *(type(None), bool, int, float, complex, str, bytes, range, frozenset, type),
    *(types.FunctionType, types.ModuleType, EnvSpec),
    *np.sctypeDict.values(),
} - {np.void}
_FIXED = {"P", "initial_state_distrib", "metadata", "_saved_kwargs", "_ezpickle_args", "_ezpickle_kwargs"}
_SHARED_LIBRARIES = ("pygame", "pyglet", "matplotlib", "logging", "scipy.stats")
GLOBAL_GENERATORS = {id(np.random.mtrand._rand), id(random._inst)}
_LEAVES = _ATOMS | {np.ndarray}
_holds_objects = operator.attrgetter("dtype.hasobject")
_by_type: Callable[[Callable[[type], bool]], Callable[[type], bool]] = functools.lru_cache(1024)
Memo = dict[int, Any]
Kind = tuple[tuple[int, ...], np.dtype[Any]]  # of an array


@_by_type
def _is_generator(kind: type) -> bool:
    torch = sys.modules.get("torch")
    return issubclass(
        kind, (np.random.Generator, np.random.RandomState, random.Random, *([torch.Generator] if torch else []))
    )


def reseed(generator: Any, key: int) -> None:
    """Reseed in place, so that every holder of the generator follows."""
    if isinstance(generator, np.random.Generator) and type(generator.bit_generator) is np.random.PCG64:
        bits = int.from_bytes(hashlib.sha256(str(key).encode()).digest())  # a tenth of the time that seeding takes
        state: Any = {"state": bits >> 128, "inc": bits % 2**128 | 1}
        generator.bit_generator.state = {"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0}
    elif isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(key).state
    else:
        (getattr(generator, "manual_seed", None) or generator.seed)(key % 2**32)


def luck_setter(generator: Any) -> Callable[[], Any]:
    """A function that puts the generator back to where it is now."""
    if isinstance(generator, np.random.Generator):
        return functools.partial(setattr, generator.bit_generator, "state", generator.bit_generator.state)
    if isinstance(generator, random.Random):
        return functools.partial(generator.setstate, generator.getstate())
    return functools.partial(generator.set_state, generator.get_state())


@_by_type
def _is_shared(kind: type) -> bool:
    return issubclass(kind, enum.Enum | type) or module_of(kind).startswith(_SHARED_LIBRARIES)


@_by_type
def _copies_lazily(kind: type) -> bool:
    """From version 3, pandas copies a table's data when it is first written to."""
    pandas = sys.modules.get("pandas")
    return (
        pandas is not None and kind in (pandas.DataFrame, pandas.Series) and int(pandas.__version__.split(".")[0]) > 2
    )


def _read_only(array: np.ndarray) -> np.ndarray:
    return np.asarray(array.data.toreadonly()) if array.dtype.kind in "biufc" else array.copy()


def _has_plain_state(value: Any) -> bool:
    """Whether its `__dict__` is all there is to it."""
    kind = type(value)
    if isinstance(value, gymnasium.Env | EzPickle):
        return True
    custom = hasattr(kind, "__deepcopy__") or hasattr(kind, "__setstate__") or getattr(kind, "__slots__", None)
    return hasattr(value, "__dict__") and kind.__new__ is object.__new__ and not custom


def generators_in(value: Any, but: Iterable[Any] = ()) -> list[Any]:
    """Every random generator that the value holds, in a fixed order, but for the global ones and those in `but`."""
    found: list[Any] = []
    _find([value], _is_generator, _LEAVES, {*GLOBAL_GENERATORS, *map(id, but)}, found)
    return found


def arrays_in(value: Any) -> list[np.ndarray]:
    found: list[np.ndarray] = []
    _find([value], lambda kind: kind is np.ndarray, _ATOMS, set(), found)
    return found


def luck_of(value: Any) -> list[Any]:
    """It changes whenever one of the value's generators is drawn from, or a global one."""
    own = [
        generator.bit_generator.state if isinstance(generator, np.random.Generator) else cloudpickle.dumps(generator)
        for generator in generators_in(value)
    ]
    return [repr(own), global_marks()]


def _find(
    values: Iterable[Any], wanted: Callable[[type], bool], leaves: set[Any], seen: set[int], found: list[Any]
) -> None:
    for value in values:
        kind = type(value)
        if kind in leaves or id(value) in seen:
            continue
        seen.add(id(value))
        if wanted(kind):
            found.append(value)
        else:
            _find(_held_by(value), wanted, leaves, seen, found)


def _held_by(value: Any) -> Iterable[Any]:
    if isinstance(value, (list, tuple, deque)):
        return value
    if isinstance(value, dict):
        return value.values()
    if isinstance(value, (types.MethodType, types.BuiltinMethodType)):
        return [value.__self__]
    if _is_shared(type(value)):
        return [getattr(value, "random_state", None)]
    return [item for name, item in getattr(value, "__dict__", {}).items() if name not in _FIXED]


class Copier:
    """Copies objects attribute by attribute. `generator` gives the copy's stand-in for each generator it meets."""

    def __init__(self, generator: Callable[[Any], Any]) -> None:
        self.generator = generator
        self.spaces: dict[int, tuple[Any, Any]] = {}  # a space changes only in its generator, so it is copied once
        self.uncopyable: set[type] = set()  # shared instead; the checks before a study show whether that does harm
        self.shared: frozenset[Kind] = frozenset()  # arrays that a copy gets a read-only view of

    def copy(self, value: Any, memo: Memo) -> Any:
        kind = type(value)
        if kind in _ATOMS:
            return value
        if id(value) in memo:
            return memo[id(value)]
        result: Any
        if kind is np.ndarray and not value.dtype.hasobject:
            result = _read_only(value) if self.shared and (value.shape, value.dtype) in self.shared else value.copy()
        elif kind is set and is_constant(tuple(value)):
            result = set(value)
        elif kind is list:
            result = memo[id(value)] = []
            result += self.copy_each(value, memo)
        elif kind is dict:
            result = memo[id(value)] = {}
            result.update(zip(value, self.copy_each(value.values(), memo)))
        elif kind is tuple:
            result = tuple(self.copy_each(value, memo))
        else:
            result = self.copy_object(value, kind, memo)
        memo[id(value)] = result
        return result

    def copy_each(self, items: Collection[Any], memo: Memo) -> Iterable[Any]:
        """This runs for every execution, so the commonest cases avoid a call per item."""
        kinds = set(map(type, items))
        if kinds <= _ATOMS:
            return items
        if kinds == {np.ndarray} and not self.shared and not any(map(_holds_objects, items)):
            return map(memo.setdefault, map(id, items), map(np.ndarray.copy, items))
        return [self.copy(item, memo) for item in items]

    def copy_object(self, value: Any, kind: Any, memo: Memo) -> Any:
        if id(value) in self.spaces:
            return self.spaces[id(value)][1]
        if _is_generator(kind):
            return value if id(value) in GLOBAL_GENERATORS else self.generator(value)
        if isinstance(value, gymnasium.Space):
            twin = copy.deepcopy(value, self.stand_ins(value, {}))
            self.spaces[id(value)] = value, twin
            return twin
        if isinstance(value, types.MethodType):
            return types.MethodType(value.__func__, self.copy(value.__self__, memo))
        if isinstance(value, types.BuiltinMethodType) and _is_generator(type(value.__self__)):
            return getattr(self.copy(value.__self__, memo), value.__name__)
        if kind in self.uncopyable or (_is_shared(kind) and not generators_in(value)):
            return value
        if _copies_lazily(kind):
            return value.copy(deep=False)
        if _has_plain_state(value):
            twin = memo[id(value)] = object.__new__(kind)
            state = vars(twin)
            state.update(vars(value))
            for name in changeable(value):
                state[name] = self.copy(state[name], memo)
            return twin
        try:
            return copy.deepcopy(value, self.stand_ins(value, memo))
        except Exception:
            self.uncopyable.add(kind)
            return value

    def stand_ins(self, value: Any, memo: Memo) -> Memo:
        memo.update({id(generator): self.generator(generator) for generator in generators_in(value)})
        return memo


def changeable(value: Any) -> list[str]:
    """The attributes that a copy must not share."""
    state = vars(value)
    return _changeable(isinstance(value, gymnasium.Env), tuple(state), tuple(map(type, state.values())))


@functools.lru_cache(256)
def _changeable(is_env: bool, names: tuple[str, ...], kinds: tuple[type, ...]) -> list[str]:
    return [name for name, kind in zip(names, kinds) if kind not in _ATOMS and not (is_env and name in _FIXED)]


def is_constant(value: Any) -> bool:
    return type(value) in _ATOMS or (type(value) is tuple and all(map(is_constant, value)))


def independent_copy(env: Any) -> Any:
    return Copier(copy.deepcopy).copy(env, {})


def uncopyable_in(env: Any) -> set[type]:
    copier = Copier(copy.deepcopy)
    copier.shared = frozenset((array.shape, array.dtype) for array in arrays_in(env))
    copier.copy(env, {})
    return copier.uncopyable
