"""Our side of each speed row, against the same work by the last release. `speed.py` prints these rows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from contender import Contender, race
from horizons import write_inventory
from rows import Row, ratio_row
from waits import MAKE_RUN, TINY, Version, row, versions

RELEASE = "3cc4ea7"
TARGET = "at most 1.15"
# Each one's name, its words, and whether it starts with nothing compiled.
COMMANDS = [("First `make run`", MAKE_RUN, True), ("A later one", MAKE_RUN, False), ("A tiny `compare`", TINY, False)]


def workloads(inventory: Path) -> dict[str, dict[str, Any]]:
    shop = {"env": f"{inventory}(start=10)", "horizon": 100, "discount": 0.9, "utility": "min(reward, 235)"}
    found: dict[str, dict[str, Any]] = {
        "NLU-MCTS, `n_exec=1000`": {"agent": "nlu-mcts", "episodes": 100, "n_exec": 1000},
        "NLU-MCTS": {"agent": "nlu-mcts", "episodes": 10_000},
        "DMCTS": {"agent": "dmcts", "episodes": 10_000},
        "`graph-mcts`": {"agent": "graph-mcts", "episodes": 2000},
        "EUPG": {"agent": "eupg", "episodes": 500},
        "C51": {"agent": "c51", "episodes": 200},
        "C51 on REDEED": {"agent": "c51", "episodes": 300, "env": "redeed"},
        "MOCAC": {"agent": "mocac", "episodes": 100},
        "`esr-ppo`": {"agent": "esr-ppo", "episodes": 30},
        "`graph-mcts`, horizon 130": {"agent": "graph-mcts", "episodes": 1000, "horizon": 130},
        "`graph-mcts` on an inventory": {"agent": "graph-mcts", "episodes": 50, **shop},
        "`eupg(critic=True)` on it": {"agent": "eupg(critic=True)", "episodes": 20, **shop},
    }
    for env, horizon in {"fishwood-v0": 13, "FrozenLake-v1": 100, "deep-sea-treasure-v0": 25}.items():
        problem = {"env": env, "horizon": horizon, "utility": "r[0]"}
        found[f"NLU-MCTS on `{env}`"] = {"agent": "nlu-mcts", "episodes": 400, **problem}
    return found


def contender(version: Version, settings: dict[str, Any]) -> Contender:
    """Served by that version's own benchmark code."""
    own = Contender("ours:esrlab", **{"env": "fishwood", "unit": "steps"} | settings)
    own.words[1] = str(version.folder / "esrlab" / "benchmarks" / "contender.py")
    own.variables = own.variables | version.variables(version.folder)
    return own


def against_the_release(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        both = versions(Path(scratch), RELEASE)
        for version in both:
            version.run(f"{MAKE_RUN} --episodes 30 --seeds 1")
        for work, words, cold in COMMANDS:
            turns = [[each.run(words, cold)[0] for each in both] for _ in range(min(repeats, 3))]
            yield row(work, TARGET, turns, RELEASE)
        for work, settings in workloads(write_inventory(Path(scratch, "inventory.npz"))).items():
            samples = race([contender(each, settings) for each in both], repeats)
            yield ratio_row(f"{work}, steps", f"commit {RELEASE}", f"{TARGET}× its time", *samples, of_time=True)
