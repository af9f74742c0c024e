"""An environment. Try it: esrlab compare examples/bakery.py:Bakery --agent graph-mcts --agent random"""

from typing import Any

import gymnasium
import numpy as np


class Bakery(gymnasium.Env):
    """Each morning, bake up to a full shelf. Half of the unsold trays, rounded up, are thrown away at night."""

    objectives = ("profit", "waste")
    horizon = 7
    utility = "profit if waste <= 3 else profit - 10"  # a week with more waste loses a bonus

    def __init__(self, shelf: int = 5, demand: float = 2.5) -> None:
        self.shelf, self.demand, self.stock = shelf, demand, 0
        self.observation_space = gymnasium.spaces.Discrete(shelf + 1)
        self.action_space = gymnasium.spaces.Discrete(shelf + 1)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict]:
        super().reset(seed=seed)
        self.stock = 0
        return self.stock, self.info()

    def step(self, action: int) -> tuple[int, Any, bool, bool, dict]:
        sold = min(self.stock + action, int(self.np_random.poisson(self.demand)))
        unsold = self.stock + action - sold
        self.stock = unsold // 2
        return self.stock, np.array([3 * sold - action, unsold - self.stock]), False, False, self.info()

    def info(self) -> dict:
        return {"action_mask": np.arange(self.shelf + 1) <= self.shelf - self.stock}
