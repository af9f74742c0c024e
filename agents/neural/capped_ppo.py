"""Return capping (Mead, Costen, Lacerda and Hawes, 2025): PPO on min(u(R), b).

If the cap b is the alpha-quantile of the best policy's utility, the best policy for that is the best for the CVaR, and
no episode need be thrown away. That b is unknown, so after each batch it moves towards the batch's own quantile.
Under the mean there is no cap, and this is ordinary PPO. Under mean-cvar the capped utility is blended with u(R).
"""

import math
from typing import Any

import numpy as np

from ...core.options import option
from ...envs.dynamics.task import Situation, Task
from ...envs.utility.criterion import Quantile
from ..interface import Simulator
from .esr_ppo import EsrPpo
from .parts.experience import Trajectories
from .parts.risk import weight_of_cvar
from .parts.whole_episodes import WholeEpisodes

FLOOR_SHARE = 0.1


class CappedPpo(EsrPpo):
    """PPO on the utility capped at a threshold, which follows the quantile of its own episodes."""

    risk_aware = True

    cap_rate: float = option(
        0.1, "Share of the way to a batch's quantile that the cap moves.", above=0, most=1, tune=(0.02, 0.5), log=True
    )
    min_cap: float | None = option(
        None, "The cap's floor and first value: a CVaR that some policy reaches. By default they come from the data."
    )
    tail: int = option(6, "Under a CVaR, trajectories is at least tail / alpha.", least=1, tune=(2, 32), log=True)
    trace: float = option(0.7, "Lambda of the advantage estimates.", least=0, most=1, tune=(0.3, 1))

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        weight_of_cvar("capped-ppo", task.criterion)  # refuses any other criterion
        super().__init__(task, rng, **options)
        if task.criterion.is_risk:
            self.trajectories = max(self.trajectories, math.ceil(self.tail / task.criterion.tail))
            self.experience.fill_up_to(self.rollout, self.trajectories)
        self.episodes = WholeEpisodes(task.criterion.alpha, size=0)
        self.threshold = self.min_cap if task.criterion.is_risk else None

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        self.episodes.executions = getattr(simulator, "executions_left", 0)  # the next line checks the simulator
        super().plan(situation, simulator)

    def update(self, batch: Trajectories) -> None:
        if not self.task.criterion.is_risk:
            super().update(batch)
            return
        self.episodes.add(batch)
        if self.threshold is None:
            self.threshold = self.episodes.quantile()
        super().update(batch._replace(rewards=self.capped_rewards(batch, self.threshold)))
        moved = self.threshold + self.cap_rate * (self.episodes.quantile() - self.threshold)
        self.threshold = max(moved, self.floor())

    def capped_rewards(self, batch: Trajectories, cap: float) -> np.ndarray:
        """The changes in min(u(accrued), cap). A utility that is undefined on the way counts as 0."""
        before = self.task.utility.of_each(batch.accrued, forgive=True)
        before[~np.isfinite(before)] = 0
        after = np.where(batch.done, batch.utilities, np.roll(before, -1))
        payoff = self.task.criterion.payoff
        return payoff(after, cap) - payoff(before, cap)

    def floor(self) -> float:
        """A cap at the worst outcome makes all episodes alike, and then nothing would raise it again.

        The paper's floor is a constant, `min_cap`. Ours acts only where the episodes that tie for worst fill the tail.
        It lies a little above them, by a share of the way to the quantile of the others.
        """
        if self.min_cap is not None:
            return self.min_cap
        utilities, quantile = self.episodes.utilities, self.episodes.quantile()
        if not quantile == utilities.min() < utilities.max():
            return -math.inf
        return quantile + FLOOR_SHARE * (Quantile(self.episodes.alpha).of(utilities[utilities > quantile]) - quantile)

    def metrics(self) -> dict[str, float]:
        return self.figures if self.threshold is None else self.figures | {"threshold": self.threshold}
