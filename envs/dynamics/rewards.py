"""Reads a reward that Python code gave, as the decimals that its author typed."""

from typing import Any

import numpy as np

from ...core.native.decimals import restore_decimals


def as_typed(reward: Any) -> np.ndarray:
    """A new vector. A float32 or float16 becomes its shortest decimal, so that 8.2 is not 8.199999809."""
    if isinstance(reward, list | tuple):
        return np.concatenate([np.zeros(0), *map(as_typed, reward)])
    array = np.asarray(reward)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{reward!r} is not a number")
    vector = np.array(array.astype(str) if array.dtype == np.float16 else array, np.float64).ravel()
    restore_decimals(vector, array.dtype == np.float32)
    return vector
