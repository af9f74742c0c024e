"""C51 on the right objective: it sees the accrued return, and learns the distribution of the episode's utility.

On short episodes every step gains 0 but the last, which gains u(R), and the mean of that distribution is E[u(R)]. Over
hundreds of steps that would leave the actions' values closer together than their errors, and errors would pile up from
step to step. So there the utility is paid as increments, later gains are discounted, and targets look further
ahead.
The target network is a moving average of the online one. It carries less gradient noise, so it takes the real steps.
"""

import math
from typing import Any

import numpy as np

from ...core.options import option
from ...envs.dynamics.task import Task
from .c51 import C51
from .experience import Gains


class EsrC51(C51):
    """Distributional Q-learning on the utility of the whole episode."""

    options_in_format_1 = {"gamma": 1.0, "lookahead": 1}

    lr = 1e-3
    epsilon = 0.1
    gamma: float | None = option(
        None, "Discount of later gains. 1 has no bias. By default 0.99 past a horizon of 100.", above=0, most=1
    )
    lookahead: int | None = option(
        None, "Steps before a target bootstraps. By default 1 for every 50 of the horizon, up to 10.", least=1
    )

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.policy.settled = self.target.compiled

    def objective(self) -> tuple[Gains, float]:
        gamma = self.gamma or (0.99 if self.task.horizon > 100 else 1.0)
        return Gains.INCREMENTS if gamma < 1 else Gains.AT_THE_END, gamma

    def steps_ahead(self) -> int:
        return self.lookahead or min(math.ceil(self.task.horizon / 50), 10)

    def move_target(self) -> None:
        self.target.follow(self.online, 1 / min(self.policy.updates + 1, self.target_every))

    def explores_for_real(self) -> bool:
        return self.training and not self._simulates  # a mistake in simulation is free
