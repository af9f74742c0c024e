"""Stable-Baselines3's PPO at its defaults, on a task of `learning.py`."""

import time
from typing import Any

import gymnasium
import mo_gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from tasks import TASKS, Task


class WholeReturn(gymnasium.Wrapper):
    """Shows the timestep and the accrued return, and pays the utility as the last reward."""

    def __init__(self, env: gymnasium.Env, task: Task) -> None:
        super().__init__(env)
        self.task, self.objectives = task, env.unwrapped.reward_space.shape[0]
        size = gymnasium.spaces.flatdim(env.observation_space) + 1 + self.objectives
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (size,))

    def shown(self, observation: Any) -> np.ndarray:
        flat = gymnasium.spaces.flatten(self.env.observation_space, observation)
        return np.r_[flat, self.timestep / self.task.horizon, self.accrued].astype(np.float32)

    def reset(self, **keywords: Any) -> tuple[np.ndarray, dict]:
        self.timestep, self.accrued = 0, np.zeros(self.objectives)
        return self.shown(self.env.reset(**keywords)[0]), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict]:
        observation, reward, terminated, truncated, _ = self.env.step(action)
        self.timestep, self.accrued = self.timestep + 1, self.accrued + reward
        ended = terminated or truncated or self.timestep == self.task.horizon
        utility = eval(self.task.utility, {"r": self.accrued}) if ended else 0.0  # our own text, from tasks.py
        return self.shown(observation), float(utility), ended, False, {}


def curve(seed: int, name: str) -> list[tuple[float, float, float]]:
    """The steps so far, the seconds so far and the utility, at the end of each episode."""
    torch.set_num_threads(1)
    task = TASKS[name]
    env = WholeReturn(mo_gymnasium.make(task.id, **task.options), task) if task.utility else gymnasium.make(task.id)
    model = PPO("CnnPolicy" if len(env.observation_space.shape) == 3 else "MlpPolicy", env, seed=seed, device="cpu")
    monitor, started = model.env.envs[0], time.time()
    model.learn(task.steps)
    seconds = np.array(monitor.get_episode_times()) + monitor.t_start - started
    return list(zip(np.cumsum(monitor.get_episode_lengths()).tolist(), seconds.tolist(), monitor.get_episode_rewards()))
