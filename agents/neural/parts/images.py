"""Which parts of an observation can be shown as images, and how their numbers lie."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from torch import Tensor, nn

from ....envs.dynamics.actions import bounds_of
from ....envs.dynamics.observations import Layout, name_of

SMALLEST = 4  # side of an image
SMALLEST_GREY = 16  # side at which a matrix with the bounds of pixels is taken to hold pixels
PIXEL_BOUNDS = ((0, 1), (-1, 1), (0, 255))


class Image(NamedTuple):
    name: str
    shape: tuple[int, int, int]  # channels, height, width
    order: np.ndarray  # for each number in that shape, where it is in the flattened observation
    low: float
    high: float
    holds_pixels: bool  # which share a scale. Otherwise each cell is a quantity with a scale of its own


def images_in(layout: Layout) -> list[Image]:
    """The parts that are height by width, with channels first or last and perhaps stacked frames."""
    images, start = [], 0
    for path, leaf in layout.leaves:
        order = start + np.arange(math.prod(leaf.shape)).reshape(leaf.shape)
        start += order.size
        if not isinstance(leaf, spaces.Box | spaces.MultiBinary) or not 2 <= order.ndim <= 4:
            continue
        if order.ndim > 2 and _has_channels_last(*order.shape[-3:]):
            order = np.moveaxis(order, -1, -3)
        height, width = order.shape[-2:]
        if min(height, width) >= SMALLEST:
            shape, (low, high) = (order.size // (height * width), height, width), bounds_of(leaf)
            bounds = float(np.min(low)), float(np.max(high))
            images.append(Image(name_of(path), shape, order.ravel(), *bounds, _holds_pixels(leaf)))
    return images


def _has_channels_last(first: int, middle: int, last: int) -> bool:
    """A square picture settles it, however many channels it has."""
    return first == middle or (middle != last and last <= first)


def _holds_pixels(leaf: Any) -> bool:
    if leaf.dtype.itemsize == 1:
        return True
    has_their_bounds = any((leaf.low == low).all() and (leaf.high == high).all() for low, high in PIXEL_BOUNDS)
    return has_their_bounds and (len(leaf.shape) > 2 or min(leaf.shape) >= SMALLEST_GREY)


class CutOutImages:
    """A hook for a module that takes images apart from the rest. They lie at the start of a flat observation."""

    def __init__(self, shapes: Sequence[tuple[int, int, int]]) -> None:
        self.shapes = shapes

    def __call__(self, _: nn.Module, arguments: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor, list[Tensor]]:
        (observation, context), sizes = arguments, [math.prod(shape) for shape in self.shapes]
        *flat, rest = observation.split([*sizes, observation.shape[1] - sum(sizes)], 1)
        images = [each.reshape(-1, *shape).contiguous() for each, shape in zip(flat, self.shapes)]
        return rest.contiguous(), context, images
