"""`graph-mcts` where its graph is large. `speed.py` prints these rows."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from contender import race
from rows import Row, ours, ratio_row
from scipy.stats import poisson


def write_inventory(path: Path) -> Path:
    """A shop with room for 20 orders up to 10 a day. Demand is Poisson. An item sells for 5 and costs 2.5."""
    P, R = np.zeros((2, 21, 11, 21))
    for stock, order in np.ndindex(21, 11):
        if (held := stock + order) <= 20:
            sold = np.arange(held + 1)
            P[stock, order, held - sold] = np.r_[poisson.pmf(sold[:-1], 10), poisson.sf(held - 1, 10)]
            R[stock, order, held - sold] = 5 * sold - 2.5 * order - 0.5 * (order > 0) - 0.03 * (held - sold)
    np.savez(path, P=P, R=R)
    return path


def write_sepsis(path: Path, python: str) -> Path:
    """ICU-Sepsis (Choudhary, Gupta and Thomas, 2024; MIT licence), from its package among the peers."""
    code = "from importlib.util import find_spec; print(find_spec('icu_sepsis').origin)"
    package = Path(subprocess.run([python, "-c", code], check=True, capture_output=True, text=True).stdout).parent
    with np.load(package / "envs" / "assets" / "dynamics.npz") as data:
        P = data["tx_mat"]
        P[-3:] = 0  # death, survival and the state after them end the episode
        np.savez(path, P=P, R=data["r_mat"], start=data["d_0"])
    return path


def horizons(python: str, repeats: int, inventory: Path | None) -> Iterator[Row]:
    few = min(repeats, 3)
    found = race([ours(agent, 1000, "episodes", horizon=130) for agent in ("graph-mcts", "nlu-mcts")], few)
    yield ratio_row("`graph-mcts`, horizon 130, episodes", "NLU-MCTS", "at most 10× its time", *found, of_time=True)
    with tempfile.TemporaryDirectory() as scratch:
        table, name = (inventory, f"`{inventory.name}`") if inventory else (None, "a generated inventory")
        table = table or write_inventory(Path(scratch, "inventory.npz"))
        shop = {"env": f"{table}(start=10)", "horizon": 100, "discount": 0.9, "utility": "min(reward, 235)"}
        found = race([ours(agent, 100, "steps", **shop) for agent in ("graph-mcts", "eupg(critic=True)")], few)
        work = f"`graph-mcts` on {name}, steps"
        yield ratio_row(work, "`eupg(critic=True)`", "at most 3× its time", *found, of_time=True)
        env = str(write_sepsis(Path(scratch, "sepsis.npz"), python))
        found = race([ours("graph-mcts", 500, "episodes", env, horizon=horizon) for horizon in (501, 51)], few)
        work = "`graph-mcts` on ICU-Sepsis, horizon 501, episodes"
        yield ratio_row(work, "horizon 51", "at most 1.5× its time", *found, of_time=True)
