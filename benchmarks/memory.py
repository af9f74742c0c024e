"""`esr-ppo` with and without memory, beside sb3-contrib's RecurrentPPO, on a task of POPGym (`pip install popgym`).

All go through the same trainer, with the same inputs, steps and one thread, and no executions. The peer has `esr-ppo`'s
state size, learning rate and batch, and updates about as often; `--peer` gives it other options.
"""

import argparse
import time
import warnings

import numpy as np

from esrlab.envs import make
from esrlab.trainers import train

PEER = "n_steps=1024, batch_size=256, learning_rate=0.001, policy_kwargs={'lstm_hidden_size': 64}"
FROZEN = 50  # episodes

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="RepeatPreviousEasy")
    parser.add_argument("--horizon", type=int, default=51)
    parser.add_argument("--steps", type=int, default=20_480)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peer", default=PEER, help="RecurrentPPO's options; '' for its own defaults.")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    env = make(f"popgym:popgym-{given.task}-v0", horizon=given.horizon)
    specs = {
        "`esr-ppo(memory='gru')`": "esr-ppo(memory='gru')",
        "`esr-ppo`": "esr-ppo",
        "RecurrentPPO": f"sb3(algorithm='RecurrentPPO', {given.peer})",
    }
    for spec in specs.values():  # imports and compiling
        train(env, spec, episodes=1, n_exec=0)

    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in specs}
    for seed in range(given.seeds):
        for name, spec in specs.items():
            started = time.process_time()
            result = train(env, spec, steps=given.steps, n_exec=0, seed=seed, evaluations=1, eval_episodes=FROZEN)
            frozen, seconds = result.evaluation_utilities.mean(), time.process_time() - started
            runs[name].append((frozen, seconds))
            print(f"Seed {seed}, {name}: {frozen:.2f} in {seconds:.1f} s", flush=True)

    print("\n| Agent | Mean return, frozen | Each seed | CPU seconds |\n|---|--:|--:|--:|")
    for name, own in runs.items():
        returns, seconds = np.transpose(own)
        each = ", ".join(f"{value:.2f}" for value in returns)
        print(f"| {name} | {returns.mean():.2f} | {each} | {np.median(seconds):.0f} |")
