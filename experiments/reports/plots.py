"""The curves of a study: of its frozen evaluations, of its training, and of where agents lose."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from ...envs.utility.criterion import MEAN, Criterion
from ...trainers import evaluations
from ...trainers.records import SIMULATED_STEPS, STEPS, UTILITY
from ..output.figures import Drawing, legend, short
from ..studies.results import Results
from .inference import half_width
from .styles import styles

Runs = Sequence[np.ndarray] | np.ndarray  # a series for each seed; their lengths may differ
UNEQUAL = 10  # if one agent's curve is this many times as long as another's, the axis is logarithmic


def band(
    axes: Axes, values: Runs, style: dict[str, Any], first: int = 0, points: int = 0, criterion: Criterion = MEAN
) -> Any:
    """The criterion over windows of episodes, with its 95% interval over seeds. Each seed has as many windows."""
    fewest = min(map(len, values)) - first
    points = min(points or min(max(fewest // 200, 10), 25), fewest)
    edges = np.array([np.linspace(first, len(own), points + 1).astype(int) for own in values])
    means = [[criterion.of(window) for window in np.split(own, cuts)[1:-1]] for own, cuts in zip(values, edges)]
    return _shaded(axes, (edges[:, :-1] + edges[:, 1:] + 1).mean(axis=0) / 2, np.array(means), style)


def _shaded(axes: Axes, x: np.ndarray, means: np.ndarray, style: dict[str, Any]) -> Any:
    mean = means.mean(axis=0)
    style = {"marker": "o" if len(x) == 1 else None} | style
    (line,) = axes.plot(x, mean, linewidth=1.6, **style)
    if len(means) > 1 and len(x) == 1:
        axes.vlines(x, mean - half_width(means), mean + half_width(means), color=style["color"], alpha=0.4)
    elif len(means) > 1:
        half = half_width(means)
        axes.fill_between(x, mean - half, mean + half, color=style["color"], alpha=0.15, linewidth=0)
    return line


def with_range(axes: Axes, x: np.ndarray, values: np.ndarray, style: dict[str, Any]) -> Any:
    """The mean of [seeds, points], in a band from the worst seed to the best. An interval would fill the plot."""
    (line,) = axes.plot(x, values.mean(axis=0), linewidth=1.6, marker="o", markersize=3.5, **style)
    if len(x) == 1:
        axes.vlines(x, values.min(axis=0), values.max(axis=0), color=style["color"], alpha=0.4)
    else:
        axes.fill_between(x, values.min(axis=0), values.max(axis=0), color=style["color"], alpha=0.1, linewidth=0)
    return line


def evaluation_curves(results: Results) -> Drawing:
    """The criterion of the frozen agents, against the steps of their training."""

    def draw(figure: Figure) -> None:
        axes, handles = figure.subplots(), {}
        style = styles([agent.label for agent in results.agents])
        for agent in results.agents:
            own = style[agent.label]
            if agent.curves:
                handles[agent.label] = with_range(axes, *_over_seeds(list(agent.curves.values())), own)
            elif agent.partial_curves:
                reached = [curve[: min(map(len, agent.partial_curves))] for curve in agent.partial_curves]
                handles[f"{agent.label} (unfinished)"] = with_range(axes, *_over_seeds(reached), own)
        _scale_to_the_lines(axes)
        _add_levels(axes, results, handles)
        _frame_the_lines(axes)
        if axes.get_xscale() == "linear":
            axes.set_xlim(0, 1.02 * axes.get_xlim()[1])
        axes.set_xlabel("Steps of training" + ", real and simulated" * (results.record.settings.n_exec != 0))
        measure = f"{results.criterion.title} of" if results.criterion.is_risk else "Mean"
        utility = "adjusted utility" if results.is_evaluation_adjusted else "utility"
        gap = "\n" if len(measure) > 20 else " "
        axes.set_ylabel(f"{measure} {utility},{gap}frozen (range of seeds)")
        _set_title(axes, results)
        legend(figure, handles)

    return draw


def _over_seeds(curves: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean steps at each evaluation, and [seeds, evaluations] of the criterion.

    Seeds may have had different numbers of evaluations, as when a study was extended. Each is then interpolated at
    the same shares of its own run.
    """
    steps = [curve[:, evaluations.STEPS] for curve in curves]
    values = [curve[:, evaluations.CRITERION] for curve in curves]
    if len(set(map(len, curves))) == 1:
        return np.mean(steps, axis=0), np.array(values)
    shares = [own / own[-1] for own in steps]
    common = max(shares, key=lambda own: own[0])
    interpolated = [np.interp(common, own_shares, own) for own_shares, own in zip(shares, values)]
    return common * np.mean([own[-1] for own in steps]), np.array(interpolated)


