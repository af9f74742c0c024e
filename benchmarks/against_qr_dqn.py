"""`qr-dqn(risk='neutral')` beside sb3-contrib's QR-DQN run alone, both with their defaults and the same steps.

Times are CPU seconds of training, with one thread. Returns are those of the frozen policies.
"""

import argparse
import statistics
import time
import warnings

import torch
from against_sb3 import FROZEN, alone

from esrlab.envs import make
from esrlab.trainers import train
from esrlab.trainers.training import play_in_memory

AGENT = "qr-dqn(risk='neutral')"


def ours(env_id: str, steps: int, seed: int) -> tuple[float, float]:
    env, started = make(env_id), time.process_time()
    agent = train(env, AGENT, steps=steps, n_exec=0, evaluations=0, seed=seed).agent
    seconds, agent.training = time.process_time() - started, False
    return play_in_memory(env, agent, env.open(10**9 + seed, 0), FROZEN, None).rows[:, 1].mean(), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("envs", nargs="*", default=["CartPole-v1", "Acrobot-v1"])
    parser.add_argument("--steps", type=int, default=50_000)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    ours(given.envs[0], 1000, 0)  # compiles
    print("| Environment | `qr-dqn` | sb3-contrib | Share of its time |\n|---|--:|--:|--:|")
    for env_id in given.envs:
        own, peer, shares = [], [], []
        for seed in range(given.seeds):
            frozen, seconds = ours(env_id, given.steps, seed)
            _, peers_frozen, peers_seconds = alone(env_id, "QRDQN", given.steps, seed)
            own.append(f"{frozen:.0f}")
            peer.append(f"{peers_frozen:.0f}")
            shares.append(seconds / peers_seconds)
        print(f"| `{env_id}` | {', '.join(own)} | {', '.join(peer)} | {statistics.median(shares):.2f} |", flush=True)


if __name__ == "__main__":
    main()
