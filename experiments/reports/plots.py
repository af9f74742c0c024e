"""The figures of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from ...envs.utility.criterion import MEAN, Criterion
from ...envs.utility.expression import written
from ...trainers.records import SIMULATED_STEPS, STEPS, UTILITY
from ..output.figures import Drawing, legend, short
from ..studies.results import Results, last_fifth
from .inference import half_width

# Okabe and Ito's colour-blind-safe palette, then some of Paul Tol's.
_OWN_COLOUR = {
    "nlu-mcts": "#0072B2",
    "dmcts": "#D55E00",
    "eupg": "#009E73",
    "c51": "#CC79A7",
    "graph-mcts": "#332288",
    "esr-c51": "#E69F00",
    "mocac": "#56B4E9",
    "esr-ppo": "#B22222",
    "random": "#999933",
}
_SPARE_COLOURS = ("#882255", "#44AA99", "#DDAA33", "#6699CC", "#117733", "#000000")
_DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)))


def styles(labels: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A built-in agent has one colour everywhere, and its variant is dashed. Many variants take spare colours."""
    names = [label.partition("(")[0] for label in labels]
    found: dict[str, dict[str, Any]] = {}
    spare = 0
    for i, (label, name) in enumerate(zip(labels, names)):
        earlier = names[:i].count(name)
        if name in _OWN_COLOUR and (earlier == 0 or names.count(name) == 2):
            found[label] = {"color": _OWN_COLOUR[name], "linestyle": _DASHES[earlier]}
        else:
            lap, colour = divmod(spare, len(_SPARE_COLOURS))
            found[label] = {"color": _SPARE_COLOURS[colour], "linestyle": _DASHES[lap % len(_DASHES)]}
            spare += 1
    return found