def curves(results: Results, first: int = 0) -> Drawing:
    """Of training, by episode. With `first`, a close-up of the agents from that episode on."""

    def draw(figure: Figure) -> None:
        axes, handles = figure.subplots(), {}
        style = styles([agent.label for agent in results.agents])
        for agent in results.agents:
            if agent.runs:
                handles[agent.label] = band(
                    axes, results.judged(agent), style[agent.label], first, criterion=results.criterion
                )
            elif agent.partial and not first and not results.is_adjusted:
                values = [rows[: min(map(len, agent.partial)), UTILITY] for rows in agent.partial]
                handles[f"{agent.label} (unfinished)"] = band(
                    axes, values, style[agent.label], criterion=results.criterion
                )
        if results.record.steps or results.record.seconds:
            _scale_to_the_lines(axes)
        _add_levels(axes, results, handles, with_random=not first)
        _frame_the_lines(axes)
        axes.set_xlabel("Episode of training" if results.is_evaluated else "Episode")
        axes.set_ylabel(_label(results, results.criterion.title))
        _set_title(axes, results)
        legend(figure, handles)

    return draw


def curves_by_steps(results: Results) -> Drawing:
    """Of training, against the real steps, and where agents simulated also against all the steps that they took."""

    def draw(figure: Figure) -> None:
        agents, handles = [agent for agent in results.agents if agent.runs], {}
        style = styles([agent.label for agent in results.agents])
        panels = {"Real steps": [STEPS]}
        if any(own.any() for agent in agents for own in agent.column(SIMULATED_STEPS)):
            panels["Real and simulated steps"] = [STEPS, SIMULATED_STEPS]
        for axes, (name, columns) in zip(
            figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels.items()
        ):
            for agent in agents:
                steps = [rows[:, columns].sum(axis=1).cumsum() for rows in agent.runs.values()]
                handles[agent.label] = _shaded(axes, *_by_steps(steps, results.judged(agent)), style[agent.label])
            axes.set_xlabel(name)
            _scale_to_the_lines(axes, may_be_logarithmic=bool(results.record.steps or results.record.seconds))
            if not results.criterion.is_risk:
                _add_levels(axes, results, handles)
        _frame_the_lines(axes)
        figure.axes[0].set_ylabel(_label(results, "mean"))
        legend(figure, handles)

    return draw


def _by_steps(steps: Runs, utilities: Runs) -> tuple[np.ndarray, np.ndarray]:
    """Windows of steps, as far as every seed got, and each seed's mean utility over the episodes played in them."""
    fewest = min(map(len, steps))
    edges = np.linspace(0, min(ends[-1] for ends in steps), min(max(fewest // 100, 10), 25, fewest) + 1)
    means = []
    for ends, own in zip(steps, utilities):
        played, total = (np.interp(edges, np.r_[0, ends], np.r_[0, np.cumsum(y)]) for y in (np.ones(len(own)), own))
        means.append(np.diff(total) / np.diff(played))
    return (edges[:-1] + edges[1:]) / 2, np.array(means)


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


def _label(results: Results, measure: str) -> str:
    utility = "Adjusted utility" if results.is_adjusted else "Utility"
    return f"{utility} {'in training' if results.is_evaluated else 'of an episode'} ({measure}, 95% interval)"


def _set_title(axes: Axes, results: Results) -> None:
    axes.set_title(short(f"{results.record.environment}:  u = {results.record.utility}"), fontsize=10, pad=14)


def _add_levels(axes: Axes, results: Results, handles: dict[str, Any], with_random: bool = True) -> None:
    levels = results.levels
    drawn: dict[str, Any] = {}
    if levels.optimum is not None:
        name = "optimum" + " (given)" * levels.is_given
        drawn[name] = axes.axhline(levels.optimum, color="black", linestyle="--", linewidth=1)
    if levels.optimum is not None and levels.bounds and not levels.exact and not levels.is_given:
        drawn["its bounds"] = axes.axhspan(*levels.bounds, color="black", alpha=0.12, linewidth=0)
    if levels.random is not None and with_random:
        name = "uniform random" + (" (estimated)" if levels.random_episodes is not None else "")
        drawn[name] = axes.axhline(levels.random, color="dimgrey", linestyle=":", linewidth=1.2)
    handles |= {f"{name} ": handle for name, handle in drawn.items()}  # the space keeps them apart from agents' labels


def _scale_to_the_lines(axes: Axes, may_be_logarithmic: bool = True) -> None:
    """Of an axis of counts. One long curve must not squash the others."""
    ends = [np.max(line.get_xdata()) for line in axes.lines]
    if may_be_logarithmic and ends and max(ends) > UNEQUAL * min(ends):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=6))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.locator_params(axis="x", nbins=5)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _frame_the_lines(axes: Axes) -> None:
    """One wide band must not squash the curves."""
    heights = [y for line in axes.lines for y in np.ravel(line.get_ydata())]
    if heights and (margin := 0.2 * np.ptp(heights)) > 1e-9 * np.abs(heights).max():
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, min(heights) - margin), min(high, max(heights) + margin))
