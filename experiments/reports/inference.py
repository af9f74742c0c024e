"""Statistics with the seed as the unit. Agents meet the same luck under a seed, so comparisons are paired."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit  # Student's t; scipy.stats takes a second to import

ALPHA = 0.05
MIN_SEEDS = 3  # to name a winner


def half_width(values: np.ndarray, alpha: float = ALPHA) -> Any:
    """Of Student's t interval for the mean along the first axis."""
    unit = np.abs(values).max() or 1.0  # squares of very large utilities would overflow
    return stdtrit(len(values) - 1, 1 - alpha / 2) * unit * np.std(values / unit, axis=0, ddof=1) / len(values) ** 0.5


def interval(values: Sequence[float] | np.ndarray, alpha: float = ALPHA) -> list[float] | None:
    if len(values) < 2:
        return None
    mean, half = np.mean(values), half_width(np.asarray(values), alpha)
    return [float(mean - half), float(mean + half)]


def pairwise(finals: Mapping[str, Mapping[int, float]]) -> list[dict[str, Any]]:
    """Every pair of agents, on the seeds that both have. `finals` maps label, then seed, to final utility.

    The p-values are Holm-corrected. Each Holm interval is at the level of its step in Holm's procedure, so it
    excludes 0 exactly when the pair is called different.
    """
    pairs, tested = [], []
    for first, second in itertools.combinations(finals, 2):
        gaps = np.array(
            [value - finals[second][seed] for seed, value in finals[first].items() if seed in finals[second]]
        )
        if not len(gaps):
            continue
        pair = {
            "agents": [first, second],
            "seeds": len(gaps),
            "difference": float(gaps.mean()),
            "interval": interval(gaps),
            "holm_interval": None,
            "p_holm": None,
            "probability_better": float(np.mean(np.sign(gaps) + 1) / 2),
            "better": None,
        }
        pairs.append(pair)
        if len(gaps) >= MIN_SEEDS:
            tested.append((_p_value(gaps), gaps, pair))
    corrected, divisor = 0.0, 1
    for rank, (p, gaps, pair) in enumerate(sorted(tested, key=lambda test: test[0])):
        divisor = len(tested) - rank if corrected < ALPHA else divisor
        corrected = min(1.0, max(corrected, (len(tested) - rank) * p))
        pair.update(p_holm=corrected, holm_interval=interval(gaps, ALPHA / divisor))
        if corrected < ALPHA:
            pair["better"] = pair["agents"][0 if gaps.mean() > 0 else 1]  # type: ignore[index]
    return pairs


def _p_value(gaps: np.ndarray) -> float:
    if np.ptp(gaps) <= 1e-12 * np.abs(gaps).max():
        return float(not gaps.any())
    scaled = gaps / np.abs(gaps).max()
    t = scaled.mean() / scaled.std(ddof=1) * len(gaps) ** 0.5
    return float(2 * stdtr(len(gaps) - 1, -abs(t)))


def winner(labels: Sequence[str], pairs: Sequence[dict[str, Any]]) -> str | None:
    """The agent that is called better than each of the others."""
    wins = [pair["better"] for pair in pairs]
    return next((label for label in labels if len(labels) > 1 and wins.count(label) == len(labels) - 1), None)