def band(
    axes: Axes, values: np.ndarray, style: dict[str, Any], first: int = 0, points: int = 0, criterion: Criterion = MEAN
) -> Any:
    """The criterion of [seeds, episodes] over windows of episodes, with its 95% interval over seeds."""
    points = points or min(max((values.shape[1] - first) // 200, 10), 25)
    edges = np.unique(np.linspace(first, values.shape[1], points + 1).astype(int))
    means = np.array([[criterion.of(window) for window in np.split(own, edges)[1:-1]] for own in values])
    return _shaded(axes, (edges[:-1] + edges[1:] + 1) / 2, means, style)


def _shaded(axes: Axes, x: np.ndarray, means: np.ndarray, style: dict[str, Any]) -> Any:
    mean = means.mean(axis=0)
    (line,) = axes.plot(x, mean, linewidth=1.6, marker="o" if len(x) == 1 else None, **style)
    if len(means) > 1:
        half = half_width(means)
        axes.fill_between(x, mean - half, mean + half, color=style["color"], alpha=0.15, linewidth=0)
    return line


def curves(results: Results, first: int = 0) -> Drawing:
    """With `first`, a close-up of the agents from that episode on."""

    def draw(figure: Figure) -> None:
        axes, handles = figure.subplots(), {}
        style = styles([agent.label for agent in results.agents])
        for agent in results.agents:
            if agent.runs:
                handles[agent.label] = band(
                    axes, results.judged(agent), style[agent.label], first, criterion=results.criterion
                )
            elif agent.partial and not first and not results.is_adjusted:
                length = min(map(len, agent.partial))
                values = np.array([rows[:length, UTILITY] for rows in agent.partial])
                handles[f"{agent.label} (unfinished)"] = band(
                    axes, values, style[agent.label], criterion=results.criterion
                )
        handles |= _levels(axes, results, with_random=not first)
        _frame_the_lines(axes)
        axes.set(xlabel="Episode", ylabel=_label(results, str(results.criterion)))
        axes.set_title(short(f"{results.record.environment}:  u = {results.record.utility}"), fontsize=10, pad=14)
        legend(figure, handles)

    return draw


def _label(results: Results, measure: str) -> str:
    return f"{'Adjusted utility' if results.is_adjusted else 'Utility'} of an episode ({measure}, 95% interval)"


def regrets(agents: list[dict[str, Any]]) -> Drawing:
    def draw(figure: Figure) -> None:
        figure.set_size_inches(8, 3.4)
        axes, handles, style = figure.subplots(), {}, styles([agent["label"] for agent in agents])
        known = {agent["label"]: own for agent in agents if (own := agent["regret_by_timestep"])}
        steps = max(map(len, known.values()))
        for label, own in known.items():
            line = np.pad(own, (0, steps - len(own)))
            (handles[label],) = axes.plot(line, marker="o" if steps <= 30 else None, markersize=4, **style[label])
        axes.set(xlabel="Timestep", ylabel="Utility lost in an episode")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        legend(figure, handles)

    return draw


def _levels(axes: Axes, results: Results, with_random: bool = True) -> dict[str, Any]:
    levels = results.levels
    handles: dict[str, Any] = {}
    if levels.optimum is not None:
        handles["optimum"] = axes.axhline(levels.optimum, color="black", linestyle="--", linewidth=1)
    if levels.optimum is not None and levels.bounds and not levels.exact:
        handles["its bounds"] = axes.axhspan(*levels.bounds, color="black", alpha=0.12, linewidth=0)
    if levels.random is not None and with_random:
        name = "uniform random" + (" (estimated)" if levels.random_episodes is not None else "")
        handles[name] = axes.axhline(levels.random, color="dimgrey", linestyle=":", linewidth=1.2)
    return handles


def curves_by_steps(results: Results) -> Drawing:
    """Against the real steps, and where agents simulated also against all the steps that they took."""

    def draw(figure: Figure) -> None:
        agents, handles = [agent for agent in results.agents if agent.runs], {}
        style = styles([agent.label for agent in results.agents])
        panels = {"Real steps": [STEPS]}
        if any(agent.column(SIMULATED_STEPS).any() for agent in agents):
            panels["Real and simulated steps"] = [STEPS, SIMULATED_STEPS]
        for axes, (name, columns) in zip(
            figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels.items()
        ):
            for agent in agents:
                steps = np.sum([agent.column(column) for column in columns], axis=0).cumsum(axis=1)
                handles[agent.label] = _shaded(axes, *_by_steps(steps, results.judged(agent)), style[agent.label])
            handles |= {} if results.criterion.is_risk else _levels(axes, results)
            axes.set_xlabel(name)
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.locator_params(axis="x", nbins=5)
        _frame_the_lines(axes)
        figure.axes[0].set_ylabel(_label(results, "mean"))
        legend(figure, handles)

    return draw


def _by_steps(steps: np.ndarray, utilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Windows of steps, as far as every seed got, and each seed's mean utility over the episodes played in them."""
    edges = np.linspace(0, steps[:, -1].min(), min(max(steps.shape[1] // 100, 10), 25, steps.shape[1]) + 1)
    means = []
    for ends, own in zip(steps, utilities):
        played, total = (np.interp(edges, np.r_[0, ends], np.r_[0, np.cumsum(y)]) for y in (np.ones(len(own)), own))
        means.append(np.diff(total) / np.diff(played))
    return (edges[:-1] + edges[1:]) / 2, np.array(means)


def _frame_the_lines(axes: Axes) -> None:
    """One wide band must not squash the curves."""
    heights = [y for line in axes.lines for y in np.ravel(line.get_ydata())]
    if heights and (margin := 0.2 * np.ptp(heights)) > 1e-9 * np.abs(heights).max():
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, min(heights) - margin), min(high, max(heights) + margin))


def distributions(results: Results) -> Drawing:
    """A row per agent: histograms of the utility and of each objective's return, over the last fifth of episodes."""

    def draw(figure: Figure) -> None:
        agents = [agent for agent in results.agents if agent.runs]
        objectives = [short(written(name), 24) for name in results.record.objectives[:6]]
        names = ["Utility", *(f"Return: {name}" for name in objectives)]
        figure.set_size_inches(max(8, 2.2 * len(names)), 1 + 1.15 * len(agents))
        grid = figure.subplots(len(agents), len(names), sharex="col", sharey="col", squeeze=False)
        style = styles([agent.label for agent in results.agents])
        for column, name in enumerate(names):
            samples = [last_fifth(agent.column(UTILITY + column)).ravel() for agent in agents]
            edges = _bins(np.concatenate(samples))
            for axes, agent, values in zip(grid[:, column], agents, samples):
                shares = np.full(len(values), 1 / len(values))
                axes.hist(values, edges, weights=shares, color=style[agent.label]["color"], rwidth=0.9)
                axes.axvline(values.mean(), color="black", linewidth=1)
                axes.tick_params(labelsize=8)
                axes.locator_params(axis="x", nbins=5)
                if column == 0:
                    axes.set_title(short(agent.label, 40), fontsize=9, loc="left")
            grid[-1, column].set_xlabel(name)
        figure.supylabel("Share of episodes", fontsize=10)

    return draw


def _bins(values: np.ndarray) -> list[float]:
    low, high = values.min(), values.max()
    if high - low <= 60 and abs(high) < 1e9 and (values == values.round()).all():
        return np.arange(low - 0.5, high + 1).tolist()
    pad = max((high - low) / 60, 1e-6 * abs(high))
    return np.linspace(low - pad, high + pad, 32).tolist()
