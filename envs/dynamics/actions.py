"""How the actions that an agent chooses stand for an environment's own: numbered, on a grid, or as points of a box."""

import math
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import Space, spaces

from ...core.errors import InputError
from . import joint_masks, mask_forms
from .joint_masks import JointMask
from .mask_forms import AxisMasks, Misfit

MAX_ACTIONS = 4096  # of a grid, or of a space that is numbered
_BOUND_IT = (
    "Give the environment's action_space finite bounds; or name a function, as file.py:function, that returns "
    "gymnasium.wrappers.TransformAction(env, lambda action: action, gymnasium.spaces.Box(low, high, shape))."
)


class Actions:
    """Any action space, as a vector of *axes*. With `values` along each axis it is numbered, the last axis fastest.

    Without them it is continuous. A whole number then stands for that point of a low-discrepancy sequence in the box,
    which is how compiled code chooses.
    """

    def __init__(self, space: Space[Any], bins: int | None = None) -> None:
        """`bins` makes a grid of a space that cannot be numbered."""
        self.space = space
        low, high, whole, ordered = map(np.concatenate, zip(*map(_axes, _leaves(space))))
        self.low, self.high, self.whole, self.ordered = low, high, whole, ordered
        if not (np.abs([low, high]) < np.where(whole, 2.0**53, 1e30)).all():
            raise InputError(f"The actions {space} are unbounded, so none can be chosen at random. {_BOUND_IT}")
        sizes = [int(size) for size in high - low + 1] if whole.all() else [MAX_ACTIONS + 1]
        self.is_numbered = math.prod(sizes) <= MAX_ACTIONS or isinstance(space, spaces.Discrete)
        self.choices = tuple(int(size) for size in (high - low + 1)[~ordered])  # the sizes of those that are no amounts
        self.values: list[Any] = []
        if self.is_numbered:
            self.values = [range(int(first), int(last) + 1) for first, last in zip(low, high)]
        elif bins:
            self.values = [_points(*axis, bins) for axis in zip(low, high, whole, ordered)]
        self.sizes = tuple(map(len, self.values))
        self.count = math.prod(self.sizes) if self.values else 0

    @property
    def default_bins(self) -> int:
        axes = int(np.count_nonzero(self.ordered & (self.high > self.low)))
        return 9 if axes <= 1 else 5 if axes == 2 else 3 if axes <= 7 else 2

    @cached_property
    def seen_as(self) -> Space[Any]:
        """The space that agents act in."""
        if self.count:
            return spaces.Discrete(self.count)
        return self.space if isinstance(self.space, spaces.Box) else spaces.Box(self.low, self.high, dtype=np.float64)

    @cached_property
    def strides(self) -> np.ndarray:
        """Of Roberts' (2018) sequence, whose point n is n * strides modulo 1. Any run of it is evenly spread."""
        root = 2.0
        for _ in range(50):
            root = (1 + root) ** (1 / (len(self.low) + 1))
        return root ** -np.arange(1.0, len(self.low) + 1)

    def point(self, number: int) -> np.ndarray:
        return self.at_shares(number * self.strides % 1)

    def at_shares(self, shares: np.ndarray) -> np.ndarray:
        """The action that lies these shares of the way along the axes. Whole numbers get equal parts."""
        return self.nearest(self.low - self.whole / 2 + shares * (self.high - self.low + self.whole))

    def checked(self, action: Any, legal: JointMask | None = None) -> np.ndarray | None:
        """A continuous action in the box's shape and type, or None if it is outside the box or is masked."""
        try:
            vector = np.asarray(action, np.float64).reshape(self.low.shape)
        except (TypeError, ValueError, RuntimeError):
            return None
        slack = 1e-6 * np.maximum(np.abs(self.low), np.abs(self.high))  # float32 bounds are rounded
        if not ((self.low - slack <= vector) & (vector <= self.high + slack)).all():
            return None
        point = self.nearest(vector)
        return point if legal is None or joint_masks.allows(legal, point.ravel() - self.low) else None

    def nearest(self, vector: np.ndarray) -> np.ndarray:
        """The action in the box that is nearest to these numbers."""
        vector = np.minimum(np.maximum(np.where(self.whole, np.rint(vector), vector), self.low), self.high)
        return vector.astype(self.seen_as.dtype).reshape(self.seen_as.shape or ())

    def own(self, action: Any, legal: JointMask | None = None) -> Any:
        """What the environment's `step` takes for an agent's action. It is new each time, as `step` may change it.

        `legal` is the mask of continuous actions.
        """
        if self.count:
            vector = [axis[at] for axis, at in zip(self.values, np.unravel_index(action, self.sizes))]
        else:
            vector = np.ravel(self.point(action) if type(action) is int else action).tolist()
            if legal is not None:
                self._make_legal(vector, legal)
        return _assembled(self.space, iter(vector))

    def _make_legal(self, vector: list[float], legal: JointMask) -> None:
        """A masked value gives way to a legal one, picked by a hash of the point.

        So a point always stands for the same action, and uniform points are uniform over the legal actions.
        """
        if isinstance(legal, np.ndarray):
            if not joint_masks.allows(legal, np.array(vector) - self.low):
                numbers, draw = np.flatnonzero(legal), zlib.crc32(repr(vector).encode())
                vector[:] = self.low + np.unravel_index(numbers[draw * len(numbers) >> 32], legal.shape)
            return
        for axis, flags in enumerate(legal):
            if flags is not None and not flags[int(vector[axis] - self.low[axis])]:
                values = np.flatnonzero(flags)
                draw = zlib.crc32(repr((axis, vector)).encode())
                vector[axis] = self.low[axis] + values[draw * len(values) >> 32]

    def vector_of(self, own: Any) -> np.ndarray:
        """The axes of one of the environment's own actions."""
        return np.concatenate(list(_flattened(self.space, own)), dtype=np.float64)

    def number_of(self, own: Any) -> int:
        """The inverse of `own`, for numbered actions."""
        return int(np.ravel_multi_index(tuple((self.vector_of(own) - self.low).astype(int)), self.sizes))

    @cached_property
    def maskable(self) -> np.ndarray:
        """For each axis, whether a mask can list its values."""
        return ~self.ordered | self.is_numbered

    def by_axis(self, mask: Any) -> AxisMasks | None:
        """From a mask as the space's `sample` takes it, or from the axes' masks end to end. None if it is neither."""
        with suppress(Misfit):
            if mask_forms.is_nested(mask) or self._is_of_switches(mask):
                axes = mask_forms.by_axis(self.space, mask)
            else:
                counts = np.where(self.maskable, self.high - self.low + 1, 0).astype(int)
                axes = mask_forms.split_flat(np.ravel(mask), counts.tolist())
            if all(flags is None or maskable for flags, maskable in zip(axes, self.maskable)):
                return axes
        return None

    def _is_of_switches(self, mask: Any) -> bool:
        """Whether it has the one entry for each switch that `MultiBinary.sample` takes."""
        return isinstance(self.space, spaces.MultiBinary) and np.size(mask) == len(self.low)

    def table(self, mask: Any) -> np.ndarray | None:
        """Where all axes are choices: from a mask with an entry for each combination. None if it is not one."""
        with suppress(ValueError):
            flags = np.asarray(mask)
            if not self.ordered.any() and flags.dtype.kind in "biuf" and flags.size == math.prod(self.choices):
                return (flags != 0).reshape(self.choices)
        return None

    def joint_mask(self, mask: Any) -> JointMask | None:
        """From a mask in any form, of actions that are not numbered. None if it does not fit."""
        axes = self.by_axis(mask)
        return self.table(mask) if axes is None else axes

    def flags_of_choices(self, legal: JointMask | None, chosen: np.ndarray | None = None) -> np.ndarray:
        """The choices' masks, end to end. Those from a table depend on the positions that were `chosen`."""
        if isinstance(legal, np.ndarray):
            assert chosen is not None
            return joint_masks.conditional_flags(legal[None], chosen[None])[0]
        if legal is None or not self.choices:
            return np.ones(sum(self.choices), bool)
        own = [flags for flags, is_amount in zip(legal, self.ordered) if not is_amount]
        return np.concatenate([np.ones(n, bool) if flags is None else flags for flags, n in zip(own, self.choices)])

    def combinations(self, axes: AxisMasks) -> np.ndarray:
        """One flag for each numbered action."""
        return np.ravel(joint_masks.as_table(axes, self.sizes))

    def allowed(self, mask: Any) -> np.ndarray | None:
        """One flag for each numbered action, from a mask of them or of each axis. None if it is neither."""
        if type(mask) is np.ndarray and mask.shape == self.sizes and self.is_numbered and mask.ndim == 1:
            return mask  # the commonest form, which is read at every step
        if not self.is_numbered or (type(mask) is not np.ndarray and mask_forms.is_nested(mask)):
            if (axes := self.by_axis(mask)) is not None:
                return self.combinations(axes)
            if not self.is_numbered or not isinstance(mask, tuple | list):
                return None
        try:
            flat = np.concatenate(list(map(np.ravel, mask))) if isinstance(mask, tuple) else np.ravel(mask)
        except ValueError:  # its parts differ in length
            return None
        if flat.dtype.hasobject and any(entry is None for entry in flat):
            return None
        if isinstance(self.space, spaces.MultiBinary) and len(flat) == len(self.sizes):
            return self.combinations(mask_forms.by_axis(self.space, flat))
        if len(self.sizes) > 1 and len(flat) == sum(self.sizes) and getattr(mask, "shape", None) != self.sizes:
            return self.combinations(mask_forms.split_flat(flat, list(self.sizes)))
        return flat if len(flat) == self.count else None


