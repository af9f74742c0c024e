"""Reads an action mask, in any form that a Gymnasium space's `sample` takes, or flat as Stable-Baselines3 has it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import Space, spaces

AxisMasks = list[np.ndarray | None]  # for each axis of the actions, a flag for each value; None if all are legal


class Misfit(Exception):
    """The mask does not have the form of the space."""


def is_nested(mask: Any) -> bool:
    """Whether it is made of masks for the parts of a space. None is the mask that allows all."""
    if isinstance(mask, tuple | list):
        return not all(map(np.isscalar, mask))
    return mask is None or isinstance(mask, Mapping)


def by_axis(space: Any, mask: Any) -> AxisMasks:
    """A part of a Dict that the mask leaves out is free."""
    if isinstance(space, spaces.Dict):
        given = {} if mask is None else mask
        if not isinstance(given, Mapping) or given.keys() - space.keys():
            raise Misfit
        return [flags for key, part in space.items() for flags in by_axis(part, given.get(key))]
    if isinstance(space, spaces.Tuple):
        parts = [None] * len(space) if mask is None else _items(mask, len(space))
        return [flags for part, own in zip(space, parts) for flags in by_axis(part, own)]
    if mask is None:
        return [None] * math.prod(space.shape)
    if isinstance(space, spaces.MultiBinary):  # 0 and 1 fix a switch, and 2 leaves it free
        return [np.array([entry != 1, entry != 0]) for entry in _numbers(mask, math.prod(space.shape))]
    return _of_counts(_counts(space), mask)


def split_flat(flat: np.ndarray, counts: list[int]) -> AxisMasks:
    """From the axes' masks laid end to end. An axis with a count of 0 has no entries, and is free."""
    if len(flat) != sum(counts):
        raise Misfit
    return [flags if len(flags) else None for flags in np.split(flat != 0, np.cumsum(counts)[:-1])]


def _counts(space: Space[Any]) -> np.ndarray:
    """How many values each axis has."""
    if isinstance(space, spaces.Discrete):
        return np.asarray(space.n)
    if isinstance(space, spaces.MultiDiscrete):
        return space.nvec
    if isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.integer):
        return np.asarray(space.high.astype(np.int64) - space.low + 1)
    raise Misfit


def _of_counts(counts: np.ndarray, mask: Any) -> AxisMasks:
    if mask is None:
        return [None] * counts.size
    if counts.ndim == 0:
        return [_numbers(mask, int(counts)) != 0]
    if not is_nested(mask):
        return split_flat(_numbers(mask, int(counts.sum())), counts.ravel().tolist())
    return [flags for row, own in zip(counts, _items(mask, len(counts))) for flags in _of_counts(row, own)]


def _items(mask: Any, length: int) -> Any:
    if not isinstance(mask, tuple | list | np.ndarray) or len(mask) != length:
        raise Misfit
    return mask


def _numbers(mask: Any, length: int) -> np.ndarray:
    try:
        flat = np.asarray(mask).ravel()
    except ValueError:
        raise Misfit from None
    if len(flat) != length or flat.dtype.kind not in "biuf":
        raise Misfit
    return flat
