"""How close `graph-mcts` gets to the optimum in 1,000 episodes, over 10 seeds.

First by the exact value of its learnt policy, which has no episode noise. Then beside the paper's four on generated
problems; their seeds start at 1000, apart from those that the tests and the agent's design used.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from esrlab.envs import make, solve
from esrlab.experiments import compare
from esrlab.experiments.reports.summary import score
from esrlab.trainers import train

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from exact import optimum_and_random, policy_value
from generated import Seasons, random_outcomes, write_table

AGENTS = ["graph-mcts", "nlu-mcts", "dmcts", "eupg", "c51"]
EXACT = [
    *(("fishwood", name) for name in ("min(fish, wood // 2)", "u1", "u2", "u3", "u4")),
    ("fishwood", "1e6 * min(fish, wood // 2)"),
    ("fishwood", "1e6 + min(fish, wood // 2)"),
    *(("stocks", name) for name in ("risk-seeking", "risk-averse", "risk-neutral")),
    ("random-momdp", "r[0]**2 + r[1]**2"),
]


def exact_scores() -> None:
    print("| Problem | Utility | Mean score | Worst seed |\n|---|---|--:|--:|")
    for spec, utility in EXACT:
        env = make(spec, utility)
        levels = solve(env)
        values = [policy_value(env, train(env, "graph-mcts", seed=seed).agent) for seed in range(10)]
        scores = [score(value, levels.optimum, levels.random) for value in values]
        print(f"| `{spec}` | `{utility}` | {np.mean(scores):.3f} | {min(scores):.3f} |", flush=True)


def generated(folder: Path) -> None:
    print(f"\n| Generated problem | {' | '.join(AGENTS)} |\n|---{'|--:' * len(AGENTS)}|")
    for seed in range(1000, 1004):
        whole, changes, horizon = seed % 2 == 0, seed >= 1002, 5
        if changes:
            problem = Seasons(seed, period=2, whole=whole)
            levels = optimum_and_random(problem.unrolled(horizon), (0, 0), min, horizon, 2)
        else:
            outcomes = random_outcomes(seed, whole=whole)
            problem, levels = (
                write_table(folder / f"{seed}.csv", outcomes),
                optimum_and_random(outcomes, 0, min, horizon, 2),
            )
        summary = compare(problem, AGENTS, utility="min(a, b)", horizon=horizon, seeds=10, out=folder / str(seed))
        scores = " | ".join(f"{score(agent['final_utility'], *levels):.2f}" for agent in summary["agents"])
        print(
            f"| {'Changing' if changes else 'Stationary'}, {'whole' if whole else 'real'} rewards | {scores} |",
            flush=True,
        )


if __name__ == "__main__":
    exact_scores()
    with tempfile.TemporaryDirectory() as scratch:
        generated(Path(scratch))
