"""What a single episode brings: each agent's distribution of utility and returns."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.output import tables
from ...envs.utility.criterion import MEAN, Criterion, Cvar, MeanCvar, Quantile
from ...envs.utility.expression import written
from ...trainers.records import UTILITY
from ..output.figures import Drawing, short
from ..studies.results import Results
from .styles import styles

USUAL_TAIL = 0.1  # marked where the criterion names none
_MARKS: dict[str, dict[str, Any]] = {
    "CVaR": {"color": "#C00000", "linewidth": 1.6},
    "quantile": {"color": "black", "linewidth": 1.4, "linestyle": (0, (3, 2))},
    "mean": {"color": "black", "linewidth": 1},
    "mean-CVaR": {"color": "#C00000", "linewidth": 1.6, "linestyle": (0, (1, 1))},
}


def tail_of(criterion: Criterion) -> float:
    return criterion.alpha if criterion.is_risk else USUAL_TAIL


def marks(criterion: Criterion, samples: list[np.ndarray]) -> dict[str, float]:
    """Of the histogram. Under a risk criterion they are the tables' figures: taken in each seed, then averaged."""
    alpha = tail_of(criterion)
    criteria = {"CVaR": Cvar(alpha), "quantile": Quantile(alpha), "mean": MEAN}
    if isinstance(criterion, MeanCvar):
        criteria["mean-CVaR"] = criterion
    if not criterion.is_risk:
        return {name: each.of(np.concatenate(samples), _shares(samples)) for name, each in criteria.items()}
    return {name: float(np.mean([each.of(own) for own in samples])) for name, each in criteria.items()}


def distributions(results: Results) -> Drawing:
    """A row per agent, over the episodes that it is ranked by: the utility, and each objective's return."""

    def draw(figure: Figure) -> None:
        finals = {agent.label: results.final_rows(agent) for agent in results.agents if agent.runs}
        objectives = [short(written(name), 24) for name in results.record.objectives[:6]]
        names, widths = ["Utility", *(f"Return: {name}" for name in objectives)], [2.2] + [1.0] * len(objectives)
        figure.set_size_inches(max(8, 1.9 * sum(widths)), 1.3 + 1.3 * len(finals))
        grid = figure.subplots(len(finals), len(names), sharex="col", sharey="col", squeeze=False, width_ratios=widths)
        style = styles([agent.label for agent in results.agents])
        for column, name in enumerate(names):
            edges = _bins(np.concatenate([rows[:, UTILITY + column] for runs in finals.values() for rows in runs]))
            for axes, (label, runs) in zip(grid[:, column], finals.items()):
                samples = [rows[:, UTILITY + column] for rows in runs]
                _histogram(axes, samples, edges, style[label]["color"])
                if column == 0:
                    lines = _mark(axes, label, marks(results.criterion, samples))
                else:
                    axes.axvline(float(np.mean([own.mean() for own in samples])), **_MARKS["mean"])
            grid[-1, column].set_xlabel(name)
        figure.supylabel("Share of episodes", fontsize=10)
        share = f"{100 * tail_of(results.criterion):.6g}%"
        source = "The last frozen evaluation" if results.is_evaluated else "The last fifth of training"
        meanings = [f"CVaR: mean of the worst {share}", f"{share} quantile", "mean"]
        if isinstance(results.criterion, MeanCvar):
            meanings.append(results.criterion.title)
        figure.legend(lines, meanings, title=source, loc="outside upper center", ncols=len(lines), fontsize=9)

    return draw


def _shares(samples: list[np.ndarray]) -> np.ndarray:
    """Of each episode, such that each seed counts the same."""
    return np.concatenate([np.full(len(own), 1 / len(own) / len(samples)) for own in samples])


def _histogram(axes: Axes, samples: list[np.ndarray], edges: list[float], colour: str) -> None:
    axes.hist(np.concatenate(samples), edges, weights=_shares(samples), color=colour, rwidth=0.9, alpha=0.6)
    axes.tick_params(labelsize=8)
    axes.locator_params(axis="x", nbins=5)


def _mark(axes: Axes, label: str, values: dict[str, float]) -> list[Any]:
    figures = ",  ".join(f"{name} {tables.figure(value)}" for name, value in values.items())
    axes.set_title(short(label, 45), fontsize=9, loc="left", pad=15)
    axes.annotate(figures, (0, 1), (0, 4), xycoords="axes fraction", textcoords="offset points", size=8, color="0.3")
    return [axes.axvline(value, **_MARKS[name]) for name, value in values.items()]


def _bins(values: np.ndarray) -> list[float]:
    low, high = values.min(), values.max()
    if high - low <= 60 and abs(high) < 1e9 and (values == values.round()).all():
        return np.arange(low - 0.5, high + 1).tolist()
    pad = max((high - low) / 60, 1e-6 * abs(high))
    return np.linspace(low - pad, high + pad, 32).tolist()
