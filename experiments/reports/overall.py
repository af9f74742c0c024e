"""One ranking over a grid's problems, after Agarwal et al. (2021): interquartile means, and performance profiles."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...core.output.tables import Interval, Table, counted
from ..output.figures import Drawing, legend
from .plots import styles
from .summary import Summary, headline, score

RESAMPLES = 5000
Scores = list[np.ndarray]  # for each problem, its runs' scores


def interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    cut = scores.shape[-1] // 4
    return np.sort(scores, axis=-1)[..., cut : scores.shape[-1] - cut].mean(axis=-1)


def resampled(scores: Scores) -> np.ndarray:
    """[resamples, runs]: each problem's runs are drawn again from its own."""
    rng, count = np.random.default_rng(0), min(RESAMPLES, max(200, 10**7 // sum(map(len, scores))))
    return np.hstack([rng.choice(own, (count, len(own))) for own in scores])


def profile(scores: Scores, levels: np.ndarray, resample: bool = False) -> np.ndarray:
    """[..., levels]: the share of runs above each level, with problems weighed equally."""
    weights = np.concatenate([np.full(len(own), 1 / len(own) / len(scores)) for own in scores])
    runs = resampled(scores)[:1000] if resample else np.concatenate(scores)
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
        means = interquartile_mean(resampled(list(map(np.array, own))))
        interval = np.percentile(means, [2.5, 97.5]).tolist() if min(map(len, own)) > 1 else None
        iqm = float(interquartile_mean(np.concatenate(own)))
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
