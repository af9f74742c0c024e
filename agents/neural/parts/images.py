"""Which observations are images, and how their numbers lie."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space, spaces


class Image(NamedTuple):
    shape: tuple[int, int, int]  # channels, height, width
    order: np.ndarray  # for each number in that shape, where it is in the flattened observation
    brightest: float


def image_in(space: Space[Any]) -> Image | None:
    """Height by width, with channels first or last and perhaps stacked frames, from 0 up to some bound."""
    if not isinstance(space, spaces.Box | spaces.MultiBinary) or not 2 <= len(space.shape) <= 4:
        return None
    low, high = (space.low.min(), space.high.max()) if isinstance(space, spaces.Box) else (0, 1)
    order = np.arange(np.prod(space.shape)).reshape(space.shape)
    if order.ndim > 2 and _has_channels_last(*order.shape[-3:]):
        order = np.moveaxis(order, -1, -3)
    height, width = order.shape[-2:]
    if low < 0 or not 0 < high < np.inf or min(height, width) < 4:
        return None
    return Image((order.size // (height * width), height, width), order.ravel(), float(high))


def _has_channels_last(first: int, middle: int, last: int) -> bool:
    """A square picture settles it, however many channels it has."""
    return first == middle or (middle != last and last <= first)
