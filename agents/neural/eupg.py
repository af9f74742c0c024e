"""Expected utility policy gradient (Roijers, Steckelmacher and Nowé, 2018).

A softmax policy pi(a | s, accrued, t) descends  -sum_t u(R) log pi(a_t | s_t, accrued_t, t),  where R is the return
of the whole episode, the real prefix included. With `critic=True` a learned value is subtracted from u(R).
"""

from typing import Any

import numpy as np

from ...core.options import option
from ...envs.dynamics.task import Task
from .parts.adam import Adam
from .parts.experience import Rollouts, Trajectories
from .parts.learner import Learner
from .parts.losses import PolicyGradient, SquaredError
from .parts.network import Network
from .parts.policies import Softmax


class Eupg(Learner):
    """Policy gradient on the utility of the whole episode."""

    updates: int = option(1, "Gradient steps per real timestep.", least=1)
    critic: bool = option(False, "Subtract a learned baseline. The paper has none.", tune=[False, True])

    policy: Softmax
    experience: Rollouts

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        # The actor gives a logit for each action. Actions are sampled from them, in training and after.
        self.actor = self.new_network(task.n_actions)
        self.policy = Softmax(self.actor, rng)
        self.value = self.new_network(1) if self.critic else None
        self.optimiser = Adam([self.actor, self.value] if self.value else [self.actor], self.lr)
        self.experience = Rollouts(self.features, rewards="final")

    def learn(self) -> None:
        if len(self.experience) == 0:
            return
        batch = self.experience.take()
        for _ in range(self.updates):
            if self.value is None:
                self.update(batch)
            else:
                self.update_with_baseline(batch, self.value)
        self.actor.adapt(batch.inputs)

    def update(self, batch: Trajectories) -> None:
        # Target: each step's weight is its episode's utility, scaled to about 1 but not centred.
        weights = batch.utilities / (self.experience.returns.root_mean_square or 1.0)

        # Loss: the mean of -weight * log pi(action).
        logits = self.actor.outputs(batch.inputs)  # [steps, actions]
        self.optimiser.minimise({self.actor: PolicyGradient(logits, batch.legal, batch.actions, weights)})

    def update_with_baseline(self, batch: Trajectories, value: Network) -> None:
        # Target: the critic predicts the standardised utility, and a step's advantage is the excess over that.
        utilities = (batch.utilities - self.experience.returns.mean) / self.experience.returns.std
        values = value.outputs(batch.inputs)  # [steps, 1]
        advantages = utilities - values[:, 0]

        # Loss: the mean of -advantage * log pi(action), and the critic's squared error.
        logits = self.actor.outputs(batch.inputs)
        actor_loss = PolicyGradient(logits, batch.legal, batch.actions, advantages)
        self.optimiser.minimise({self.actor: actor_loss, value: SquaredError(values, utilities)})

    def metrics(self) -> dict[str, float]:
        return self.optimiser.metrics() | {"entropy": self.policy.recent_entropy}
