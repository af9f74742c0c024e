"""Estimates from frozen evaluations: the mean, over training seeds, of the criterion of each seed's policy."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...envs.utility.criterion import Criterion
from .inference import ALPHA, ROUNDING, Estimate, holm_pairs
from .schema import Pair


class Evaluated(NamedTuple):
    value: float | None  # None without seeds
    interval: list[float] | None
    per_seed: list[float]


def evaluated(criterion: Criterion, samples: Sequence[np.ndarray]) -> Evaluated:
    """`samples` hold each seed's utilities. With one seed the interval is that of its one policy."""
    if not len(samples):
        return Evaluated(None, None, [])
    per_seed = [criterion.of(sample) for sample in samples]
    value, count = float(np.mean(per_seed)), min(map(len, samples))
    episodes = np.array([criterion.pseudo_values(sample[:count]) for sample in samples])
    if len(samples) > 1:
        return Evaluated(value, Estimate.of(np.array(per_seed), episodes, count).interval(), per_seed)
    if count < 2:
        return Evaluated(value, None, per_seed)
    half = float(stdtrit(count - 1, 1 - ALPHA / 2) * episodes.std(ddof=1) / count**0.5)
    return Evaluated(value, [value - half, value + half], per_seed)


def evaluated_pairs(criterion: Criterion, samples: Mapping[str, Mapping[int, np.ndarray]]) -> list[Pair]:
    """`samples` go from label, then seed, to utilities. Episode i of a seed has the same luck for every agent."""

    def compare(labels: tuple[str, str], seeds: list[int]) -> tuple[np.ndarray, Estimate | None]:
        both = [[samples[label][seed] for seed in seeds] for label in labels]
        count = min(len(sample) for own in both for sample in own)
        values = np.array([[criterion.of(sample) for sample in own] for own in both])
        each = np.array([[criterion.pseudo_values(sample[:count]) for sample in own] for own in both])
        tolerance, gaps = ROUNDING * float(np.abs(each).max()), values[0] - values[1]
        gaps[np.abs(gaps) <= tolerance] = 0
        return gaps, Estimate.of(gaps, each[0] - each[1], count, tolerance) if len(seeds) > 1 else None

    return holm_pairs(samples, compare)
