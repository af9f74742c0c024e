"""The speed and memory targets, each as a ratio to a peer or a baseline in the same run. Run it with `make bench`."""

import argparse
import itertools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from contender import Contender, Sample, race
from horizons import horizons
from release import against_the_release
from rows import Row, ours, rates, ratio_row, spread
from waits import shorter_reproduction, waits

GROUPS = "peers", "plain", "python", "memory", "commands", "horizons", "waits", "release", "two-seeds", "reproduce"
# Each one's horizon, and its episodes at n_exec=2.
PYTHON_ENVIRONMENTS = {"fishwood-v0": (13, 1000), "FrozenLake-v1": (100, 1000), "deep-sea-treasure-v0": (25, 2000)}


def peers(python: str, repeats: int) -> Iterator[Row]:
    def mctx(policy: str, batch: int) -> Contender:
        return Contender("peers.with_mctx:run", python, policy=policy, batch=batch, n_exec=1000)

    settings = itertools.product(("MuZero", "Gumbel"), (4, 16, 64))  # its speed levels off from 16
    policy, batch = max(settings, key=lambda setting: rates(race([mctx(*setting)], 1)[0])[0])
    gymcts = Contender("peers.with_gymcts:run", python, episodes=3, n_exec=1000)
    mine, with_gymcts, with_mctx = race(
        [ours("nlu-mcts", 100, "executions", n_exec=1000), gymcts, mctx(policy, batch)], repeats
    )
    yield ratio_row("NLU-MCTS, `n_exec=1000`, executions", "gymcts", "50×", mine, with_gymcts)
    yield ratio_row("The same", f"mctx, {policy}, batch {batch}", "2×", mine, with_mctx)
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
    for env, (horizon, episodes) in PYTHON_ENVIRONMENTS.items():
        problem = {"env": env, "horizon": horizon, "utility": "r[0]"}
        planners = [ours("nlu-mcts", episodes * 2 // n, "steps", n_exec=n, **problem) for n in (2, 100)]
        bare, *found = race([Contender("ours:bare_steps", env=env, horizon=horizon, steps=200_000), *planners], repeats)
        for n_exec, mine in zip((2, 100), found):
            work = f"NLU-MCTS on `{env}`, `n_exec={n_exec}`, steps"
            target = 2.5 if env.startswith("deep") and n_exec == 2 else 2
            yield ratio_row(work, "its bare `step` loop", f"at most {target}× its time", mine, bare, of_time=True)


def footprint(**settings: Any) -> Sample:
    with Contender("ours:footprint", **settings).started() as contender:
        return contender.run(0)


def memory(repeats: int) -> Iterator[Row]:
    found = [footprint(env="redeed", agent="dmcts", episodes=10_000) for _ in range(min(repeats, 3))]
    megabytes = spread([sample[1] for sample in found], " MB", 0)
    yield ["DMCTS on REDEED, 10,000 episodes", "memory above the imports", "at most 250 MB", megabytes]
    yield ["The same, writing checkpoints", "the run's time", "under 5%", spread([100 * s[2] for s in found], "%")]


def timed(*words: Any) -> tuple[float, str]:
    """A command's seconds and its output."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [Path(sys.executable).with_name("esrlab"), *map(str, words)]
        output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
        return time.perf_counter() - started, output


def study(jobs: int, episodes: int = 4000) -> tuple[float, float]:
    """The seconds of a whole command, and those that its runs took between them."""
    agents = "--agent", "dmcts", "--agent", "eupg"
    seconds, output = timed(
        "compare", "fishwood", *agents, "--episodes", episodes, "--seeds", 8, "--jobs", jobs, "--json"
    )
    return seconds, sum(agent["seconds"] for agent in json.loads(output)["agents"])


def bare_loops(processes: int) -> float:
    """Seconds for that many Python loops, which share nothing but the machine."""
    code, started = "table = {}\nfor i in range(20_000_000): table[i & 1023] = i * i", time.perf_counter()
    for process in [subprocess.Popen([sys.executable, "-c", code]) for _ in range(processes)]:
        process.wait()
    return time.perf_counter() - started


def commands(repeats: int) -> Iterator[Row]:
    study(2, episodes=2)  # compiles
    found = [(*study(1), *study(2), bare_loops(1), bare_loops(2)) for _ in range(min(repeats, 3))]
    whole_1, runs_1, whole_2, runs_2, loop_1, loop_2 = np.transpose(found)
    yield ["2 jobs, a whole `compare` command", "1 job", "1.8×", spread(whole_1 / whole_2, "×", 2)]
    yield ["The same, its runs alone", "1 job", "", spread(2 * runs_1 / runs_2, "×", 2)]
    yield ["The same, its time outside runs", "the command's time", "", spread(100 - 50 * runs_2 / whole_2, "%", 0)]
    yield ["2 bare Python loops, for what the machine allows", "1 loop", "", spread(2 * loop_1 / loop_2, "×", 2)]
    yield ["`esrlab --help`", "", "at once", spread([timed("--help")[0] for _ in range(repeats)], " s", 2)]


def reproduction(keep: Path | None) -> Iterator[Row]:
    seconds, _ = timed("reproduce", "--jobs", 2, *(["--out", keep.absolute()] if keep else []))
    yield ["Full `esrlab reproduce`, 2 jobs", "", "about 15 minutes", f"{seconds / 60:.1f} minutes"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", default=".venv-peers/bin/python", help="the Python that has the peers")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=GROUPS)
    parser.add_argument("--inventory", type=Path, metavar="CSV", help="a table to use in place of the generated one")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a new folder in which to keep the reproduce run")
    given = parser.parse_args()
    if given.keep and given.keep.exists():
        parser.error(f"{given.keep} exists, and a resumed run would be timed too short. Give a new folder.")
    groups = {
        "peers": peers(given.peers, given.repeats),
        "plain": plain_versions(given.repeats),
        "python": python_environments(given.repeats),
        "memory": memory(given.repeats),
        "commands": commands(given.repeats),
        "horizons": horizons(given.peers, given.repeats, given.inventory),
        "waits": waits(given.repeats),
        "release": against_the_release(given.repeats),
        "two-seeds": shorter_reproduction(),
        "reproduce": reproduction(given.keep),
    }
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Against | Target | Median (range) | Per second, ours / theirs | Mean utility, ours / theirs |")
    print("|---" * 6 + "|")
    for name in given.only or groups:
        for row in groups[name]:
            print(f"| {' | '.join(row + [''] * (6 - len(row)))} |", flush=True)


if __name__ == "__main__":
    main()
