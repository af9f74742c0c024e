"""C51 on the right objective: it sees the accrued return, and learns the distribution of the episode's utility.

Every step gains 0 but the last, which gains u(R). The mean of that distribution is E[u(R)].
The target network is a moving average of the online one. It carries less gradient noise, so it takes the real steps.
"""

from typing import Any

import numpy as np

from ...envs.dynamics.task import Task
from .c51 import C51


class EsrC51(C51):
    """Distributional Q-learning on the utility of the whole episode."""

    stepwise = False

    lr = 1e-3
    epsilon = 0.1

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.policy.settled = self.target.compiled

    def move_target(self) -> None:
        self.target.flat.lerp_(self.online.flat, 1 / min(self.policy.updates + 1, self.target_every))

    def explores_for_real(self) -> bool:
        return self.training and not self._simulates  # a mistake in simulation is free
