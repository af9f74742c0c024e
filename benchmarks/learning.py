"""Every learner beside Stable-Baselines3's PPO, all at their defaults and on real episodes alone.

Run it with `make bench-learning`. Finished runs are kept in --out, so a stopped command goes on from there.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from contender import ONE_THREAD
from matplotlib.figure import Figure
from tasks import TASKS

from esrlab.experiments.output.figures import Drawing, legend, save
from esrlab.experiments.reports import plots
from esrlab.experiments.reports.inference import half_width

PEER = "Stable-Baselines3 PPO"
LEARNERS = [PEER, "esr-ppo", "esr-c51", "mocac", "eupg(critic=True)", "eupg", "c51"]
STEPS, SECONDS, UTILITY = range(3)
Curves = dict[tuple[str, str], list[np.ndarray]]  # by task and learner: for each seed, [episodes, 3]


def run_seeds(name: str, learner: str, given: argparse.Namespace) -> list[np.ndarray]:
    """In a process of their own, with one thread."""
    path = given.out / f"{name} {learner}.json"
    if not path.exists():
        python, module = (given.peers, "peers.with_sb3") if learner == PEER else (sys.executable, "ours")
        agent = "esr-ppo(network='cnn')" if (name, learner) == ("Catch", "esr-ppo") else learner
        code = (
            f"import json, sys; from {module} import curve; path, seeds, *names = sys.argv[1:]; "
            "found = [curve(seed, *names) for seed in range(int(seeds))]; json.dump(found, open(path, 'w'))"
        )
        words = [
            os.path.abspath(python),
            "-c",
            code,
            path.absolute(),
            str(given.seeds),
            name,
            *[agent] * (learner != PEER),
        ]
        subprocess.run(words, cwd=Path(__file__).parent, env=os.environ | ONE_THREAD, check=True)
    runs = map(np.array, json.loads(path.read_text()))
    return [run[run[:, STEPS] <= TASKS[name].steps] for run in runs]


def smoothed(run: np.ndarray) -> np.ndarray:
    """The mean of the last 20 episodes, or of the last fiftieth where that is more."""
    window, totals = max(20, len(run) // 50), np.r_[0, np.cumsum(run[:, UTILITY])]
    ends = np.arange(1, len(run) + 1)
    return (totals[ends] - totals[np.maximum(ends - window, 0)]) / np.minimum(ends, window)


def final(name: str, run: np.ndarray) -> float:
    """The mean of the last 20 episodes. Where episodes are short and noisy, of those in the last tenth of the steps."""
    return run[-20 if TASKS[name].horizon > 20 else -(len(run) // 10) :, UTILITY].mean()


def print_tables(curves: Curves, tasks: list[str], learners: list[str]) -> None:
    print(f"| Learner | {' | '.join(tasks)} |\n|---{'|--:' * len(tasks)}|")
    for learner in learners:
        cells = []
        for name in tasks:
            finals = np.array([final(name, run) for run in curves[name, learner]])
            digits, seconds = (
                0 if TASKS[name].solved else 2,
                np.mean([run[-1, SECONDS] for run in curves[name, learner]]),
            )
            cells.append(f"{finals.mean():.{digits}f} ± {half_width(finals):.{digits}f} ({seconds:.0f} s)")
        print(f"| {learner if learner == PEER else f'`{learner}`'} | {' | '.join(cells)} |")
    print("\n| Task | Learner | Seeds that got there | Steps | Seconds |\n|---|---|--:|--:|--:|")
    for name, learner in itertools.product(tasks, [each for each in learners if each in LEARNERS[:2]]):
        if (goal := TASKS[name].solved) is not None:
            there = [run[19:][smoothed(run)[19:] >= goal][:1] for run in curves[name, learner]]
            steps, seconds, _ = np.vstack(there).mean(axis=0)
            print(f"| {name}, {goal} | {learner} | {sum(map(len, there))} | {steps:,.0f} | {seconds:.1f} |")


def drawing(curves: Curves, tasks: list[str], learners: list[str]) -> Drawing:
    def draw(figure: Figure) -> None:
        figure.set_size_inches(10, 1.9 * len(tasks))
        grid, handles = figure.subplots(len(tasks), 2, sharey="row", squeeze=False), {}
        styles = plots.styles(learners) | {PEER: {"color": "black"}}
        for (row, name), learner, axis in itertools.product(enumerate(tasks), learners, (STEPS, SECONDS)):
            runs = curves[name, learner]
            x = np.linspace(0, min(run[-1, axis] for run in runs), 61)[1:]
            y = np.mean([np.interp(x, run[:, axis], smoothed(run)) for run in runs], axis=0)
            (handles[learner],) = grid[row, axis].plot(x, y, linewidth=1.4, **styles[learner])
            grid[row, 0].set_ylabel(name)
            grid[-1, axis].set_xlabel(["Environment steps", "Seconds"][axis])
        legend(figure, handles)

    return draw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", default=".venv-peers/bin/python", help="the Python that has the peers")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--learners", nargs="+", default=LEARNERS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("runs/learning"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    pairs = list(itertools.product(given.tasks, given.learners))
    with ThreadPoolExecutor(given.jobs) as pool:
        curves = dict(zip(pairs, pool.map(lambda pair: run_seeds(*pair, given), pairs)))
    print_tables(curves, given.tasks, given.learners)
    print(f"\nCurves: {save(drawing(curves, given.tasks, given.learners), given.out / 'learning')}")


if __name__ == "__main__":
    main()
