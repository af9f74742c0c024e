"""An encoder's work as plain arrays, so that it can be done with no compiled code."""

import math
from typing import NamedTuple

import numpy as np

from .compiled.encoder import CLIP, MAX_ONE_HOT, STANDARDISED, Encoder

SCALED, EQUALS, BIT = range(3)


class Recipe(NamedTuple):
    """An entry for each input. With x = row[source], the input is, by its kind:

    - SCALED: (x - offset) / divisor, clipped to within `limit` of 0. The divisor may be infinite.
    - EQUALS: `limit` if x == offset, else 0.
    - BIT: floor((x - offset) / divisor) % 2.
    """

    source: np.ndarray
    kind: np.ndarray
    offset: np.ndarray
    divisor: np.ndarray
    limit: np.ndarray


def recipe_of(encoder: Encoder) -> Recipe:
    """With the scaling as it now stands."""

    def standardised(i: int) -> tuple[int, int, float, float, float]:
        std = math.sqrt(encoder.squares[i] / encoder.count) if encoder.squares[i] > 0 else math.inf
        return i, SCALED, encoder.mean[i], std, CLIP

    entries = []
    for i, channel in zip(encoder.cells, encoder.channels):
        if channel == STANDARDISED:
            entries.append(standardised(i))
        else:
            entries.append((i, SCALED, 0.0, encoder.brightest[channel] or encoder.bounds[channel], encoder.pixel_limit))
    for i in encoder.others:
        first, width, is_quantity = encoder.first[i], encoder.widths[i], int(encoder.categories[i] == 0)
        if is_quantity:
            entries.append(standardised(i))
        if encoder.categories[i] > MAX_ONE_HOT:
            entries += [(i, BIT, first, 2.0**j, 1.0) for j in range(width)]
        else:
            entries += [(i, EQUALS, first + j, 1.0, encoder.heights[i]) for j in range(width - is_quantity)]
    source, kind, *numbers = np.array(entries, np.float64).T.copy()
    return Recipe(source.astype(np.int64), kind.astype(np.int64), *numbers)
