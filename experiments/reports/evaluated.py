"""Estimates from frozen evaluations: the mean, over training seeds, of the criterion of each seed's policy.

The interval is Student's t over seeds, which allows for both training's luck and the evaluation's. The episodes correct
it where t alone would mislead: for a sample's bias, for rare large outcomes, and for seeds that agree by chance.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import bdtr, stdtrit

from ...envs.utility.criterion import Criterion, Cvar, MeanCvar, Quantile
from .inference import ALPHA, ROUNDING, Estimate, guarded_half_width, holm_pairs, standard_error
from .schema import Pair

LEAST_SKEWNESS = 0.1  # of an estimate. Less does no harm to Student's t


class Evaluated(NamedTuple):
    value: float | None  # None without seeds
    interval: list[float] | None
    per_seed: list[float]


@dataclass(frozen=True)
class _Seed:
    """What one seed's episodes say of its policy's criterion, or of the gap between two policies."""

    value: float
    low: float  # the value less the largest bias that it may have
    high: float  # and less the smallest
    noise: np.ndarray  # [episodes]: what each adds to the value's error

    @classmethod
    def of(cls, criterion: Criterion, sample: np.ndarray, is_alone: bool = False) -> Self:
        value = unbiased = criterion.of(sample)
        if isinstance(criterion, Quantile):
            plausible = np.sort(sample)[_plausible_ranks(len(sample), criterion.alpha)]
            low, high = float(plausible[0]), float(plausible[-1])
            # Beside a gap in the utilities a sample's quantile jumps, and no mean over seeds takes its bias away.
            if is_alone or np.diff(plausible).max(initial=0) >= (high - low) / 2:
                return cls(value, low, high, np.zeros(len(sample)))
        if isinstance(criterion, Cvar | MeanCvar):  # a sample's mean has no bias
            unbiased = value - criterion.weight * _cvar_bias(criterion.alpha, sample)
        influence = criterion.pseudo_values(sample)
        is_constant = np.ptp(influence) <= ROUNDING * np.abs(influence).max()
        noise = np.zeros(len(sample)) if is_constant else (influence - influence.mean()) / len(sample)
        return cls(value, unbiased, unbiased, noise)

    def less(self, other: Self, tolerance: float) -> "_Seed":
        """The episodes that both played had the same luck. Gaps up to `tolerance` are mere rounding."""
        gaps = np.array([self.value - other.value, self.low - other.high, self.high - other.low])
        gaps[np.abs(gaps) <= tolerance] = 0
        noise = np.zeros(max(len(self.noise), len(other.noise)))
        noise[: len(self.noise)] += self.noise
        noise[: len(other.noise)] -= other.noise
        noise[np.abs(noise) <= tolerance / len(noise)] = 0
        return _Seed(gaps[0], gaps[1], gaps[2], noise)


@functools.lru_cache
def _plausible_ranks(episodes: int, alpha: float) -> slice:
    """Of the order statistics that span the quantile's binomial 95% interval, as far as the sample reaches."""
    chance_of_at_most = bdtr(np.arange(episodes + 1), episodes, alpha)
    first, last = np.searchsorted(chance_of_at_most, [ALPHA / 2, 1 - ALPHA / 2])
    return slice(max(first - 1, 0), last + 1)


def _cvar_bias(alpha: float, sample: np.ndarray) -> float:
    """A sample's tail holds a random share of the distribution, and the tail's sum is convex in that share.

    So the bias is that sum's second difference, over one standard error of the share.
    """
    value = Cvar(alpha).of(sample)
    error = min(math.sqrt(alpha * (1 - alpha) / len(sample)), 0.99 * alpha, 1 - alpha)
    sums = [share * (Cvar(share).of(sample) - value) for share in (alpha - error, alpha + error)]
    return max(0.0, sum(sums) / 2 / alpha)


