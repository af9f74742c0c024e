"""`qr-dqn(risk='neutral')` beside sb3-contrib's QR-DQN run alone, for the same steps.

Ours has its defaults. The peer has the settings that RL Baselines3 Zoo tuned for each task, or with --untuned its own.
Times are CPU seconds of training, with one thread. Returns are those of the frozen policies.
"""

import argparse
import copy
import time
import warnings

import torch
from against_sb3 import FROZEN, alone

from esrlab.envs import make
from esrlab.trainers import train
from esrlab.trainers.training import play_in_memory

AGENT = "qr-dqn(risk='neutral')"
STEPS = {"CartPole-v1": 50_000, "Acrobot-v1": 100_000}
TUNED = {
    "CartPole-v1": {
        "learning_rate": 2.3e-3,
        "batch_size": 64,
        "buffer_size": 100_000,
        "learning_starts": 1000,
        "target_update_interval": 10,
        "train_freq": 256,
        "gradient_steps": 128,
        "exploration_fraction": 0.16,
        "exploration_final_eps": 0.04,
        "policy_kwargs": {"net_arch": [256, 256], "n_quantiles": 10},
    },
    "Acrobot-v1": {
        "learning_rate": 6.3e-4,
        "batch_size": 128,
        "buffer_size": 50_000,
        "learning_starts": 0,
        "target_update_interval": 250,
        "train_freq": 4,
        "gradient_steps": -1,
        "exploration_fraction": 0.12,
        "exploration_final_eps": 0.1,
        "policy_kwargs": {"net_arch": [256, 256], "n_quantiles": 25},
    },
}


def ours(env_id: str, steps: int, seed: int) -> tuple[float, float]:
    env, started = make(env_id), time.process_time()
    agent = train(env, AGENT, steps=steps, n_exec=0, evaluations=0, seed=seed).agent
    seconds, agent.training = time.process_time() - started, False
    return play_in_memory(env, agent, env.open(10**9 + seed, 0), FROZEN, None).rows[:, 1].mean(), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", action="append", choices=list(STEPS))
    parser.add_argument("--steps", type=int, help="by default the Zoo's")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--untuned", action="store_true")
    given = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    ours("CartPole-v1", 1000, 0)  # compiles
    print("| Environment | Steps | Seed | `qr-dqn` | sb3-contrib | Share of its time |\n|---|--:|--:|--:|--:|--:|")
    for env_id in given.env or STEPS:
        steps, settings = given.steps or STEPS[env_id], {} if given.untuned else TUNED[env_id]
        for seed in range(given.seeds):
            own, seconds = ours(env_id, steps, seed)
            _, peers, peers_seconds = alone(env_id, "QRDQN", steps, seed, **copy.deepcopy(settings))
            share = seconds / peers_seconds
            print(f"| `{env_id}` | {steps:,} | {seed} | {own:.0f} | {peers:.0f} | {share:.2f} |", flush=True)


if __name__ == "__main__":
    main()
