"""Statistics with the seed as the unit. Agents meet the same luck under a seed, so comparisons are paired."""

import bisect
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, stdtr, stdtrit  # scipy.stats takes a second to import

from ..studies.results import last_fifth
from .schema import Pair

ALPHA = 0.05
MOST_SEEDS = 10_000
MIN_SEEDS = 3  # to name a winner
ROUNDING = 1e-14  # relative; smaller gaps are ties
CERTAIN = 11  # episodes that all agree. The sign test's p is then under 0.001
FLOOR = 0.25  # of the half width that the noise within seeds calls for. More would raise the coverage past 97%


def half_width(values: np.ndarray, alpha: float = ALPHA) -> Any:
    """Of Student's t interval for the mean along the first axis."""
    unit = np.abs(values).max() or 1.0  # squares of very large utilities would overflow
    return stdtrit(len(values) - 1, 1 - alpha / 2) * unit * np.std(values / unit, axis=0, ddof=1) / len(values) ** 0.5


def guarded_half_width(error: float, freedom: float, of_noise: float, alpha: float = ALPHA) -> float:
    """Student's, from the standard error between seeds. They may agree by chance, so it heeds `of_noise`: the half
    width that the variation within them calls for."""
    return max(-float(stdtrit(freedom, alpha / 2)) * error, FLOOR * of_noise) if error else of_noise


def standard_error(values: np.ndarray) -> float:
    """Of their mean. It is 0 if they differ only by rounding."""
    unit = float(np.abs(values).max())
    if values.max() - values.min() <= ROUNDING * unit:
        return 0.0
    return unit * float(np.std(values / unit, ddof=1)) / len(values) ** 0.5


@dataclass(frozen=True)
class Estimate:
    """A mean over seeds. Seeds that agree by chance must not pass for certainty, so it also heeds the episodes."""

    mean: float
    error: float  # its standard error; 0 if nothing varied
    seeds: int
    agreeing: int  # if nothing varied: the number of episodes that all gave the mean

    @classmethod
    def of(
        cls, values: np.ndarray, episodes: np.ndarray | None = None, counted: int | None = None, tolerance: float = 0.0
    ) -> "Estimate":
        """`values` are the means of the last fifth of `episodes` [seeds, episodes], or of the last `counted`.

        Differences up to `tolerance` are mere rounding.
        """
        unit, seeds = float(np.abs(values).max()) or 1.0, len(values)
        episodes = values[:, None] if episodes is None else episodes
        final, mean = episodes[:, -counted:] if counted else last_fifth(episodes), float(values.mean())
        between = (
            unit * float(np.std(values / unit, ddof=1)) if np.ptp(values) > max(tolerance, ROUNDING * unit) else 0.0
        )
        size = float(np.abs(final).max()) or 1.0
        within = (
            size * float(np.std(final / size)) / final.shape[1] ** 0.5
            if np.ptp(final) > max(tolerance, ROUNDING * size)
            else 0.0
        )
        steady = (np.abs(episodes - mean) <= max(tolerance, ROUNDING * size)).all(axis=0)
        agreeing = seeds * int(np.logical_and.accumulate(steady[::-1]).sum())
        return cls(mean, (within if between < 0.03 * within else between) / seeds**0.5, seeds, agreeing)

    def p_value(self) -> float:
        """Of a true mean of 0: by Student's t, or if nothing varied by the sign test over episodes."""
        if self.error:
            return float(2 * stdtr(self.seeds - 1, -abs(self.mean) / self.error))
        return min(1.0, 2 * 0.5**self.agreeing) if self.mean else 1.0

    def seeds_to_settle(self, alpha: float) -> int | None:
        """With which a true mean of this size is told from 0 four times in five, to two digits."""
        more = range(self.seeds + 1, MOST_SEEDS + 1)

        def is_enough(seeds: int) -> bool:
            if not self.error:
                return bool(self.mean) and 2 * 0.5 ** (self.agreeing * seeds / self.seeds) < alpha
            errors = stdtrit(seeds - 1, 1 - alpha / 2) + stdtrit(seeds - 1, 0.8)
            return bool(errors * self.error * (self.seeds / seeds) ** 0.5 < abs(self.mean))

        at = bisect.bisect(more, False, key=is_enough)
        return max(int(float(f"{more[at]:.2g}")), more[0]) if at < len(more) else None

    def interval(self, alpha: float = ALPHA) -> list[float] | None:
        if self.error:
            half = float(stdtrit(self.seeds - 1, 1 - alpha / 2)) * self.error
        elif self.agreeing >= CERTAIN:
            half = 0.0
        elif self.mean:  # as many episodes as could have gone unseen might have gone the other way
            half = 2 * abs(self.mean) * (1 - (alpha / 2) ** (1 / max(self.agreeing, 1)))
        else:
            return None
        return [self.mean - half, self.mean + half]


