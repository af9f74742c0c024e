"""What `deep-dmcts` owes to its heads and to its search: scores on the suite, seed by seed, with parts left out."""

import argparse
import functools
import warnings

from esrlab.agents import Agent
from esrlab.core.seeding import one_thread
from esrlab.experiments.suite.problems import FULL, chosen_problems
from esrlab.trainers import train
from esrlab.trainers.training import play_in_memory

EPISODES = {"guarded-maze": 400, "fair-taxi": 30, "mean-reversion": 1500}  # with and without the search alike
# A row's agent, its share of the problem's steps, and its executions in training and in play.
ROWS = {
    "As it is": ("deep-dmcts", 1, 0, 0),
    "Playing with `--n-exec 50`": ("deep-dmcts", 1, 0, 50),
    "A tenth of the steps": ("deep-dmcts", 0.1, 0, 0),
    "A tenth, playing with `--n-exec 50`": ("deep-dmcts", 0.1, 0, 50),
    "Trained with `--n-exec 2`": ("deep-dmcts", 1, 2, 0),
    "`heads=1`": ("deep-dmcts(heads=1)", 1, 0, 0),
    "`prior=0`": ("deep-dmcts(prior=0)", 1, 0, 0),
    "`relabel=0`": ("deep-dmcts(relabel=0)", 1, 0, 0),
}


@functools.lru_cache(8)
def trained(name: str, spec: str, share: float, n_exec: int, seed: int) -> Agent:
    (problem,) = chosen_problems([name], FULL)
    settings = {"steps": round(share * problem.steps), "criterion": problem.probe.criterion}
    agent = train(problem.env, spec, n_exec=n_exec, evaluations=0, seed=seed, **settings).agent
    agent.training = False
    return agent


def score(name: str, row: str, seed: int) -> float:
    (problem,) = chosen_problems([name], FULL)
    spec, share, training_budget, playing_budget = ROWS[row]
    agent, world = trained(name, spec, share, training_budget, seed), problem.env.open(10**9 + seed, playing_budget)
    utilities = play_in_memory(problem.env, agent, world, EPISODES[name], None).rows[:, 1]
    return problem.score(problem.criterion.of(utilities))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", action="append", choices=list(EPISODES))
    parser.add_argument("--row", action="append", type=int, help="its number, from 0")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with one_thread():
        for name in given.problem or EPISODES:
            for row in [list(ROWS)[number] for number in given.row or range(len(ROWS))]:
                scores = [f"{score(name, row, seed):.2f}" for seed in range(given.seeds)]
                print(f"| `{name}` | {row} | {', '.join(scores)} |", flush=True)


if __name__ == "__main__":
    main()
