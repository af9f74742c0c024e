"""Draws the trade-off: the mean and the CVaR against the alpha aimed at, and against each other."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..output.figures import Drawing, short
from .styles import styles

Point = dict[str, Any]
OPTIMUM: dict[str, Any] = {"color": "0.3", "linestyle": (0, (5, 3)), "linewidth": 1}


def drawing(trade_off: dict[str, Any], labels: list[str]) -> Drawing:
    """`labels` are those of all the study's agents, which settle the colours."""
    curves: dict[str, list[Point]] = {}
    for point in trade_off["points"]:
        curves.setdefault(point["label"], []).append(point)
    style, names = styles(labels), {"mean": "Mean utility", "cvar": trade_off["cvar"]}

    def draw(figure: Figure) -> None:
        figure.set_size_inches(9, 4.8)
        panels = figure.subplot_mosaic([["mean", "both"], ["cvar", "both"]], width_ratios=[2, 3])
        both, handles = panels["both"], {}
        for key, name in names.items():
            for label, points in curves.items():
                _by_alpha(panels[key], points, key, style[label])
            panels[key].set(ylabel=name, xlim=(0, 1.04))
            if (optimum := trade_off[f"optimal_{key}"]) is not None:
                panels[key].axhline(optimum, **OPTIMUM)
                (both.axvline if key == "mean" else both.axhline)(optimum, **OPTIMUM)
        for label, points in curves.items():
            handles[label] = _with_intervals(both, points, marker="o", **style[label])
        for point in trade_off["references"]:
            colour = style[point["label"]]["color"]
            handles[point["label"]] = _with_intervals(both, [point], marker="D", linestyle="", color=colour)
        if trade_off["optimal_mean"] is not None or trade_off["optimal_cvar"] is not None:
            handles["the optimum of each alone"] = Line2D([], [], **OPTIMUM)
        both.margins(0.12)
        both.set(xlabel=names["mean"], ylabel=names["cvar"])
        panels["mean"].tick_params(labelbottom=False)
        panels["cvar"].set_xlabel("α aimed at: cautious to risk-neutral")
        _name_ends(both, next(iter(curves.values())))
        entries = [short(label, 32) for label in handles]
        figure.legend(list(handles.values()), entries, loc="outside lower center", ncols=4, fontsize=9)

    return draw


def _ends(point: Point, key: str) -> list[float]:
    return point[f"{key}_interval"] or [point[key], point[key]]


def _by_alpha(axes: Axes, points: list[Point], key: str, style: dict[str, Any]) -> None:
    alphas = [point["alpha"] for point in points]
    low, high = np.array([_ends(point, key) for point in points]).T
    axes.fill_between(alphas, low, high, color=style["color"], alpha=0.15, linewidth=0)
    axes.plot(alphas, [point[key] for point in points], marker="o", markersize=4, **style)


def _with_intervals(axes: Axes, points: list[Point], **style: Any) -> Line2D:
    bar: dict[str, Any] = {"color": style["color"], "alpha": 0.35, "linewidth": 1}
    for point in points:
        axes.plot(_ends(point, "mean"), [point["cvar"]] * 2, **bar)
        axes.plot([point["mean"]] * 2, _ends(point, "cvar"), **bar)
    return axes.plot([point["mean"] for point in points], [point["cvar"] for point in points], **style)[0]


def _name_ends(axes: Axes, points: list[Point]) -> None:
    """One label lies above its point and the other below, so they stay apart wherever the points are."""
    for point, (offset, ha, va) in zip((points[0], points[-1]), ((6, "left", "bottom"), (-6, "right", "top"))):
        text, at = f"α = {point['alpha']:g}", (point["mean"], point["cvar"])
        axes.annotate(text, at, xytext=(offset, offset), textcoords="offset points", ha=ha, va=va, fontsize=9)
