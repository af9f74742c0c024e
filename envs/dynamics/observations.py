"""Lays any supported observation out as a flat vector of numbers, which is what compiled agents read."""

import functools
import textwrap
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ...core.errors import InputError
from .actions import bounds_of

TEXTS = spaces.Discrete(2**31)  # a text stands as its checksum
MASK_KEYS = ("action_mask", "action_masks")


def _parts(space: Space[Any], path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if isinstance(space, spaces.Dict):
        for key, inner in space.items():
            yield from _parts(inner, (*path, key))
    elif isinstance(space, spaces.Tuple):
        for index, inner in enumerate(space):
            yield from _parts(inner, (*path, index))
    else:
        yield path, space


def name_of(path: tuple[Any, ...]) -> str:
    return "observation" + "".join(f"[{key!r}]" for key in path)


def mask_paths(space: Space[Any]) -> list[tuple[Any, ...]]:
    """The keys that lead to each action mask in an observation."""
    paths = [path[: at + 1] for path, _ in _parts(space) for at, key in enumerate(path) if key in MASK_KEYS]
    return list(dict.fromkeys(paths))


def _numbers(observation: Any, path: tuple[Any, ...], leaf: Any) -> Any:
    for key in path:
        observation = observation[key]
    return zlib.crc32(str.encode(observation, errors="replace")) >> 1 if leaf is TEXTS else observation


class Layout:
    """For each number of the vector: how many categories it has (0 for a quantity), the first, and if it is real."""

    def __init__(self, space: Space[Any]) -> None:
        self.leaves: list[tuple[tuple[Any, ...], Any]] = []
        self.notes: list[str] = []  # on the parts that are not numbers
        for path, part in _parts(space):
            name = f"The {name_of(path)}"
            if isinstance(part, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary | spaces.Box):
                self.leaves.append((path, part))
            elif getattr(part.dtype, "kind", None) == "U":
                self.leaves.append((path, TEXTS))
                self.notes.append(f"{name} is text. The built-in agents tell texts apart, but do not read them.")
            else:
                self.notes.append(f"{name} is a {type(part).__name__}, which the built-in agents do not see.")
        if not self.leaves:
            raise InputError(
                f"Observations of the kind {space} are not supported. Wrap the environment so that they are Discrete, "
                "MultiDiscrete, MultiBinary, Box, Text, or a Dict or Tuple with some of those."
            )
        categories, first, real = [], [], []
        for _, leaf in self.leaves:
            categories.append(np.broadcast_to(_categories(leaf), leaf.shape).ravel())
            first.append(np.broadcast_to(getattr(leaf, "start", 0), leaf.shape).ravel())
            real.append(np.full(len(first[-1]), np.issubdtype(leaf.dtype, np.floating)))
        self.categories, self.first, self.real = map(np.concatenate, (categories, first, real))
        self.space, self.size = space, len(self.real)

    @functools.cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each number may be. Both are finite, so that infinity lies outside."""
        ends = [[np.broadcast_to(end, leaf.shape).ravel() for end in bounds_of(leaf)] for _, leaf in self.leaves]
        low, high = np.nan_to_num(np.concatenate(ends, axis=1, dtype=np.float64), posinf=1e300, neginf=-1e300)
        slack = 1e-6 * self.real  # float32 bounds are rounded
        return low - slack * np.abs(low), high + slack * np.abs(high)

    def misfit(self, observation: Any, quantities_too: bool = True) -> str | None:
        """How the observation fails to belong to the space, if it does. Another dtype is no fault."""
        parts = []
        for path, leaf in self.leaves:
            try:
                part = np.asarray(_numbers(observation, path, leaf), np.float64)
            except (TypeError, ValueError, LookupError):
                return "does not have the form of"
            if part.squeeze().shape != tuple(length for length in leaf.shape if length != 1):
                return "does not have the shape of"
            parts.append(part.ravel())
        vector, (low, high) = np.concatenate(parts), self.bounds
        if not np.isfinite(vector).all():
            return "holds NaN or infinity, and so is outside"
        counted = self.categories > 0
        outside = ((vector < low) | (vector > high)) & (counted | quantities_too) | counted & (vector != vector.round())
        return "is outside" if outside.any() else None

    def describe(self, observation: Any, misfit: str) -> str:
        shown, space = (textwrap.shorten(repr(each), 150, placeholder="...") for each in (observation, self.space))
        return f"The observation {shown} {misfit} {space}."

    def writer(self, vector: np.ndarray) -> Callable[[Any], None]:
        """A function that writes an observation into `vector`."""
        parts, at = [], 0
        for path, leaf in self.leaves:
            size = int(np.prod(leaf.shape))
            parts.append((path, leaf, vector[at : at + size].reshape(leaf.shape)))
            at += size

        if len(parts) == 1 and not parts[0][0] and parts[0][1] is not TEXTS:
            return functools.partial(parts[0][2].__setitem__, ...)

        def write(observation: Any) -> None:
            for path, leaf, view in parts:
                view[...] = _numbers(observation, path, leaf)

        return write


def _categories(leaf: Any) -> Any:
    if isinstance(leaf, spaces.Discrete):
        return leaf.n
    return leaf.nvec if isinstance(leaf, spaces.MultiDiscrete) else 0
