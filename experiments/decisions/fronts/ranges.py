"""The parameters of a family of utilities, and the range of each."""

import math
from collections.abc import Mapping

import numpy as np

from ....core.errors import InputError
from ....envs.utility.expression import identifier

Ranges = dict[str, tuple[float, float]]
MAX_PARAMETERS = 3


def parse_ranges(vary: object, objectives: tuple[str, ...]) -> Ranges:
    """From NAME=LOW:HIGH, a list of those, or a dict of pairs."""
    if isinstance(vary, Mapping):
        vary = [f"{name}={':'.join(map(str, np.ravel(ends)))}" for name, ends in vary.items()]
    found: Ranges = {}
    for text in map(str, vary if isinstance(vary, list | tuple) else [vary]):
        name, _, ends = (part.strip() for part in text.partition("="))
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise InputError(f"Cannot read --vary {text[:100]!r}. Write NAME=LOW:HIGH, as in k=0.5:5.") from None
        if name.lower() in ("r", *map(identifier, objectives)):
            raise InputError(f"--vary {text}: '{name}' is the name of an objective. Give the parameter another.")
        if not (low < high and math.isfinite(high - low)):
            raise InputError(f"--vary {text}: the range is empty or infinite. LOW must be below HIGH.")
        if found.setdefault(name, (low, high)) != (low, high) or len(found) > MAX_PARAMETERS:
            raise InputError(f"--vary takes up to {MAX_PARAMETERS} parameters, each once.")
    return found
