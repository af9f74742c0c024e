"""`sb3(...)` through the trainer, with logs and checkpoints, beside the same algorithm of Stable-Baselines3 run alone.

All have the same steps and one thread. Times are CPU seconds of training. A seed's runs share one core at the same
time, so that a machine whose speed wanders treats them alike.
"""

import argparse
import functools
import multiprocessing
import os
import statistics
import tempfile
import time
import warnings
from typing import Any

import gymnasium
import numpy as np
import sb3_contrib
import stable_baselines3
import torch
from scipy import stats
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.monitor import Monitor

from esrlab.envs import make
from esrlab.trainers import train

LAST, FROZEN = 20, 10  # episodes
FROZEN_SEED = 1000


def alone(env_id: str, algorithm: str, steps: int, seed: int, **settings: Any) -> tuple[float, float, float]:
    """The mean return of the last episodes of training, that of the frozen policy, and the seconds."""
    started, env = time.process_time(), Monitor(gymnasium.make(env_id))
    cls = getattr(stable_baselines3, algorithm, None) or getattr(sb3_contrib, algorithm)
    model = cls("MlpPolicy", env, seed=seed, device="cpu", **settings)
    model.set_logger(Logger(None, []))
    model.learn(steps)
    seconds = time.process_time() - started
    frozen, _ = evaluate_policy(model, make_vec_env(env_id, seed=FROZEN_SEED + seed), FROZEN)
    return np.mean(env.get_episode_rewards()[-LAST:]), frozen, seconds


made = functools.cache(make)


def in_esrlab(env_id: str, spec: str, steps: int, seed: int) -> tuple[float, float, float]:
    problem = made(env_id)
    with tempfile.TemporaryDirectory() as out:
        started = time.process_time()
        result = train(problem, spec, steps=steps, evaluations=0, seed=seed, out=out)
        seconds = time.process_time() - started
    agent, env, returns = result.agent, gymnasium.make(env_id), []
    agent.training = False
    for episode in range(FROZEN):
        now = agent.task.start(env.reset(seed=None if episode else FROZEN_SEED + seed)[0])
        while not now.done:
            observation, reward, terminated, truncated, _ = env.step(agent.task.env_action(agent.act(now)))
            now = agent.task.after(now, observation, reward, terminated or truncated)
        returns.append(now.accrued[0])
    return result.utilities[-LAST:].mean(), np.mean(returns), seconds


def with_interval(values: np.ndarray) -> str:
    return f"{values.mean():.0f} ± {stats.sem(values) * stats.t.ppf(0.975, len(values) - 1):.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--env", default="CartPole-v1")
    parser.add_argument("--algorithm", default="PPO")
    parser.add_argument("--steps", type=int, default=20_480, help="For PPO a multiple of 2,048, or alone it goes past.")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore")
    contenders = [
        (f"{given.algorithm} alone", alone, given.algorithm),
        *(
            (f"`{spec}`", in_esrlab, spec)
            for spec in (f"sb3(algorithm='{given.algorithm}'{view})" for view in ("", ", plain=True"))
        ),
    ]
    for _, run, what in contenders:  # imports and compiling
        run(given.env, what, 200, 0)
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    turns = []
    with multiprocessing.get_context("fork").Pool(len(contenders)) as pool:
        for seed in range(given.seeds):
            runs = [pool.apply_async(run, (given.env, what, given.steps, seed)) for _, run, what in contenders]
            turns.append([each.get() for each in runs])
    last, frozen, seconds = np.transpose(turns)  # each [contenders, seeds]
    print(f"| Agent | Last {LAST} episodes | Frozen | Seconds | Share of SB3's time |\n|---|--:|--:|--:|--:|")
    for row, (name, *_) in enumerate(contenders):
        ratios = seconds[row] / seconds[0]
        share = f"{statistics.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})" if row else ""
        cells = name, with_interval(last[row]), with_interval(frozen[row]), f"{np.median(seconds[row]):.1f}", share
        print(f"| {' | '.join(cells)} |")
