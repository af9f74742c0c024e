"""A maze with a guarded shortcut, after Greenberg, Chow, Ghavamzadeh and Mannor (2022)."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from ...core.options import option
from .maze_grid import LEGEND, MOVES, Map, MazeGrid
from .risk_grid import Grid
from .risky import RiskyEnv


class GuardedMaze(RiskyEnv):
    """The short way to the goal has the best mean, but passes a guard who sometimes takes a heavy toll."""

    name = "guarded-maze"
    objectives = ("reward",)
    action_names = tuple(MOVES)
    utility = "reward"
    horizon = 24

    rows: tuple[str, ...] = option(("S.X.G", ".###.", ".###.", "....."), f"The map, with {LEGEND}.")
    step_cost: float = option(1.0, "What each step costs.", least=0, most=1e9)
    goal_reward: float = option(16.0, "What reaching a goal pays.", least=0, most=1e9)
    loss_probability: float = option(0.2, "The chance of a loss in a step that ends on a guard.", least=0, most=1)
    mean_loss: float = option(20.0, "The mean of a loss, which is exponential.", least=1e-9, most=1e9)
    jitter: float = option(0.2, "Half the width of the uniform noise on the row and column seen.", least=0, most=0.49)

    cell: int

    def prepare(self) -> None:
        self.map = Map(self.rows)
        self.action_space = Discrete(len(MOVES))
        last = np.array([len(self.rows), len(self.rows[0])]) - 1
        self.observation_space = Box(np.full(2, -0.5), last + 0.5, dtype=np.float64)  # the row and the column
        self.restore((self.map.starts[0], 0))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.restore((self.map.starts[self.np_random.integers(len(self.map.starts))], 0))
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.cell = self.map.moves[self.cell][self.checked(action)]
        self.timestep += 1
        mark, reward = self.map.marks[self.cell], -self.step_cost
        if mark == "G":
            reward += self.goal_reward
        elif mark == "X" and self.np_random.random() < self.loss_probability:
            reward -= self.np_random.exponential(self.mean_loss)
        return self._observation(), reward, mark == "G" or self.timestep >= self.horizon, False, {}

    def _observation(self) -> np.ndarray:
        (row, column), uniform = self.map.cells[self.cell], self.np_random.random
        return np.array([row + self.jitter * (2 * uniform() - 1), column + self.jitter * (2 * uniform() - 1)])

    def snapshot(self) -> tuple[int, int]:
        return self.cell, self.timestep

    def restore(self, snapshot: tuple[int, int]) -> None:
        self.cell, self.timestep = snapshot

    def grid(self, alpha: float, coarseness: float) -> Grid:
        rewards = self.step_cost, self.goal_reward, self.loss_probability, self.mean_loss
        return MazeGrid(self.map, *rewards, self.horizon, alpha, coarseness)
