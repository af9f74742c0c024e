"""Tries third-party environments, each with one plain command, and prints the table of docs/gymnasium.md.

Run it with `make environments`, which installs them into .venv-environments. Names given here choose some by their ids.
"""

import argparse
import itertools
import json
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium
import mo_gymnasium  # noqa: F401  (registers its ids)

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
    remarks += ["a caution"] * (len(summary["cautions"]) > summary["reveals_hidden_state"])
    return ", ".join(["Runs", *remarks])


def results(id: str) -> tuple[str, str]:
    learning = attempt(id, STUDY)
    return learning, attempt(id, SIMULATED) if learning.startswith("Runs") else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    ids = [id for id in itertools.chain(*PACKAGES.values()) if any(name in id for name in given.names or [""])]
    with ThreadPoolExecutor(given.jobs) as pool:
        found = dict(zip(ids, pool.map(results, ids)))
    print("| Package | Environments | `--n-exec 0` | `--n-exec 2` |\n|---|---|---|---|")
    for package, own in PACKAGES.items():
        for result in dict.fromkeys(found[id] for id in own if id in found):
            alike = ", ".join(f"`{id}`" for id in own if found.get(id) == result)
            print(f"| {package} | {alike} | {' | '.join(result)} |")


if __name__ == "__main__":
    main()
