"""Whether the heads of `deep-dmcts` explore where dithering cannot, on Deep Sea (Osband et al., 2020).

Only a run of right moves, each at a small cost, finds the prize. Which action goes right differs from cell to cell.
"""

import argparse
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from esrlab.envs import make
from esrlab.trainers import train

AGENTS = ("deep-dmcts", "deep-dmcts(prior=0)", "deep-dmcts(heads=1)")


class DeepSea(gymnasium.Env):
    def __init__(self, size: int) -> None:
        self.size, self.row, self.column = size, 0, 0
        self.observation_space, self.action_space = Discrete((size + 1) ** 2), Discrete(2)
        self.right = np.random.default_rng(0).integers(2, size=(size, size))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict]:
        super().reset(seed=seed)
        self.row = self.column = 0
        return 0, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict]:
        goes_right = action == self.right[self.row, self.column]
        self.row, self.column = self.row + 1, self.column + 1 if goes_right else max(self.column - 1, 0)
        reward = float(self.column == self.size) - 0.01 / self.size * goes_right
        return self.row * (self.size + 1) + self.column, reward, self.row == self.size, False, {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=12)
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    env = make(DeepSea(given.size), horizon=given.size)
    for agent in AGENTS:
        runs = [train(env, agent, steps=given.steps, n_exec=0, evaluations=0, seed=seed) for seed in range(given.seeds)]
        print(f"{agent}: episodes with the prize, by seed:", *[int((run.utilities > 0.5).sum()) for run in runs])


if __name__ == "__main__":
    main()
