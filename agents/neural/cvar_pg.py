"""The CVaR policy gradient, GCVaR (Tamar, Glassner and Mannor, 2015).

With b the alpha-quantile of a batch of N episodes, it takes one step along

    1 / (alpha N)  sum over episodes of  min(u(R) - b, 0)  sum_t grad log pi(a_t | s_t, accrued_t, t).

So only the worst episodes count, and it learns nothing where those all end alike (Greenberg et al., 2022). Under the
mean it is REINFORCE, with the batch's mean as the baseline. Under mean-cvar it blends the two gradients.
"""

import math
from typing import Any

import numpy as np
import torch

from ...core.options import option
from ...envs.dynamics.task import Situation, Task
from ..interface import Simulator
from .parts.experience import Rollouts, Trajectories
from .parts.factored import Factored, new_policy, policy_outputs
from .parts.learner import Learner
from .parts.policies import Gaussian, Softmax
from .parts.risk import weight_of_cvar
from .parts.whole_episodes import WholeEpisodes


class CvarPg(Learner):
    """Policy gradient from the worst episodes of each batch."""

    continuous = risk_aware = True

    lr: float = option(
        2e-2, "Adam's learning rate. Continuous actions get a fifth.", above=0, tune=(1e-3, 0.1), log=True
    )
    tail: int = option(
        16, "Trajectories in the worst share of a batch, which has tail / alpha.", least=2, tune=(2, 64), log=True
    )
    entropy: float = option(
        0.0, "Weight of an entropy bonus for each trajectory. The paper has none.", least=0, tune=(0.0, 1.0)
    )
    factored: bool = option(  # type: ignore[misc]
        True, "A head for each part of the action. False gives one softmax, or one Gaussian that narrows slowly."
    )

    policy: Softmax | Gaussian | Factored
    experience: Rollouts

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        self._weight = weight_of_cvar("cvar-pg", task.criterion)
        super().__init__(task, rng, **options)
        self.actor = self.new_network(policy_outputs(task, self.factored), orthogonal=True)
        self.policy = new_policy(self.actor, rng, self.factored)
        lr = self.lr / 5 if self.policy.is_continuous else self.lr  # a step that suits logits throws a mean too far
        self.optimiser = torch.optim.Adam([*self.actor.parameters(), *self.policy.parameters()], lr)

        batch_size = math.ceil(self.tail / task.criterion.tail)
        self.experience = Rollouts(self.features, rewards="final")
        self.experience.fill_up_to(trajectories=batch_size)
        self.episodes = WholeEpisodes(task.criterion.alpha, batch_size)
        self.threshold: float | None = None
        self.scale = 0.0  # of the weights

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        self.episodes.executions = getattr(simulator, "executions_left", 0)  # the next line checks the simulator
        super().plan(situation, simulator)

    def learn(self) -> None:
        if self.experience.is_full:
            self.update(self.experience.take())

    def update(self, batch: Trajectories) -> None:
        self.episodes.add(batch)
        if self.task.criterion.is_risk:
            self.threshold = self.episodes.quantile()

        # Target: each step has its episode's weight, in units that do not depend on the size of the rewards.
        weights = self.weights(batch)
        self.scale = max(float(np.sqrt(np.mean(weights[batch.done] ** 2))), 0.9 * self.scale)
        scaled = torch.tensor(weights / (self.scale or 1.0), dtype=torch.float32)

        # Loss: the mean over trajectories of -weight * log pi(trajectory).
        legal, actions = torch.from_numpy(batch.legal), torch.from_numpy(batch.actions)
        outputs = self.actor(batch.inputs)
        log_probs, bonus = self.policy(outputs, legal, actions)
        loss = -(scaled * log_probs).sum() / int(batch.done.sum())
        if not isinstance(self.policy, Softmax) and self.policy.is_continuous:
            # Beyond a bound all draws are alike, so no gradient would bring the mean back.
            loss = loss + self.policy.overshoot(outputs) * len(outputs) / int(batch.done.sum())
        self.optimiser.zero_grad()
        (loss - self.entropy * bonus).backward()
        self.optimiser.step()
        self.actor.adapt(batch.inputs)
        self.policy.adapt(outputs, actions, weights)
        entropy = bonus.item() if isinstance(self.policy, Softmax) else self.policy.entropy
        self.figures = {"loss": loss.item(), "entropy": entropy}

    def weights(self, batch: Trajectories) -> np.ndarray:
        """Of each step's log probability in the gradient."""
        criterion = self.task.criterion
        excess = batch.utilities - batch.utilities[batch.done].mean()
        if np.ptp(batch.utilities) == 0:  # the mean's rounding error is no signal
            excess[:] = 0
        if self.threshold is None:
            return excess
        shortfall = np.minimum(batch.utilities - self.threshold, 0) / criterion.alpha
        return self._weight * shortfall + (1 - self._weight) * excess

    def metrics(self) -> dict[str, float]:
        return self.figures if self.threshold is None else self.figures | {"threshold": self.threshold}
