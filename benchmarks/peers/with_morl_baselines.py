"""MORL-Baselines' EUPG on MO-Gymnasium's Fishwood, set to the same numbers, with its logging off."""

import time
from typing import Any

import mo_gymnasium
import numpy as np
import torch
from contender import Sample
from mo_gymnasium.wrappers import MORecordEpisodeStatistics
from morl_baselines.single_policy.esr.eupg import EUPG


def utility(returns: Any, weights: Any = None) -> Any:
    smaller = torch.minimum if isinstance(returns, torch.Tensor) else np.minimum
    return smaller(returns[..., 0], returns[..., 1] // 2)


def run(seed: int, episodes: int) -> Sample:
    torch.manual_seed(seed)
    env = mo_gymnasium.make("fishwood-v0", fishproba=0.25, woodproba=0.65, max_episode_steps=13)
    env = MORecordEpisodeStatistics(env, buffer_length=episodes)
    env.reset(seed=seed)
    agent = EUPG(
        env, lambda *given: _scalar(utility(*given)), net_arch=[50], gamma=1.0, log=False, device="cpu", seed=seed
    )
    started = time.perf_counter()
    agent.train(total_timesteps=13 * episodes)
    return time.perf_counter() - started, 13 * episodes, utility(np.array(env.return_queue)).mean()


def _scalar(value: Any) -> Any:
    return value if isinstance(value, torch.Tensor) else float(value)
