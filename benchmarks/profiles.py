"""What a run's time goes on, by sampling its stack every millisecond. It needs Unix.

Compiled code has no frames, so its time counts for the Python function that called it, or that it calls next.
"""

import signal
from collections import Counter
from typing import Any

from ours import run
from speed import PYTHON_ENVIRONMENTS

# A sample belongs to the innermost of these functions that is on the stack.
PARTS = {
    "the environment's `step`": ("FishWood.step", "FrozenLakeEnv.step", "DeepSeaTreasure.step"),
    "search, and handing it each step": ("_Driver.step",),
    "compiled search": ("Planner.plan",),
    "copying": ("Twin.restart",),
    "resetting and reseeding": ("GymWorld.reset",),
    "compiled executions": ("Learner.plan",),
    "batches and targets": ("C51.learn", "Eupg.learn"),
    "forward passes": ("Perceptron.outputs", "Perceptron.predict"),
    "loss and backward pass": ("Perceptron.backward", "CrossEntropy.gradient", "PolicyGradient.gradient"),
    "Adam": ("Adam.minimise",),
    "the episode loop": ("play",),
    "logs, checkpoints and set-up": ("Run.execute",),
}
CASES: dict[str, dict[str, Any]] = {
    **{
        f"NLU-MCTS on `{env}`": {"env": env, "agent": "nlu-mcts", "horizon": h, "utility": "r[0]", "episodes": n}
        for env, (h, n) in PYTHON_ENVIRONMENTS.items()
    },
    "DMCTS on Fishwood": {"env": "fishwood", "agent": "dmcts", "episodes": 10_000},
    "C51 on REDEED": {"env": "redeed", "agent": "c51", "episodes": 300},
    "EUPG on REDEED": {"env": "redeed", "agent": "eupg", "episodes": 500},
}


def profile(settings: dict[str, Any]) -> Counter[str]:
    part_of = {function: part for part, functions in PARTS.items() for function in functions}
    samples: Counter[str] = Counter()

    def sample(_: int, frame: Any) -> None:
        while frame and frame.f_code.co_qualname not in part_of:
            frame = frame.f_back
        if frame:
            samples[part_of[frame.f_code.co_qualname]] += 1

    run(0, **settings | {"episodes": 20})
    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
    for seed in range(3):
        run(seed, **settings)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return samples


if __name__ == "__main__":
    print("| Run, at `n_exec=2` | Shares of its time |\n|---|---|")
    for title, settings in CASES.items():
        found = profile(settings)
        shares = [f"{part} {count / found.total():.0%}" for part, count in found.most_common()]
        print(f"| {title} | {'; '.join(shares)} |", flush=True)
