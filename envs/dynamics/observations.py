"""Lays any supported observation out as a flat vector of numbers, which is what compiled agents read."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ...core.errors import InputError


def _leaves(space: Space[Any], path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if isinstance(space, spaces.Dict):
        for key, inner in space.items():
            yield from _leaves(inner, (*path, key))
    elif isinstance(space, spaces.Tuple):
        for index, inner in enumerate(space):
            yield from _leaves(inner, (*path, index))
    elif isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary | spaces.Box):
        yield path, space
    else:
        raise InputError(
            f"Observations of the kind {space} are not supported. Wrap the environment so that they are Discrete, "
            "MultiDiscrete, MultiBinary, Box, or a Dict or Tuple of those."
        )


class Layout:
    """For each number of the vector: how many categories it has (0 for a quantity), the first, and if it is real."""

    def __init__(self, space: Space[Any]) -> None:
        self.leaves = list(_leaves(space))
        categories, first, real = [], [], []
        for _, leaf in self.leaves:
            categories.append(np.broadcast_to(_categories(leaf), leaf.shape).ravel())
            first.append(np.broadcast_to(getattr(leaf, "start", 0), leaf.shape).ravel())
            real.append(np.full(len(first[-1]), np.issubdtype(leaf.dtype, np.floating)))
        self.categories, self.first, self.real = map(np.concatenate, (categories, first, real))
        self.size = len(self.real)

    def writer(self, vector: np.ndarray) -> Callable[[Any], None]:
        """A function that writes an observation into `vector`."""
        parts, at = [], 0
        for path, leaf in self.leaves:
            size = int(np.prod(leaf.shape))
            parts.append((path, vector[at : at + size].reshape(leaf.shape)))
            at += size

        if len(parts) == 1 and not parts[0][0]:
            return functools.partial(parts[0][1].__setitem__, ...)

        def write(observation: Any) -> None:
            for path, view in parts:
                value = observation
                for key in path:
                    value = value[key]
                view[...] = value

        return write


def _categories(leaf: Any) -> Any:
    if isinstance(leaf, spaces.Discrete):
        return leaf.n
    return leaf.nvec if isinstance(leaf, spaces.MultiDiscrete) else 0
