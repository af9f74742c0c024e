"""Pickles of environments that keep their state."""

import io
import pickle
from typing import Any

import cloudpickle
from gymnasium.utils import EzPickle

from ....core.modules import module_of
from .copying import GLOBAL_GENERATORS


class _FaithfulPickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, EzPickle):
            return object.__new__, (type(value),), vars(value), None, None, _set_attributes
        if module_of(type(value)).startswith("pygame"):
            return type(None), ()
        return super().reducer_override(value)


def _set_attributes(value: Any, attributes: dict[str, Any]) -> None:
    vars(value).update(attributes)


def dumps_faithfully(env: Any) -> bytes:
    """A pickle, for our own workers, that keeps an EzPickle environment's state and drops its renderer."""
    buffer = io.BytesIO()
    _FaithfulPickler(buffer).dump(env)
    return buffer.getvalue()


def pickled_copy(env: Any) -> Any:
    """Classes and the global generators stay themselves. Loading a class that was pickled by value would rewrite it."""
    kept: dict[int, Any] = {}

    class Pickler(_FaithfulPickler):
        def persistent_id(self, value: Any) -> int | None:
            is_kept = isinstance(value, type) or id(value) in GLOBAL_GENERATORS
            return id(kept.setdefault(id(value), value)) if is_kept else None

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return kept[key]

    buffer = io.BytesIO()
    Pickler(buffer).dump(env)
    return Unpickler(io.BytesIO(buffer.getvalue())).load()
