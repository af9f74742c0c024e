"""Continuous actions, with a known answer: the best share to stake is 0.2, worth 0.0201 a round (Kelly, 1956).

esrlab compare examples/stake.py:Stake --agent esr-ppo --agent graph-mcts --n-exec 0 --episodes 3000
"""

import gymnasium
import numpy as np


class Stake(gymnasium.Env):
    """Stake a share of your wealth on a bet that doubles the stake with probability 0.6, and else loses it."""

    objectives = ("gain",)
    utility = "log(1 + gain)"  # of the final wealth

    def __init__(self, rounds=10):
        self.horizon = rounds
        self.action_space = gymnasium.spaces.Box(0, 0.9, (1,))  # staking all could make the utility infinite
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.wealth = 1.0
        return np.zeros(1), {}

    def step(self, action):
        gain = self.wealth * float(action[0]) * (1 if self.np_random.random() < 0.6 else -1)
        self.wealth += gain
        return np.log([self.wealth]), gain, False, False, {}
