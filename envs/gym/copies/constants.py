"""Large data that an environment does not change, which its copies therefore need not copy for every execution.

Copies get read-only views of such arrays. They get one copy of such a list or dict, for as long as it stays equal.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ....core.identity.contents import checksum
from .copying import Copier, Kind, Memo, arrays_in, changeable, is_constant

LARGE_ARRAY = 2**15  # bytes
LARGE_CONTAINER = 500  # items, at any depth


class Constants(NamedTuple):
    arrays: frozenset[Kind] = frozenset()
    containers: frozenset[str] = frozenset()  # by the attribute's name


def survey(own_layers: list[Any], play: Callable[[], Iterable[Any]]) -> Constants:
    """What stays as it is, each time that `play` has moved the environment on. This also sees writes that would get
    past a read-only view: those of native code, and those whose error is caught."""
    large = [array for array in arrays_in(own_layers) if array.nbytes >= LARGE_ARRAY and not array.dtype.hasobject]
    arrays = {(array.shape, array.dtype) for array in large}
    before = [(array, checksum(array)) for array in large]
    for _ in play() if large else ():
        arrays -= {(array.shape, array.dtype) for array, data in before if checksum(array) != data}
        fresh = (array for array in arrays_in(own_layers) if not any(array is old for old in large))
        arrays -= {(array.shape, array.dtype) for array in fresh}
    return Constants(frozenset(arrays), frozenset(name for name, _ in plain_containers(own_layers)))


def plain_containers(own_layers: list[Any]) -> list[tuple[str, Any]]:
    """The attributes that are large lists or dicts of numbers and text."""
    attributes = ((name, vars(layer)[name]) for layer in own_layers for name in changeable(layer))
    return [(name, value) for name, value in attributes if _is_large_and_plain(value)]


def _is_large_and_plain(value: Any) -> bool:
    items = list(itertools.islice(_items(value, 8), 40 * LARGE_CONTAINER))
    return len(items) >= LARGE_CONTAINER and all(map(is_constant, items))


def _items(value: Any, depth: int) -> Iterator[Any]:
    if depth and type(value) in (list, tuple, set, dict):
        for item in value.values() if type(value) is dict else value:
            yield from _items(item, depth - 1)
    else:
        yield value


class Keeper:
    """Hands out the same copy of a container again, unless either it or the original has been written to."""

    def __init__(self, copier: Copier) -> None:
        self.copier, self.original = copier, None
        self.made: Memo = {}  # the copies of its parts, for other attributes that hold one

    def copy(self, value: Any, memo: Memo) -> Any:
        if value is not self.original or not _equal(value, self.made[id(value)]):
            self.made = {}
            self.made[id(value)] = self.copier.copy(value, self.made)
            self.original, self.parts = value, list(_containers(value))  # alive, so that their ids stay theirs
            self.made = {id(part): self.made[id(part)] for part in [value, *self.parts]}
        if not memo.keys().isdisjoint(self.made):
            return self.copier.copy(value, memo)
        memo.update(self.made)
        return self.made[id(value)]


def _containers(value: Any) -> Iterator[Any]:
    for item in value.values() if type(value) is dict else value if type(value) in (list, tuple) else ():
        if type(item) in (list, dict, set, np.ndarray):
            yield item
        yield from _containers(item)


def _equal(value: Any, copy: Any) -> bool:
    try:
        return (value is copy or value == copy) is True
    except (ValueError, RuntimeError):  # it has come to hold arrays
        return False
