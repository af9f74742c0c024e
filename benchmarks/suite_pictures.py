"""Draws docs/figures/suite/: each problem of the suite, as its reference policy plays it."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from esrlab.envs import make
from esrlab.envs.suite import known, reference
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.experiments.output.figures import COLOURS, figure_files

FOLDER = Path(__file__).parent.parent / "docs" / "figures" / "suite"
BLUE, ORANGE, GREEN, _, _, RED, *_ = COLOURS
BESIDE = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}


class Episode(NamedTuple):
    observations: np.ndarray  # one more than the actions
    accrued: np.ndarray
    actions: np.ndarray


def play(name: str, criterion: str, episodes: int) -> list[Episode]:
    env = make(name)
    policy, played = reference(env, parse_criterion(criterion)), []
    with closing(env.open(0, 0)) as world:
        for number in range(episodes):
            situations, actions = [world.reset(number)], []
            while not situations[-1].done:
                actions.append(policy(situations[-1]))
                situations.append(world.step(actions[-1]))
            seen, accrued = zip(*((each.observation, each.accrued) for each in situations))
            played.append(Episode(np.array(seen), np.array(accrued), np.array(actions)))
    return played


def board(axes: Axes, rows: int, columns: int) -> None:
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5), aspect="equal", xlabel="column", ylabel="row")
    axes.set(xticks=range(columns), yticks=range(rows))
    axes.grid(False)
    for row, column in np.ndindex(rows, columns):
        axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, color="0.8"))


def guarded_maze(axes: Axes) -> None:
    rows = make("guarded-maze").source.options["rows"]
    board(axes, len(rows), len(rows[0]))
    for row, column in np.ndindex(len(rows), len(rows[0])):
        if (mark := rows[row][column]) != ".":
            colour = {"#": "0.35", "X": "#f6d5c3"}.get(mark, "0.93")
            axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, color=colour))
            axes.text(column, row - 0.3, {"S": "start", "X": "guard", "G": "goal", "#": ""}[mark], ha="center")
    for criterion, colour in (("cvar(0.05)", BLUE), ("mean", ORANGE)):
        cells = play("guarded-maze", criterion, 1)[0].observations
        axes.plot(cells[:, 1], cells[:, 0], "o-", color=colour, label=f"best {criterion}")
    axes.legend(title="Positions seen", **BESIDE)


def mean_reversion(axes: Axes) -> None:
    timestep, episodes = 7, play("mean-reversion", "cvar(0.1)", 3000)
    prices = np.array([each.observations[timestep, 0] for each in episodes])
    profits = np.array([each.accrued[timestep, 0] for each in episodes])
    actions = np.array([each.actions[timestep] for each in episodes])
    for action, (name, colour) in enumerate((("short", ORANGE), ("flat", "0.6"), ("long", BLUE))):
        axes.scatter(prices[actions == action], profits[actions == action], s=6, color=colour, label=name)
    axes.set(xlabel="price", ylabel="profit so far")
    axes.legend(title=f"Best cvar(0.1),\nat timestep {timestep}", markerscale=2, **BESIDE)


def american_put(axes: Axes) -> None:
    for number, episode in enumerate(play("american-put", "mean", 25)):
        held = episode.observations[:, 0]
        axes.plot(held, color="0.8", linewidth=0.8, label=None if number else "price, if held")
    for number, episode in enumerate(play("american-put", "cvar(0.2)", 25)):
        prices = episode.observations[: np.count_nonzero(episode.actions == 0) + 1, 0]
        axes.plot(prices, color=BLUE, linewidth=0.8, label=None if number else "best cvar(0.2) holds")
        axes.plot(len(prices) - 1, prices[-1], "o", color=RED, label=None if number else "and exercises")
    axes.axhline(1, color="black", linestyle="--", linewidth=1, label="strike")
    axes.set(xlabel="timestep", ylabel="price")
    axes.legend(**BESIDE)


def betting(axes: Axes) -> None:
    for criterion, colour in (("cvar(0.2)", BLUE), ("mean", ORANGE)):
        money = [each.observations[-1] for each in play("betting", criterion, 4000)]
        axes.ecdf(money, color=colour, label=f"best {criterion}")
    axes.axhspan(0, 0.2, color="black", alpha=0.08, linewidth=0, label="the worst 20%")
    axes.set(xlabel="final money", ylabel="cumulative share")
    axes.legend(**BESIDE)


def fishwood(axes: Axes) -> None:
    episodes = play("fishwood", "mean", 8)
    places = np.array([each.observations[:-1] for each in episodes])
    catches = np.array([np.diff(each.accrued, axis=0).any(axis=1) for each in episodes])
    for place, (name, catch, colour) in enumerate((("river", "a fish", BLUE), ("woods", "wood", GREEN))):
        here = places == place
        axes.scatter(*np.nonzero(here.T), s=330, marker="s", color=colour, alpha=0.25, linewidth=0, label=name)
        axes.scatter(*np.nonzero((here & catches).T), s=60, color=colour, label=catch)
    axes.set(xlabel="timestep", ylabel="episode of the best policy")
    axes.grid(False)
    axes.legend(labelspacing=1.2, **BESIDE)


def fair_taxi(axes: Axes) -> None:
    options, episode = make("fair-taxi").source.options, play("fair-taxi", "mean", 1)[0]
    board(axes, options["size"], options["size"])
    rows, columns, _ = episode.observations.T
    axes.plot(columns, rows, color="0.85", linewidth=9, solid_capstyle="round", label="a best route")
    axes.plot(columns[0], rows[0], "s", color="black", label="its start")
    queues = zip(options["origins"], options["destinations"], episode.accrued[-1], (BLUE, ORANGE, GREEN))
    for number, (origin, destination, count, colour) in enumerate(queues, 1):
        axes.plot(*origin[::-1], "o", color=colour, markersize=10, label=f"queue {number}: {count:.0f} delivered")
        axes.annotate("", destination[::-1], origin[::-1], arrowprops={"color": colour, "arrowstyle": "-|>", "lw": 2})
    axes.legend(**BESIDE)


def stake(axes: Axes) -> None:
    env = make("stake")
    chance, shares = env.source.options["chance"], np.linspace(0, env.source.options["most"], 200)
    growth = env.task.horizon * (chance * np.log1p(shares) + (1 - chance) * np.log1p(-shares))
    axes.plot(shares, growth, color=BLUE, label="the same share each time")
    best = play("stake", "mean", 1)[0].actions[0, 0], known(env, parse_criterion("mean")).optimum
    axes.plot(*best, "o", color=RED, label="the optimum")
    axes.axhline(0, color="black", linestyle="--", linewidth=1, label="never betting")
    axes.set(xlabel="share of the wealth staked", ylabel="expected utility", ylim=(-1.5, 0.4))
    axes.legend(**BESIDE)


def recall(axes: Axes) -> None:
    episode = max(play("recall", "mean", 5), key=lambda each: each.observations[0, 0])
    cues, noise = episode.observations[:-1].T
    axes.plot(cues, "o-", color=BLUE, label="the cue, as seen")
    axes.plot(noise, "o:", color="0.6", label="the noise beside it")
    axes.plot(len(cues) - 1, episode.actions[-1] + 1, "*", color=RED, markersize=14, label="the answer that pays")
    axes.set(xlabel="timestep", ylabel="observation")
    axes.legend(**BESIDE)


def picture(draw: Callable[[Axes], None]) -> bytes:
    def on_one_panel(figure: Figure) -> None:
        figure.set_size_inches(7, 3.2)
        draw(figure.subplots())

    return figure_files("picture", on_one_panel)["picture.png"]


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for draw in (guarded_maze, mean_reversion, american_put, betting, fishwood, fair_taxi, stake, recall):
        (FOLDER / f"{draw.__name__.replace('_', '-')}.png").write_bytes(picture(draw))
