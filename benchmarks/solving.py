"""How the solver's time and memory grow with the states and the horizon. Each cell is a process. It needs Linux."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from esrlab.envs import from_arrays, make, solve

SIZES = [(20, 30), (200, 30), (20, 300)]  # states, horizon
AIMS = [("reward", "mean"), ("-exp(-reward / 5)", "mean"), ("reward", "cvar(0.25)")]


def generated(states: int) -> object:
    """Four actions, each with three outcomes and normal rewards."""
    rng, P = np.random.default_rng(0), np.zeros((4, states, states))
    for row in P.reshape(-1, states):
        row[rng.choice(states, 3, replace=False)] = rng.dirichlet(np.ones(3))
    return from_arrays(P, rng.normal(size=P.shape))


def measure(states: int, horizon: int, utility: str, criterion: str) -> str:
    solve(make(generated(5), utility, 30, 0.95), criterion=criterion, tolerance=1)  # loads the compiled code
    env, before = make(generated(states), utility, horizon, 0.95), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    started = time.perf_counter()
    found = solve(env, criterion=criterion)
    seconds, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gap = np.ptp(found.bounds) / (found.optimum - found.random)
    return f"{seconds:.2f} s, {(peak - before) / 1000:.0f} MB" + f", gap {gap:.3f}" * bool(gap > 0.01)


if __name__ == "__main__":
    print(f"| Utility | Criterion | {' | '.join(f'{s} states, horizon {h}' for s, h in SIZES)} |")
    print("|---|---" + "|--:" * len(SIZES) + "|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for aim in AIMS:
            cells = [pool.submit(measure, *size, *aim).result() for size in SIZES]
            print(f"| `{aim[0]}` | `{aim[1]}` | {' | '.join(cells)} |", flush=True)
