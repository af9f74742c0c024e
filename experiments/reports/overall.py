"""One ranking over a grid's problems, after Agarwal et al. (2021): interquartile means, and performance profiles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from ...core.output.tables import Interval, Table, counted
from ..output.figures import Drawing, legend
from .inference import ALPHA, guarded_half_width, standard_error
from .scores import score
from .styles import styles
from .summary import Summary, headline

RESAMPLES = 1000  # for the profiles' bands
TRIMMED = 0.25  # of the runs, at each end
Scores = list[np.ndarray]  # for each problem, its runs' scores


def interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    cut = scores.shape[-1] // 4
    return np.sort(scores, axis=-1)[..., cut : scores.shape[-1] - cut].mean(axis=-1)


def mean_interval(per_problem_scores: Sequence[Sequence[float]]) -> tuple[float, list[float] | None]:
    """The mean over problems of the mean over seeds. There is no interval unless each problem has two seeds."""
    scores = [np.asarray(own, np.float64) for own in per_problem_scores]
    value = float(np.mean([own.mean() for own in scores]))
    interval = _jackknife_interval(scores, np.full(len(scores), 1 / len(scores)), trimmed=0)
    return value, interval and [min(interval[0], value), max(interval[1], value)]  # despite rounding


def interquartile_interval(per_problem_scores: Sequence[Sequence[float]]) -> tuple[float, list[float] | None]:
    """The interquartile mean of all the runs. It drops whole runs, so unless they divide by four it is a little off
    the mean of their middle half. The interval is about the latter, and stretches to hold both."""
    scores = [np.asarray(own, np.float64) for own in per_problem_scores]
    value, counts = float(interquartile_mean(np.concatenate(scores))), np.array([len(own) for own in scores])
    interval = _jackknife_interval(scores, counts / counts.sum(), TRIMMED)
    return value, interval and [min(interval[0], value), max(interval[1], value)]


def _jackknife_interval(scores: Scores, shares: np.ndarray, trimmed: float) -> list[float] | None:
    """Of a trimmed mean in which the problems have these shares.

    A seed is left out of every problem at once, since its runs may share luck. Resampling each problem's few runs would
    understate their spread, and would take that spread as known.
    """
    counts = np.array([len(own) for own in scores])
    if counts.min() < 2:
        return None
    runs = np.concatenate(scores)
    order = np.argsort(runs)
    problem = np.repeat(np.arange(len(scores)), counts)[order]
    seed = np.concatenate([np.arange(count) for count in counts])[order]

    def trimmed_mean(is_kept: np.ndarray) -> float:
        weights = is_kept * (shares / np.bincount(problem, is_kept))[problem]
        edges = np.clip(np.append(0, np.cumsum(weights)), trimmed, 1 - trimmed)
        return float(runs[order] @ np.diff(edges)) / (1 - 2 * trimmed)

    centre = trimmed_mean(seed >= 0)
    left_out = np.array([trimmed_mean(seed != each) for each in range(counts.max())])
    error = (len(left_out) - 1) * standard_error(left_out)

    limits = np.quantile(runs, [trimmed, 1 - trimmed])
    winsorized = [share * standard_error(np.clip(own, *limits)) for share, own in zip(shares, scores)]
    of_noise = -float(ndtri(ALPHA / 2)) * math.hypot(*winsorized) / (1 - 2 * trimmed)
    # As in Yuen's test, only the seeds that trimming can be expected to leave a run of count as degrees of freedom.
    freedom = max(1, counts.min() * (1 - (2 * trimmed) ** len(scores)) - 1)
    half = guarded_half_width(error, freedom, of_noise)
    return [centre - half, centre + half]


def resampled(scores: Scores) -> np.ndarray:
    """[resamples, runs]: each problem's runs are drawn again from its own."""
    rng, count = np.random.default_rng(0), min(RESAMPLES, max(200, 10**7 // sum(map(len, scores))))
    return np.hstack([rng.choice(own, (count, len(own))) for own in scores])


def profile(scores: Scores, levels: np.ndarray, resample: bool = False) -> np.ndarray:
    """[..., levels]: the share of runs above each level, with problems weighed equally."""
    weights = np.concatenate([np.full(len(own), 1 / len(own) / len(scores)) for own in scores])
    runs = resampled(scores) if resample else np.concatenate(scores)
    return np.stack([(runs > level) @ weights for level in levels], axis=-1)


def rank(studies: list[Summary]) -> dict[str, Any] | None:
    """None with fewer than two problems that can be scaled."""
    scores: dict[str, list[list[float]]] = {agent["label"]: [] for agent in studies[0]["agents"]}
    without_optimum = left_out = 0
    for study in studies:
        found = {agent["label"]: headline(study, agent) for agent in study["agents"]}
        best = max((each.value for each in found.values() if each.value is not None), default=None)
        top = best if study["optimum"] is None else study["optimum"]
        if score(top, top, study["random"]) is None or not all(
            label in found and found[label].per_seed for label in scores
        ):
            left_out += 1
            continue
        without_optimum += study["optimum"] is None
        for label, own in scores.items():
            own.append([(value - study["random"]) / (top - study["random"]) for value in found[label].per_seed])
    if len(studies) - left_out < 2:
        return None
    agents = []
    for label, own in scores.items():
        iqm, interval = interquartile_interval(own)
        agents.append({"label": label, "iqm": iqm, "interval": interval, "scores": own})
    notes = [f"On {counted(without_optimum, 'problem')} with no optimum, a score of 1 is the best agent's mean."]
    notes = notes * bool(without_optimum)
    if left_out:
        notes.append(f"{counted(left_out, 'problem')} left out: an agent has no runs there, or none beats random.")
    return {"agents": sorted(agents, key=lambda agent: -agent["iqm"]), "notes": notes}


def table(overall: dict[str, Any]) -> Table:
    rows = [[agent["label"], agent["iqm"], Interval(*agent["interval"] or ())] for agent in overall["agents"]]
    return Table(["Agent", "Interquartile mean", "95% interval"], rows)


def profiles(overall: dict[str, Any]) -> Drawing:
    def draw(figure: Figure) -> None:
        scores = {agent["label"]: list(map(np.array, agent["scores"])) for agent in overall["agents"]}
        every = np.concatenate([own for each in scores.values() for own in each])
        levels = np.linspace(np.clip(every.min(), -0.5, 0) - 0.02, np.clip(every.max(), 1, 1.5) + 0.02, 201)
        axes, handles, style = figure.subplots(), {}, styles(list(scores))
        for label, own in scores.items():
            (handles[label],) = axes.plot(levels, profile(own, levels), linewidth=1.6, **style[label])
            low, high = np.percentile(profile(own, levels, resample=True), [2.5, 97.5], axis=0)
            axes.fill_between(levels, low, high, color=style[label]["color"], alpha=0.12, linewidth=0)
        axes.set(xlabel="Score (0 random, 1 optimum)", ylabel="Share of runs above that score")
        legend(figure, handles)

    return draw
