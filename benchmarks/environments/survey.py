"""Tries third-party environments, and prints the counts and the table of docs/gymnasium.md.

First it compares the episodes of every id that the packages register with those of plain Gymnasium. Then it gives the
ids of PACKAGES one plain command each. Run it with `make environments`, which installs them into .venv-environments.
Names given here choose some by their ids.
"""

import argparse
import itertools
import json
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import gymnasium
import mo_gymnasium  # noqa: F401  (registers its ids)

from esrlab.core.waiting import Effort
from esrlab.envs import InputError, make
from esrlab.envs.gym.checks.trials import CannotTell
from esrlab.envs.gym.ids import registered_as

STUDY = "--agent esr-ppo --agent random --n-exec 0 --episodes 3 --seeds 1 --jobs 1"
SIMULATED = "--agent nlu-mcts --n-exec 2 --episodes 1 --seeds 1 --jobs 1"
PACKAGES = {
    "mo-gymnasium": [id for id, spec in gymnasium.registry.items() if "mo_gymnasium" in str(spec.entry_point)],
    "gymnasium": [
        *("Acrobot-v1", "CartPole-v1", "MountainCar-v0", "MountainCarContinuous-v0", "Pendulum-v1"),
        *("Blackjack-v1", "CliffWalking-v1", "FrozenLake-v1", "Taxi-v4"),
        *("LunarLander-v3", "BipedalWalker-v3", "CarRacing-v3", "Hopper-v5"),
    ],
    "minigrid": ["minigrid:MiniGrid-Empty-5x5-v0"],
    "icu-sepsis": ["icu_sepsis:Sepsis/ICU-Sepsis-v2"],
    "highway-env": ["highway_env:highway-fast-v0"],
    "popgym": ["popgym:popgym-MineSweeperEasy-v0", "popgym:popgym-RepeatPreviousEasy-v0"],
    "gym-anytrading": ["gym_anytrading:stocks-v0"],
    "or-gymnasium": ["or_gymnasium:InvManagement-v1", "or_gymnasium:Knapsack-v0"],
    "MinAtar": ["minatar:MinAtar/Breakout-v1"],
}
OUTCOMES = ("Equal", "Equal, with no end reached", "Differ", "Do not repeat", "Refused", "Fail in Gymnasium")


def registered_ids() -> dict[str, str]:
    """Each id, as esrlab takes it, with its package."""
    modules = {"gymnasium": "gymnasium", "mo_gymnasium": "mo-gymnasium"}
    for package, ids in PACKAGES.items():
        if ":" in ids[0]:
            registered_as(ids[0], ())
            modules[ids[0].partition(":")[0]] = package
    homes = {id: re.split("[.:]", str(spec.entry_point))[0] for id, spec in gymnasium.registry.items()}
    return {f"{home}:{id}": modules[home] for id, home in homes.items() if home in modules}


def episodes_of(id: str) -> str:
    """One of OUTCOMES: with its own time limit, or 100 steps if it has none, and with a horizon of 10."""
    with warnings.catch_warnings(action="ignore"), redirect_stdout(sys.stderr):
        try:
            outcome, cause = compare_episodes(id)
        except InputError as error:
            outcome, cause = "Refused" if runs_plainly(id) else "Fail in Gymnasium", str(error).splitlines()[-1]
    print(f"{id}: {outcome}. {cause}", file=sys.stderr, flush=True)
    return outcome


def compare_episodes(id: str) -> tuple[str, str]:
    env = make(id, "sum(r)", 10)
    for task in (env.task, make(env, horizon=env.source.horizon or 100).task):
        with env.source.trying():
            try:
                cautions = env.source.compare_with_plain(task, Effort(seconds=3, steps=10))
            except CannotTell as reason:
                return "Do not repeat" if reason.kind else "Equal, with no end reached", ""
        if cautions:
            return "Differ", " ".join(cautions.values())
    return "Equal", ""


def runs_plainly(id: str) -> bool:
    try:
        env = gymnasium.make(id, disable_env_checker=True)
        _, _ = env.reset(seed=0)
        env.action_space.seed(0)
        for _ in range(100):
            _, _, terminated, truncated, _ = env.step(env.action_space.sample())
            if terminated or truncated:
                env.reset()
    except Exception:
        return False
    return True


def print_episodes(names: list[str], jobs: int) -> None:
    packages = {id: package for id, package in registered_ids().items() if any(name in id for name in names)}
    with ProcessPoolExecutor(jobs) as pool:
        counts = Counter(zip(packages.values(), pool.map(episodes_of, packages)))
    print(f"| Package | {' | '.join(OUTCOMES)} |\n|---{'|---' * len(OUTCOMES)}|")
    for package in dict.fromkeys(packages.values()):
        print(f"| {package} | {' | '.join(str(counts[package, outcome]) for outcome in OUTCOMES)} |")
    print(flush=True)


def attempt(id: str, options: str) -> str:
    """That it runs, with anything that the study says of itself; or the first sentence of the reason why not."""
    command = [Path(sys.executable).with_name("esrlab"), "compare", id, "--utility", "sum(r)", "--horizon", "10"]
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run([*command, *options.split(), "--json"], cwd=folder, capture_output=True, text=True)
    print(f"{id} {options}: status {done.returncode}, {time.monotonic() - started:.0f} s", file=sys.stderr)
    if done.returncode:
        cause = done.stderr.rpartition("Error: ")[2].strip()
        return "No: " + re.split(r"(?<=[a-z)])\. ", cause.splitlines()[-1])[0].replace(id, "it")
    summary = json.loads(done.stdout)
    remarks = ["by replay"] * any("replays" in note for note in summary["notes"])
    remarks += ["hidden state"] * summary["reveals_hidden_state"]
    found = [caution for caution in summary["cautions"] if "hidden state could not be made" not in caution]
    remarks += ["a caution"] * (len(found) > summary["reveals_hidden_state"])
    return ", ".join(["Runs", *remarks])


def results(id: str) -> tuple[str, str]:
    learning = attempt(id, STUDY)
    return learning, attempt(id, SIMULATED) if learning.startswith("Runs") else ""


def print_studies(names: list[str], jobs: int) -> None:
    ids = [id for id in itertools.chain(*PACKAGES.values()) if any(name in id for name in names)]
    with ThreadPoolExecutor(jobs) as pool:
        found = dict(zip(ids, pool.map(results, ids)))
    print("| Package | Environments | `--n-exec 0` | `--n-exec 2` |\n|---|---|---|---|")
    for package, own in PACKAGES.items():
        for result in dict.fromkeys(found[id] for id in own if id in found):
            alike = ", ".join(f"`{id}`" for id in own if found.get(id) == result)
            print(f"| {package} | {alike} | {' | '.join(result)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", choices=["episodes", "studies"])
    given = parser.parse_args()
    if given.only != "studies":
        print_episodes(given.names, given.jobs)
    if given.only != "episodes":
        print_studies(given.names, given.jobs)


if __name__ == "__main__":
    main()
