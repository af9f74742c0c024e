"""The speed and memory targets, each as a ratio to a peer or a baseline in the same run. Run it with `make bench`."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from contender import Contender, Sample, race

Row = list[str]


def spread(values: Sequence[float], unit: str = "", digits: int = 1) -> str:
    low, middle, high = (f"{value:,.{digits}f}" for value in np.percentile(values, [0, 50, 100]))
    return f"{middle}{unit} ({low} to {high})"


def rates(samples: list[Sample]) -> np.ndarray:
    return np.array([work / seconds for seconds, work, _ in samples])


def ours(agent: str, episodes: int, unit: str, env: str = "fishwood", **settings: Any) -> Contender:
    return Contender("ours:esrlab", env=env, agent=agent, episodes=episodes, unit=unit, **settings)


def ratio_row(
    work: str, against: str, target: str, mine: list[Sample], theirs: list[Sample], of_time: bool = False
) -> Row:
    ratios = rates(theirs) / rates(mine) if of_time else rates(mine) / rates(theirs)
    utilities = [np.mean([utility for _, _, utility in samples]) for samples in (mine, theirs)]
    speeds = f"{np.median(rates(mine)):,.0f} / {np.median(rates(theirs)):,.0f}"
    return [
        work,
        against,
        target,
        spread(ratios, "×"),
        speeds,
        "" if np.isnan(utilities[1]) else "{:.2f} / {:.2f}".format(*utilities),
    ]


def peers(python: str, repeats: int) -> Iterator[Row]:
    def mctx(batch: int) -> Contender:
        return Contender("peers.with_mctx:run", python, batch=batch, n_exec=1000)

    batch = max((1, 4, 16, 64), key=lambda size: rates(race([mctx(size)], 1)[0])[0])
    gymcts = Contender("peers.with_gymcts:run", python, episodes=2, n_exec=1000)
    mine, with_gymcts, with_mctx = race(
        [ours("nlu-mcts", 100, "executions", n_exec=1000), gymcts, mctx(batch)], repeats
    )
    yield ratio_row("NLU-MCTS, `n_exec=1000`, executions", "gymcts", "50×", mine, with_gymcts)
    yield ratio_row("The same", f"mctx, batch {batch}", "2×", mine, with_mctx)
    found = race(
        [ours("eupg", 1000, "steps"), Contender("peers.with_morl_baselines:run", python, episodes=1000)], repeats
    )
    yield ratio_row("EUPG, steps", "MORL-Baselines", "15×", *found)


def plain_versions(repeats: int) -> Iterator[Row]:
    for agent, name, target in [("nlu-mcts", "NluMcts", "8×"), ("dmcts", "Dmcts", "20×")]:
        found = race(
            [ours(agent, 10_000, "episodes"), Contender("ours:plain_planner", name=name, episodes=10_000)], repeats
        )
        yield ratio_row(f"{agent.upper()}, `n_exec=2`, episodes", "plain Python", target, *found)
    found = race([ours("c51", 200, "steps"), Contender("plain_c51:run", episodes=200)], repeats)
    yield ratio_row("C51, steps", "plain PyTorch", "3×", *found)
    found = race([ours(agent, 10_000, "episodes") for agent in ("graph-mcts", "nlu-mcts")], repeats)
    yield ratio_row("`graph-mcts`, episodes", "NLU-MCTS", "at most 10× its time", *found, of_time=True)


def python_environments(repeats: int) -> Iterator[Row]:
    for env, horizon, episodes in [
        ("fishwood-v0", 13, 300),
        ("FrozenLake-v1", 100, 500),
        ("deep-sea-treasure-v0", 25, 2000),
    ]:
        problem = {"env": env, "horizon": horizon, "utility": "r[0]"}
        planners = [ours("nlu-mcts", episodes * 2 // n, "steps", n_exec=n, **problem) for n in (2, 100)]
        bare, *found = race([Contender("ours:bare_steps", env=env, horizon=horizon, steps=50_000), *planners], repeats)
        for n_exec, mine in zip((2, 100), found):
            work = f"NLU-MCTS on `{env}`, `n_exec={n_exec}`, steps"
            yield ratio_row(work, "its bare `step` loop", "at most 2× its time", mine, bare, of_time=True)


def footprint(**settings: Any) -> Sample:
    with Contender("ours:footprint", **settings).started() as contender:
        return contender.run(0)


def memory(repeats: int) -> Iterator[Row]:
    found = [footprint(env="redeed", agent="dmcts", episodes=10_000) for _ in range(min(repeats, 3))]
    megabytes = spread([sample[1] for sample in found], " MB", 0)
    yield ["DMCTS on REDEED, 10,000 episodes", "memory above the imports", "at most 250 MB", megabytes, "", ""]
    yield [
        "The same, writing checkpoints",
        "the run's time",
        "under 5%",
        spread([100 * s[2] for s in found], "%"),
        "",
        "",
    ]


def timed(*words: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [Path(sys.executable).with_name("esrlab"), *map(str, words)]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - started


def commands(repeats: int) -> Iterator[Row]:
    study = ["compare", "fishwood", "--agent", "dmcts", "--agent", "eupg", "--episodes", 4000, "--seeds", 8]
    gains = [timed(*study, "--jobs", 1) / timed(*study, "--jobs", 2) for _ in range(max(1, repeats // 2))]
    yield ["2 jobs, a whole `compare` command", "1 job", "1.8×", spread(gains, "×", 2), "", ""]
    yield ["`esrlab --help`", "", "at once", spread([timed("--help") for _ in range(repeats)], " s", 2), "", ""]


def reproduction(finished: Path | None) -> Iterator[Row]:
    if finished:
        seconds = sum(each["seconds"] for each in json.loads((finished / "verdicts.json").read_text())["experiments"])
    else:
        seconds = timed("reproduce", "--jobs", 2)
    yield ["Full `esrlab reproduce`, 2 jobs", "", "about 20 minutes", f"{seconds / 60:.1f} minutes", "", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", default=".venv-peers/bin/python", help="the Python that has the peers")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", metavar="GROUP", help="peers, plain, python, memory, commands, reproduce")
    parser.add_argument("--reproduced", type=Path, metavar="DIR", help="take the last row from this unresumed full run")
    given = parser.parse_args()
    groups = {
        "peers": peers(given.peers, given.repeats),
        "plain": plain_versions(given.repeats),
        "python": python_environments(given.repeats),
        "memory": memory(given.repeats),
        "commands": commands(given.repeats),
        "reproduce": reproduction(given.reproduced),
    }
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Against | Target | Median (range) | Per second, ours / theirs | Mean utility, ours / theirs |")
    print("|---" * 6 + "|")
    for name in given.only or groups:
        for row in groups[name]:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
