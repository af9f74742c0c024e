"""The tasks of `learning.py`. The peers' environment has no esrlab, so this file needs only Gymnasium."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np


class Task(NamedTuple):
    id: str
    steps: int
    horizon: int
    utility: str | None = None  # an expression that is also Python; None if the reward is all that counts
    options: dict[str, Any] = {}
    solved: float | None = None  # the mean of 20 episodes at which it counts as solved


TASKS = {
    "CartPole": Task("CartPole-v1", 60_000, 500, solved=475),
    "Acrobot": Task("Acrobot-v1", 60_000, 500, solved=-110),
    "Pendulum": Task("Pendulum-v1", 60_000, 200),
    "Catch": Task("Catch-v0", 16_000, 8),
    "Fishwood": Task("fishwood-v0", 30_000, 13, "min(r[0], r[1] // 2)", {"fishproba": 0.25, "woodproba": 0.65}),
    "Minecart": Task("minecart-v0", 40_000, 200, "r[0] ** 0.5 + r[1] ** 0.5 + r[2] / 20"),
    "Four-room": Task("four-room-v0", 40_000, 200, "r[0] ** 0.5 + r[1] ** 0.5 + r[2] ** 0.5"),
}


class Catch(gymnasium.Env):
    """Move a paddle under a falling ball, for 1 or -1. The 9 by 9 board is seen as a 36 by 36 image."""

    def __init__(self) -> None:
        self.observation_space = gymnasium.spaces.Box(0, 255, (36, 36, 1), np.uint8)
        self.action_space = gymnasium.spaces.Discrete(3)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self.row, self.column, self.paddle = 0, int(self.np_random.integers(9)), 4
        return self.image(), {}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict]:
        self.row, self.paddle = self.row + 1, min(max(self.paddle + int(action) - 1, 0), 8)
        landed = self.row == 8
        return self.image(), landed * (1.0 if self.paddle == self.column else -1.0), landed, False, {}

    def image(self) -> np.ndarray:
        image = np.zeros((36, 36, 1), np.uint8)
        for row, column in ((self.row, self.column), (8, self.paddle)):
            image[4 * row : 4 * row + 4, 4 * column : 4 * column + 4] = 255
        return image


gymnasium.register("Catch-v0", Catch)