def _leaves(space: Space[Any]) -> Iterator[Any]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for inner in space.values() if isinstance(space, spaces.Dict) else space:
            yield from _leaves(inner)
    elif isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary | spaces.Box):
        yield space
    else:
        raise InputError(
            f"Actions of the kind {space} are not supported. Wrap the environment so that they are Discrete, "
            "MultiDiscrete, MultiBinary, Box, or a Dict or Tuple of those."
        )


def bounds_of(leaf: Any) -> tuple[Any, Any]:
    """The least and the most that a space of numbers holds."""
    if isinstance(leaf, spaces.Box):
        return leaf.low, leaf.high
    if isinstance(leaf, spaces.MultiBinary):
        return 0, 1
    return leaf.start, leaf.start + (leaf.n if isinstance(leaf, spaces.Discrete) else leaf.nvec) - 1


def _axes(leaf: Any) -> list[np.ndarray]:
    """For each of its numbers: the bounds, whether it is whole, and whether it is an amount and not a category."""
    facts = *(np.asarray(end, np.float64) for end in bounds_of(leaf)), leaf.dtype.kind != "f"
    return [np.broadcast_to(fact, leaf.shape).ravel() for fact in (*facts, isinstance(leaf, spaces.Box))]


def _points(low: float, high: float, whole: bool, ordered: bool, bins: int) -> list[float]:
    points = np.linspace(low, high, bins if ordered else int(high - low) + 1)
    return np.unique(points.round() if whole else points).tolist()


def _flattened(space: Any, action: Any) -> Iterator[np.ndarray]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for key, inner in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
            yield from _flattened(inner, action[key])
    else:
        yield np.ravel(action)


def _assembled(space: Any, numbers: Iterator[float]) -> Any:
    if isinstance(space, spaces.Discrete):
        return int(next(numbers))
    if isinstance(space, spaces.Dict):
        return {key: _assembled(inner, numbers) for key, inner in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_assembled(inner, numbers) for inner in space)
    return np.fromiter(numbers, space.dtype, math.prod(space.shape)).reshape(space.shape)
