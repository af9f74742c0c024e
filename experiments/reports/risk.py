"""Estimating a risk criterion from episodes."""

import math

import numpy as np

from ...envs.utility.criterion import Criterion

MIN_TAIL = 10  # episodes of one seed


def pseudo_values(criterion: Criterion, utilities: np.ndarray, counted: int) -> np.ndarray:
    """Of [seeds, episodes]. A risk criterion has them only for each seed's last `counted`, and NaN before."""
    if not criterion.is_risk:
        return utilities
    found = np.full(utilities.shape, np.nan)
    for own, final in zip(found[:, -counted:], utilities[:, -counted:]):
        own[:] = criterion.pseudo_values(final)
    return found


def thin_tail(criterion: Criterion, counted: int, flag: str = "--episodes") -> list[str]:
    """A caution, if that many episodes a seed are too few. `flag` sets their number."""
    if not criterion.simplest.is_risk or (tail := criterion.alpha * counted) >= MIN_TAIL:
        return []
    return [
        f"There are too few episodes in the tail: of the {counted:,} that count in each seed, only {tail:.3g} are "
        f"among the worst {100 * criterion.alpha:g}%. Such an estimate of {criterion} is noisy, and tends to be too "
        f"high. Use {math.ceil(MIN_TAIL / tail)} times the {flag}."
    ]
