"""The paper's three experiments on bootstrap Thompson sampling alone. They use the `Bootstrap` that DMCTS uses."""

import time
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...agents.search.tree.bootstrap import Bootstrap
from ...agents.search.tree.tree import CHANCE
from ...core.native.compiled import entry
from ...core.native.streams import Argmax, Stream
from ...core.output.tables import counted
from ...envs import make, solve
from ..output.figures import legend
from ..reports import plots
from ..reports.inference import half_width
from ..studies.results import last_fifth
from .experiment import Lab
from .verdicts import within

_COLOUR = plots.styles(["dmcts"])["dmcts"]["color"]
_MARGINS = "our margins."


@entry
def _update(bootstrap: Bootstrap, arms: np.ndarray, arm: int, utilities: np.ndarray) -> None:
    for utility in utilities:
        bootstrap.update(arms[arm], arm, utility, True)


@entry
def _replicate(bootstrap: Bootstrap, arms: np.ndarray, arm: int, j: int) -> float:
    return bootstrap.replicate(arms[arm], arm, j, 0.0, 1.0)


@entry
def _draw(bootstrap: Bootstrap, arms: np.ndarray, best: Argmax) -> int:
    best.clear()
    for arm in range(len(arms)):
        best.offer(arm, _replicate(bootstrap, arms, arm, best.rng.below(bootstrap.replicates)))
    return best.item


def _fresh(replicates: int, arms: int, rng: np.random.Generator) -> tuple[Bootstrap, np.ndarray]:
    return Bootstrap(replicates, 1.0, 1.0, rng), np.zeros(arms, CHANCE)


def evolution(lab: Lab) -> None:
    counts, size = (1, 8, 32, 128, 250, 500), 25
    means = np.zeros((lab.seeds, len(counts), size))
    for seed in range(lab.seeds):
        rng = np.random.default_rng(seed)
        bootstrap, arms = _fresh(size, 1, rng)
        utilities = rng.integers(2, size=counts[-1]).astype(float)  # (1, 1) or (0, 0), under r0 * r1
        for i, chunk in enumerate(np.split(utilities, counts[:-1])):
            _update(bootstrap, arms, 0, chunk)
            means[seed, i] = [_replicate(bootstrap, arms, 0, j) for j in range(size)]
    distance = np.sqrt(((means[:, -1] - 0.5) ** 2).mean(axis=1)).tolist()
    lab.setting = f"One arm pays (1, 1) or (0, 0) evenly; u = r[0] * r[1]; J = {size}; {lab.seeds} seeds."
    verdict = within({"after 500 updates": distance}, "The replicates' root mean square distance from 0.5", None, 0.1)
    lab.claim("The replicates concentrate on 0.5", verdict, "our margin of 0.1.")

    def draw(figure: Figure) -> None:
        grid = figure.subplots(2, 3, sharex=True, sharey=True)
        for axes, count, values in zip(grid.flat, counts, means.swapaxes(0, 1)):
            shares = np.full(values.size, 1 / values.size)
            axes.hist(values.ravel(), np.linspace(-0.02, 1.02, 28), weights=shares, color=_COLOUR, rwidth=0.9)
            axes.set_title(f"After {counted(count, 'update')}", fontsize=10)
        figure.supxlabel("A replicate's mean utility", fontsize=10)
        figure.supylabel("Share of replicates, all seeds", fontsize=10)

    lab.figures["replicates"] = draw


def runtime(lab: Lab) -> None:
    sizes = np.array([10, *range(100, 1001, 100)])
    seconds = np.full((lab.seeds, len(sizes)), np.inf)
    for seed in range(lab.seeds):
        rng = np.random.default_rng(seed)
        for _ in range(30):  # the least of several timings leaves out other work on the machine
            for i, size in enumerate(sizes):
                (bootstrap, arms), utilities = _fresh(int(size), 1, rng), rng.random(1000)
                started = time.perf_counter()
                _update(bootstrap, arms, 0, utilities)
                seconds[seed, i] = min(seconds[seed, i], time.perf_counter() - started)
    fits = [np.corrcoef(sizes, row)[0, 1] ** 2 for row in seconds]
    lab.setting = f"The time of 1,000 updates, for J = 10, 100, 200, ... 1,000; {lab.seeds} seeds."
    verdict = within({"R squared": fits}, "R squared of a straight line through each seed's times", 0.95, None)
    lab.claim("Run time is linear in J", verdict, "our implementation, the machine, and our margin of 0.95.")

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.errorbar(sizes, 1e3 * seconds.mean(axis=0), 1e3 * half_width(seconds), color=_COLOUR, marker="o")
        axes.set(xlabel="Replicates, J", ylabel="Milliseconds for 1,000 updates (95% interval)", ylim=(0, None))

    lab.figures["runtime"] = draw


def _pull(env: Any, replicates: int, seed: int, pulls: int) -> np.ndarray:
    rng, world, utilities = np.random.default_rng(seed), env.open(seed, 0), np.zeros(pulls)
    (bootstrap, arms), best = _fresh(replicates, env.task.n_actions, rng), Argmax(rng=Stream.spawn(rng))
    for pull in range(pulls):
        world.reset(pull)
        arm = _draw(bootstrap, arms, best)
        utilities[pull] = env.task.utility(world.step(arm).accrued)
        _update(bootstrap, arms, arm, utilities[pull : pull + 1])
    return utilities


def bandit(lab: Lab) -> None:
    env, pulls = make("bandit"), lab.size(10_000, 2000)
    curves = {
        f"J = {j}": np.array([_pull(env, j, seed, pulls) for seed in range(lab.seeds)]) for j in (10, 100, 500, 1000)
    }
    optimum = solve(env).optimum
    lab.setting = f"bandit, {pulls:,} pulls, {lab.seeds} seeds."
    rests_on = f"the second arm, which is our choice, and {_MARGINS}"
    reached = {name: (last_fifth(values).mean(axis=1) / optimum).tolist() for name, values in curves.items()}
    lab.claim("Every J reaches the optimum", within(reached, "Final utility over the optimum", 0.98, None), rests_on)
    early = {name: values[:, :200].mean(axis=1) for name, values in curves.items()}
    gaps = {name: (values - early["J = 100"]).tolist() for name, values in early.items() if name != "J = 100"}
    what = "Mean utility over the first 200 pulls, less that of J = 100,"
    lab.claim("They do so about equally fast", within(gaps, what, -0.05, 0.05), rests_on)

    def draw(figure: Figure) -> None:
        (start, whole), style = figure.subplots(1, 2, sharey=True), plots.styles(list(curves))
        handles = {name: plots.band(whole, values, style[name]) for name, values in curves.items()}
        for name, values in curves.items():
            plots.band(start, values[:, :100], style[name], points=20)
        for axes in (start, whole):
            handles["optimum"] = axes.axhline(optimum, color="black", linestyle="--", linewidth=1)
        start.set(xlabel="Pull (the first 100)", ylabel="Utility (mean, 95% interval)")
        whole.set(xlabel="Pull")
        legend(figure, handles)

    lab.figures["curves"] = draw