def interval(
    values: Sequence[float] | np.ndarray, episodes: np.ndarray | None = None, counted: int | None = None
) -> list[float] | None:
    return Estimate.of(np.asarray(values), episodes, counted).interval() if len(values) > 1 else None


def pairwise(
    finals: Mapping[str, Mapping[int, float]], episodes: Mapping[str, Mapping[int, np.ndarray]] | None = None
) -> list[Pair]:
    """Every pair of agents, on the seeds that both have. The mappings go from label, then seed, to the final utility
    and to each episode's."""

    def compare(labels: tuple[str, str], seeds: list[int]) -> tuple[np.ndarray, Estimate | None]:
        means = np.array([[finals[label][seed] for seed in seeds] for label in labels], np.float64)
        each = (
            np.array([[episodes[label][seed] for seed in seeds] for label in labels]) if episodes else means[..., None]
        )
        tolerance, gaps = ROUNDING * float(np.abs(last_fifth(each)).max()), means[0] - means[1]
        gaps[np.abs(gaps) <= tolerance] = 0
        return gaps, Estimate.of(gaps, each[0] - each[1], tolerance=tolerance) if len(seeds) > 1 else None

    return holm_pairs(finals, compare)


def holm_pairs(
    seeds_of: Mapping[str, Collection[int]],
    compare: Callable[[tuple[str, str], list[int]], tuple[np.ndarray, Estimate | None]],
) -> list[Pair]:
    """`compare` is given two labels and the seeds that both have. It returns each seed's gap, and their estimate.

    The p-values are Holm-corrected. Each Holm interval is at the level of its step in Holm's procedure, so it
    excludes 0 exactly when the pair is called different.
    """
    pairs: list[Pair] = []
    tested = []
    for labels in itertools.combinations(seeds_of, 2):
        seeds = [seed for seed in seeds_of[labels[0]] if seed in seeds_of[labels[1]]]
        if not seeds:
            continue
        gaps, estimate = compare(labels, seeds)
        pair: Pair = {
            "agents": list(labels),
            "seeds": len(seeds),
            "difference": float(gaps.mean()),
            "interval": estimate.interval() if estimate else None,
            "holm_interval": None,
            "p_holm": None,
            "probability_better": float(np.mean(np.sign(gaps) + 1) / 2),
            "better": None,
            "seeds_to_settle": None,
        }
        pairs.append(pair)
        if estimate and len(seeds) >= MIN_SEEDS:
            tested.append((estimate, pair))
    corrected, divisor = 0.0, 1
    for rank, (estimate, pair) in enumerate(sorted(tested, key=lambda test: test[0].p_value())):
        divisor = len(tested) - rank if corrected < ALPHA else divisor
        corrected = min(1.0, max(corrected, (len(tested) - rank) * estimate.p_value()))
        pair["p_holm"], pair["holm_interval"] = corrected, estimate.interval(ALPHA / divisor)
        if corrected < ALPHA:
            pair["better"] = pair["agents"][0 if estimate.mean > 0 else 1]
        else:
            pair["seeds_to_settle"] = estimate.seeds_to_settle(ALPHA / divisor)
    return pairs


def beats_optimum(utilities: np.ndarray, optimum: float, lowest: float | None, highest: float | None) -> bool:
    """Whether luck cannot explain these episodes' mean, at the level 0.001, however skewed the utility is.

    Bet on each episode at odds that are fair at the optimum. No honest agent multiplies the stake by 1,000 more than
    once in 1,000 tries (Ville's inequality).
    """
    margin = 1e-6 * max(abs(optimum), float(np.abs(utilities).max()))
    if utilities.mean() <= optimum + margin:
        return False
    if highest is not None and utilities.max() > highest + margin:
        return True
    floor = min(float(utilities.min()), optimum - margin, np.inf if lowest is None else lowest)
    gains = (utilities.ravel() - optimum - margin) / (optimum + margin - floor)
    stakes = 0.9 * 0.5 ** np.arange(10)
    return bool(logsumexp([np.log1p(stake * gains).sum() for stake in stakes]) > np.log(1000 * len(stakes)))


def winner(labels: Sequence[str], pairs: Sequence[Pair]) -> str | None:
    """The agent that is called better than each of the others."""
    wins = [pair["better"] for pair in pairs]
    return next((label for label in labels if len(labels) > 1 and wins.count(label) == len(labels) - 1), None)
