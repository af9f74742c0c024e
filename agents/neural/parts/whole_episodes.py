"""The sample from which the policy gradients for CVaR take their threshold."""

import math
from typing import Any

import numpy as np

from ....envs.utility.criterion import Quantile
from .experience import Trajectories


class WholeEpisodes:
    """The utilities of the latest trajectories that began at timestep 0: those of a batch, and at least `size`.

    An execution that begins later shares the real episode's luck so far, and there are many, so it is left out. Those
    at timestep 0 share only its start. One threshold serves all starts, so the sample spans 2 / alpha of them.
    """

    def __init__(self, alpha: float, size: int) -> None:
        self.alpha, self.size = alpha, size
        self.executions = 0  # before each real step
        self.utilities = np.zeros(0)

    def add(self, batch: Trajectories) -> None:
        new = batch.utilities[batch.timesteps == 0]
        kept = max(len(new), self.size, math.ceil(2 / self.alpha) * (1 + self.executions))
        self.utilities = np.concatenate([self.utilities, new])[-kept:]

    def quantile(self) -> float:
        return Quantile(self.alpha).of(self.utilities)

    def state_dict(self) -> dict[str, Any]:
        return {"utilities": self.utilities}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.utilities = np.array(state["utilities"])
