"""Looks through all that an object holds: for a digest of its state, its generators, and what cannot be copied."""

import hashlib
import pickle
import random
import sys
import types
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..agents.interface import Agent
from ..core.native.streams import Stream
from ..core.native.structs import Struct
from ..envs.dynamics.cursor import Cursor
from ..envs.dynamics.task import Task
from ..envs.utility.utility import Utility

# `copy.deepcopy` shares these too.
_SHARED = (type, types.FunctionType, types.BuiltinFunctionType, types.CodeType, weakref.ref, property, Task, Utility)
_NOTHING = (tuple, ())
SMALL = 1000  # numbers in an array that is quicker to copy than to hash apart


class Inventory(pickle.Pickler):
    """Pickle's walk is quick, and knows every library's objects. Its bytes are hashed and dropped, never loaded."""

    def __init__(self, thing: Any, owner: Agent | None = None) -> None:
        """`owner` is the agent whose attribute this is. References back to it are not followed."""
        hashing = hashlib.sha1(usedforsecurity=False)
        super().__init__(types.SimpleNamespace(write=hashing.update), protocol=5)
        self.owner = owner
        self.generators: list[Any] = []  # their states are left out of the digest
        self.agents: list[Agent] = []
        self.shared: list[Any] = []  # modules, which a copy should refer to as they are
        self.results: list[Any] = []  # tensors that autograd made, which can be copied only once they are detached
        self.can_be_copied = True
        self.has_hidden_links = False  # closures or weak references, which a copy would share with the original
        self._torch = sys.modules.get("torch")
        try:
            self.dump(thing)
        except (RecursionError, pickle.PicklingError):
            self.can_be_copied = False
        self.digest = hashing.digest()
        self.clear_memo()

    def reducer_override(self, thing: Any) -> Any:
        """Called for all but plain numbers, text and containers."""
        kind = type(thing)
        if kind is np.ndarray and thing.size < SMALL and not thing.dtype.hasobject:  # replay buffers hold many
            return _holding, (thing.tobytes(),)
        if thing is tuple or thing is _holding:
            return NotImplemented
        if isinstance(thing, tuple) and not hasattr(thing, "__dict__"):
            return _holding, tuple(thing)
        if isinstance(thing, np.number | np.bool_):
            return _holding, (thing.item(),)
        if thing is self.owner or isinstance(thing, (*_SHARED, Cursor)):  # a cursor is the trainer's
            self.has_hidden_links |= bool(getattr(thing, "__closure__", None)) or kind is weakref.ref
            return _NOTHING
        if isinstance(thing, types.ModuleType):
            self.shared.append(thing)
            return _NOTHING
        if isinstance(thing, np.ndarray):
            return _of_array(thing)
        if self._is_generator(thing):
            self.generators.append(thing)
            self.can_be_copied &= not isinstance(thing, Stream)
            return _NOTHING
        if self._torch and isinstance(thing, self._torch.Tensor):
            return self._of_tensor(thing)
        if isinstance(thing, Struct):  # compiled code's own: its arrays are scratch space as well as state
            self.can_be_copied = False
            return _with_parts([part for part in vars(thing).values() if isinstance(part, Struct)])
        if isinstance(thing, Agent):
            self.agents.append(thing)
            return _with_parts(dict(vars(thing)))
        return self._of_other(thing)

    def _is_generator(self, thing: Any) -> bool:
        if isinstance(thing, np.random.Generator | np.random.RandomState | Stream) or type(thing) is random.Random:
            return True
        return self._torch is not None and isinstance(thing, self._torch.Generator)

    def _of_tensor(self, tensor: Any) -> Any:
        if not tensor.is_leaf:
            self.results.append(tensor)
        try:
            return _of_array(tensor.detach().cpu().numpy())
        except (TypeError, RuntimeError, ValueError):  # sparse, or of a type that NumPy lacks
            return _with_parts(str(tensor))

    def _of_other(self, thing: Any) -> Any:
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:  # a file, a lock, a handle of another library
            self.can_be_copied &= hasattr(thing, "__deepcopy__")
            return _NOTHING
        if isinstance(reduced, str):  # the name of a global
            return _NOTHING
        _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        return _with_parts((arguments, state, list(items or ()), list(pairs or ())))


def _holding(*parts: Any) -> None:
    """Stands for an object in the pickle, which is never loaded."""


def _with_parts(parts: Any) -> tuple[Any, ...]:
    """As an object's state, the parts may refer back to the object."""
    return _holding, (), parts


def _of_array(array: np.ndarray) -> tuple[Any, ...]:
    if array.dtype.hasobject:
        return _with_parts(array.tolist())
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return _with_parts((array.shape, hashlib.sha1(data.data, usedforsecurity=False).digest()))


def reseed(generators: list[Any], key: int) -> None:
    """In place, as other objects may refer to them."""
    for generator, seed in zip(generators, np.random.default_rng(key).integers(2**63, size=len(generators)).tolist()):
        if isinstance(generator, Stream):
            generator.key, generator.draws = seed, 0
        elif isinstance(generator, np.random.Generator):
            generator.bit_generator.state = type(generator.bit_generator)(seed).state
        elif isinstance(generator, np.random.RandomState | random.Random):
            generator.seed(seed % 2**32)
        else:
            generator.manual_seed(seed)


@contextmanager
def rewinding(generators: list[Any]) -> Iterator[None]:
    """Gives the generators their states back afterwards."""
    states = [_state_of(generator) for generator in generators]
    try:
        yield
    finally:
        for generator, state in zip(generators, states):
            _set_state(generator, state)


def _state_of(generator: Any) -> Any:
    if isinstance(generator, Stream):
        return generator.state_dict()
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, Stream):
        generator.load_state_dict(state)
    elif isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)