class _Mean(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True)
class _OverSeeds(Estimate):
    low: _Mean  # of the seeds' `low`
    high: _Mean
    noise: float  # the standard error that the episodes alone account for
    growth: float  # of the variance, for each unit by which the truth lies above the mean
    episodes: int

    @classmethod
    def over(cls, seeds: Sequence[_Seed]) -> Estimate:
        values, lows, highs = np.array([(seed.value, seed.low, seed.high) for seed in seeds]).T
        parts = np.concatenate([seed.noise for seed in seeds]) / len(seeds)
        unit = float(np.abs(parts).max()) or 1.0  # powers of very large utilities would overflow
        variance, third_moment = (float(np.sum((parts / unit) ** power)) for power in (2, 3))
        noise = unit * math.sqrt(variance * len(parts) / max(len(parts) - len(seeds), 1))
        growth = unit * third_moment / variance if abs(third_moment) > LEAST_SKEWNESS * variance**1.5 else 0.0
        mean, error = float(values.mean()), standard_error(values) or noise
        if not error and (lows == highs).all():
            return Estimate(mean, 0.0, len(seeds), agreeing=len(parts))
        low, high = (_Mean(float(ends.mean()), standard_error(ends)) for ends in (lows, highs))
        return cls(mean, error, len(seeds), 0, low, high, noise, growth, len(parts))

    def interval(self, alpha: float = ALPHA) -> list[float]:
        return [min(self.mean, self._end(self.low, -1, alpha)), max(self.mean, self._end(self.high, 1, alpha))]

    def _end(self, start: _Mean, side: int, alpha: float) -> float:
        """A score interval, like Wilson's: each candidate for the truth is judged by the variance that it implies."""
        critical = -float(stdtrit(self.episodes - 1, alpha / 2))
        half = guarded_half_width(start.error, self.seeds - 1, critical * self.noise, alpha)
        shift = critical**2 * self.growth / 2 if self.growth else 0.0
        return start.value + shift + side * math.hypot(half, shift)

    def p_value(self) -> float:
        """The least level at which the interval excludes 0, by bisection on its logarithm."""
        low, high = -100.0, 0.0
        for _ in range(45):
            middle = (low + high) / 2
            start, end = self.interval(math.exp(middle))
            low, high = (middle, high) if start <= 0 <= end else (low, middle)
        return math.exp(high)

    def seeds_to_settle(self, alpha: float) -> int | None:
        """None if the bias could explain the gap, since more seeds do not lessen that."""
        is_within_bias = self.low.value <= 0 <= self.high.value
        return None if is_within_bias else super().seeds_to_settle(alpha)


def evaluated(criterion: Criterion, samples: Sequence[np.ndarray]) -> Evaluated:
    """`samples` hold each seed's utilities. With one seed the interval is that of its one policy."""
    if not len(samples):
        return Evaluated(None, None, [])
    seeds = [_Seed.of(criterion, np.asarray(sample, np.float64), is_alone=len(samples) == 1) for sample in samples]
    estimate = _OverSeeds.over(seeds)
    interval = estimate.interval() if sum(map(len, samples)) > 1 else None
    return Evaluated(estimate.mean, interval, [seed.value for seed in seeds])


def evaluated_pairs(criterion: Criterion, samples: Mapping[str, Mapping[int, np.ndarray]]) -> list[Pair]:
    """`samples` go from label, then seed, to utilities. Episode i of a seed has the same luck for every agent."""
    found = {
        label: {seed: _Seed.of(criterion, np.asarray(sample, np.float64)) for seed, sample in own.items()}
        for label, own in samples.items()
    }

    def compare(labels: tuple[str, str], seeds: list[int]) -> tuple[np.ndarray, Estimate | None]:
        first, second = labels
        tolerance = ROUNDING * max(float(np.abs(samples[label][seed]).max()) for label in labels for seed in seeds)
        gaps = [found[first][seed].less(found[second][seed], tolerance) for seed in seeds]
        return np.array([gap.value for gap in gaps]), _OverSeeds.over(gaps) if len(seeds) > 1 else None

    return holm_pairs(samples, compare)
