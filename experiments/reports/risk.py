"""Estimating a risk criterion from episodes."""

import math

import numpy as np

from ...envs.utility.criterion import Criterion

MIN_TAIL = 10  # episodes of one seed


def shares(criterion: Criterion, utilities: np.ndarray, counted: int) -> np.ndarray:
    """For each of [seeds, episodes], a number such that the last `counted` of a seed have its criterion as their mean,
    and vary as much as that estimate is uncertain. The tests that are made for means then serve it too."""
    if not criterion.is_risk:
        return utilities
    found, alpha = np.full(utilities.shape, np.nan), criterion.alpha
    for own, final in zip(found[:, -counted:], utilities[:, -counted:]):
        edge = Criterion("quantile", alpha).of(final)
        if criterion.kind == "cvar":
            own[:] = edge + criterion.pay(final, edge) / alpha
            continue
        doubt = 2 * math.sqrt(alpha * (1 - alpha) / counted)
        low, high = np.quantile(final, np.clip([alpha - doubt, alpha + doubt], 0, 1), method="inverted_cdf")
        side = np.sign(final - edge) - np.sign(final - edge).mean()
        own[:] = edge + side / (side.std() or 1) * (high - low) / 4 * math.sqrt(counted)
    return found


def thin_tail(criterion: Criterion, counted: int) -> list[str]:
    """A caution, if that many episodes a seed are too few."""
    if not criterion.is_risk or (tail := criterion.alpha * counted) >= MIN_TAIL:
        return []
    return [
        f"There are too few episodes in the tail: of the {counted:,} that count in each seed, only {tail:.3g} are "
        f"among the worst {100 * criterion.alpha:g}%. Such an estimate of {criterion} is noisy, and tends to be too "
        f"high. Use {math.ceil(MIN_TAIL / tail)} times the --episodes."
    ]
