"""An off-policy learner. Try it: esrlab compare fishwood --agent examples/dqn.py:Dqn --agent esr-c51 --episodes 300

Double DQN (van Hasselt, Guez and Silver, 2016) for E[u(R)]: the network sees the accrued return, and a step's reward is
the change in u(accrued). Acting, executions, masks, users' networks, saving and resuming all come from `Learner`.
"""

import copy
from typing import Any

import numpy as np
import torch

from esrlab.agents import EpsilonGreedy, Learner, Replay, Task, option


class Dqn(Learner):
    """Double Q-learning on increments of the utility."""

    hidden = (64, 64)
    epsilon: float = option(0.1, "Probability of a random action.", least=0, most=1, tune=(0.01, 0.3))
    gamma: float = option(1.0, "Discount of later rewards. 1 has no bias.", above=0, most=1)
    batch: int = option(64, "Steps per gradient step.", least=1)
    warmup: int = option(200, "Random steps before learning begins.", least=1)
    tau: float = option(0.02, "How far the target network follows at each step.", above=0, most=1)

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.online = self.new_network(task.n_actions)
        self.target = copy.deepcopy(self.online)
        self.optimiser = torch.optim.Adam(self.online.parameters(), self.lr)
        self.policy = EpsilonGreedy(self.online, self.epsilon, rng)
        self.policy.is_warming_up = True
        self.experience = Replay(self.features, 50_000, rng, gamma=self.gamma)

    def learn(self) -> None:
        if self.experience.steps < self.warmup:
            return
        self.policy.is_warming_up = False
        batch, each = self.experience.sample(self.batch), np.arange(self.batch)

        # Target: the online network picks the next action, and the target network values it.
        best = np.where(batch.next_legal, self.online.predict(batch.next_inputs), -np.inf).argmax(1)
        next_values = self.target.predict(batch.next_inputs)[each, best]
        scale = self.experience.returns.root_mean_square or 1.0  # so that values are about 1, whatever the utility
        targets = torch.tensor(batch.rewards / scale + batch.discounts * next_values, dtype=torch.float32)

        # Loss
        loss = torch.nn.functional.mse_loss(self.online(batch.inputs)[each, batch.actions], targets)
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()
        self.target.follow(self.online, self.tau)
        self.figures["loss"] = loss.item()
