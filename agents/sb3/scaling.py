"""SB3's `VecNormalize` for some inputs alone. Its arithmetic is compiled: in NumPy it took 6% of PPO's time."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from ...core.native.compiled import entry
from .view import VECTOR

COUNT, MEAN, VARIANCE = range(3)
CLIP, EPSILON = 10.0, 1e-8  # VecNormalize's defaults


class Moments(RunningMeanStd):
    """Of some columns, from batches of one."""

    def __init__(self, columns: np.ndarray) -> None:
        self.columns = columns
        self.table = np.tile([1e-4, 0.0, 1.0], (len(columns), 1))  # [columns, (COUNT, MEAN, VARIANCE)]

    def update(self, arr: np.ndarray) -> None:
        _include(arr, self.columns, self.table)


class Standardised(VecNormalize):
    """A replay buffer holds the inputs raw, so old steps are shown on the present scale."""

    def __init__(self, env: VecEnv, is_scaled: np.ndarray, rewards_too: bool, gamma: float) -> None:
        keys = [VECTOR] if env.observation_space.shape is None else None
        super().__init__(env, norm_obs=bool(is_scaled.any()), norm_reward=rewards_too, gamma=gamma, norm_obs_keys=keys)
        self.moments = Moments(np.flatnonzero(is_scaled))
        self.obs_rms: Any = {VECTOR: self.moments} if keys else self.moments

    def normalize_obs(self, obs: Any) -> Any:
        return self._converted(obs, True)

    def unnormalize_obs(self, obs: Any) -> Any:
        return self._converted(obs, False)

    def _converted(self, obs: Any, is_raw: bool) -> Any:
        if not self.norm_obs:
            return obs
        if isinstance(obs, dict):
            return obs | {VECTOR: self._converted(obs[VECTOR], is_raw)}
        converted = obs.copy()
        _convert(converted.reshape(-1, obs.shape[-1]), self.moments.columns, self.moments.table, is_raw)
        return converted

    def _update_reward(self, reward: np.ndarray) -> None:
        if self.norm_reward:
            super()._update_reward(reward)


@entry
def _include(rows: np.ndarray, columns: np.ndarray, table: np.ndarray) -> None:
    """Welford's update."""
    for i in range(len(columns)):
        count, deviation = table[i, COUNT] + 1, rows[0, columns[i]] - table[i, MEAN]
        table[i, COUNT] = count
        table[i, MEAN] += deviation / count
        table[i, VARIANCE] = (table[i, VARIANCE] + deviation * deviation / count) * (1 - 1 / count)


@entry
def _convert(rows: np.ndarray, columns: np.ndarray, table: np.ndarray, is_raw: bool) -> None:
    """In place: raw inputs to standardised ones, or back."""
    for i in range(len(columns)):
        mean, std = table[i, MEAN], math.sqrt(table[i, VARIANCE] + EPSILON)
        for row in range(len(rows)):
            value = rows[row, columns[i]]
            rows[row, columns[i]] = min(max((value - mean) / std, -CLIP), CLIP) if is_raw else value * std + mean
