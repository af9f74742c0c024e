"""A scorecard's two figures. Each has a panel for each problem."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ..output.figures import Drawing, short
from ..reports.styles import styles
from .card import Card, scores_of
from .shipped import SUFFIX
from .tables import ranked

LOWEST, HIGHEST = -1.0, 1.25  # of the scores on an axis
OWN, SHIPPED = "#0072B2", "#777777"


def scores(card: Card) -> Drawing:
    def draw(figure: Figure) -> None:
        agents = ranked(card)
        rows = [scores_of(card, agent["label"]) for agent in agents]
        panels = {"Overall": agents} | {each["name"]: own for each, own in zip(card["problems"], zip(*rows))}
        grid = _panels(figure, len(panels), 3, 0.75 + 0.2 * len(agents), sharey=True)
        for axes, (title, found) in zip(grid, panels.items()):
            for position, each in enumerate(found):
                _mark(axes, position, each)
            for level in (0, 1):
                axes.axvline(level, color="black", linewidth=0.7)
            axes.set(xlim=(LOWEST - 0.08, HIGHEST + 0.08), ylim=(len(agents) - 0.4, -0.6), xticks=[-1, -0.5, 0, 0.5, 1])
            axes.set_yticks(range(len(agents)), [short(agent["label"], 32) for agent in agents], fontsize=9)
            _title(axes, title)
        figure.supxlabel(_axis_title(card), fontsize=10)

    return draw


def _mark(axes: Axes, position: int, found: Any) -> None:
    """A score that is off the axis is an arrowhead at its end, with the figure beside it."""
    if found is None:
        return
    colour, score = SHIPPED if found["shipped"] else OWN, found["score"]
    if score is None:
        axes.text(0.5, position, found.get("status", "none"), color=colour, fontsize=8, ha="center", va="center")
        return
    if found["interval"]:
        axes.plot(found["interval"], [position] * 2, color=colour, linewidth=1.5)
    axes.plot(np.clip(score, LOWEST, HIGHEST), position, _marker(score), color=colour, markersize=5)
    if score < LOWEST:
        axes.text(LOWEST + 0.08, position, f"{score:.1f}", color=colour, fontsize=7, va="bottom")


def _marker(score: float) -> str:
    return "<" if score < LOWEST else ">" if score > HIGHEST else "o"


def curves(card: Card) -> Drawing:
    def draw(figure: Figure) -> None:
        labels = [each["label"] for each in card["overall"]]
        own = [each["label"] for each in card["overall"] if not each["shipped"]]
        others = [label.removesuffix(SUFFIX) for label in labels[len(own) :]]
        style, handles = dict(zip(labels, _styles(own, others))), {}
        for axes, problem in zip(_panels(figure, len(card["problems"]), 4, 2.6, sharey=False), card["problems"]):
            drawn = [found for found in problem["agents"] if found["curve"]]
            values = [value for found in drawn if not found["shipped"] for value in found["curve"]["scores"]]
            low, high = min([-0.25, *values]), max([1, *values])
            for found in drawn:
                steps, curve = found["curve"]["steps"], found["curve"]["scores"]
                (handles[found["label"]],) = axes.plot(steps, curve, **style[found["label"]])
            for level in (0, 1):
                axes.axhline(level, color="black", linewidth=0.7)
            axes.set(xlim=(0, 1.05 * problem["steps"]), ylim=(low - 0.08 * (high - low), high + 0.08 * (high - low)))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.set_xlabel("Steps", fontsize=9)
            _title(axes, problem["name"])
        figure.supylabel(_axis_title(card), fontsize=10)
        shown = [label for label in labels if label in handles]
        if shown:
            figure.set_figheight(figure.get_figheight() + 0.25 * math.ceil(len(shown) / 4))
            names = [short(label, 32) for label in shown]
            figure.legend([handles[label] for label in shown], names, loc="outside lower center", ncols=4, fontsize=9)

    return draw


def _styles(own: list[str], shipped: list[str]) -> list[dict[str, Any]]:
    """Shipped agents keep their usual colours, and are faint."""
    found = styles([*own, *(f"{label}(" for label in shipped)])
    bold, faint = {"linewidth": 2, "marker": "o", "markersize": 3, "zorder": 3}, {"linewidth": 1, "alpha": 0.6}
    return [found[label] | bold for label in own] + [found[f"{label}("] | faint for label in shipped]


def _panels(figure: Figure, count: int, most_columns: int, height: float, sharey: bool) -> list[Axes]:
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    figure.set_size_inches(10, rows * height + 0.5)
    panels = list(figure.subplots(rows, columns, sharey=sharey, squeeze=False).flat)
    for unused in panels[count:]:
        unused.remove()
    return panels[:count]


def _title(axes: Axes, title: str) -> None:
    axes.set_title("\n".join(textwrap.wrap(short(title), 28)), fontsize=10)


def _axis_title(card: Card) -> str:
    return f"{'Quick score' if card['quick'] else 'Score'} (0 floor, 1 optimum)"
