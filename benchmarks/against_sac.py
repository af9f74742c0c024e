"""`esr-sac` beside `sb3(algorithm='SAC')`, both at their defaults, for the same steps.

Times are CPU seconds of training, with one thread. Returns are means of the frozen policies, over the same starts. The
peer takes minutes for each seed, so each run is printed as it ends.
"""

import argparse
import time
import warnings

import torch

from esrlab.envs import Environment, make
from esrlab.trainers import train
from esrlab.trainers.training import play_in_memory

OURS, PEER = "esr-sac", "sb3(algorithm='SAC')"
FROZEN_SEED = 10**9


def run(env: Environment, spec: str, steps: int, seed: int, episodes: int) -> str:
    started = time.process_time()
    agent = train(env, spec, steps=steps, n_exec=0, evaluations=0, seed=seed).agent
    seconds, agent.training = time.process_time() - started, False
    returns = play_in_memory(env, agent, env.open(FROZEN_SEED + seed, 0), episodes, None).rows[:, 1]
    return f"| `{spec}` | {seed} | {returns.mean():.1f} | {returns.std(ddof=1) / episodes**0.5:.1f} | {seconds:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="Pendulum-v1")
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peer-seeds", type=int, default=1)
    parser.add_argument("--episodes", type=int, default=100, help="of each frozen policy")
    given = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    env = make(given.env)
    print("| Agent | Seed | Return | Standard error | Seconds |\n|---|--:|--:|--:|--:|")
    for spec, seeds in ((OURS, given.seeds), (PEER, given.peer_seeds)):
        if seeds:
            train(env, spec, steps=500, n_exec=0, evaluations=0)  # imports and compiles
        for seed in range(seeds):
            print(run(env, spec, given.steps, seed, given.episodes), flush=True)


if __name__ == "__main__":
    main()
