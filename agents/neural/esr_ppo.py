"""PPO (Schulman et al., 2017) for E[u(R)], in ordinary PyTorch. Copy this file to start an agent of your own.

Two things make it maximise the utility of the whole episode. The networks see the timestep and the accrued return. And
a step's reward is the change in u(accrued), so that an episode's rewards sum to its utility.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from esrlab.agents import (
    Factored,
    Gaussian,
    Histories,
    Learner,
    Rollouts,
    Softmax,
    Task,
    Trajectories,
    new_policy,
    option,
    policy_outputs,
)


class EsrPpo(Learner):
    """Proximal policy optimisation on the utility of the whole episode."""

    continuous = True

    hidden: tuple[int, ...] = option((64, 64), "Widths of the mlp's tanh layers.", least=1, most=10**4)
    memory: Literal["none", "gru"] = option("none", "'gru' lets it act on all that it has seen in the episode.")
    lr: float = option(1e-3, "Adam's learning rate.", above=0, tune=(1e-4, 1e-2), log=True)
    rollout: int = option(2048, "Steps to gather for an update.", least=1, tune=(256, 8192), log=True)
    trajectories: int = option(32, "Trajectories that are enough for an update, however short.", least=1)
    epochs: int = option(10, "Passes over them.", least=1, tune=(2, 16))
    batch: int = option(256, "Most steps per gradient step.", least=1)
    clip: float = option(0.2, "How far a chance may move in an update, as a share.", above=0, tune=(0.1, 0.4))
    max_kl: float = option(0.03, "An update stops once the policy has moved this far.", above=0)
    gamma: float | None = option(
        None, "Discount of later rewards. 1 has no bias. By default 0.99 past a horizon of 100.", above=0, most=1
    )
    trace: float = option(0.95, "Lambda of the advantage estimates.", least=0, most=1, tune=(0.8, 1))
    entropy: float = option(
        0.3, "Weight of the entropy bonus, shared among a trajectory's steps.", least=0, tune=(0.01, 3), log=True
    )
    factored: bool = option(  # type: ignore[misc]
        True, "A head for each part of the action. False gives one softmax, or one Gaussian that narrows slowly."
    )

    policy: Softmax | Gaussian | Factored
    experience: Rollouts

    # Networks and acting

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.actor = self.new_network(policy_outputs(task, self.factored), orthogonal=True, memory=self.memory)
        self.critic = self.new_network(1, orthogonal=True, memory=self.memory)
        self.policy = new_policy(self.actor, rng, self.factored)
        self.experience = Rollouts(self.features, rewards="increments", adapts=False)
        self.experience.fill_up_to(self.rollout, self.trajectories)

        parameters = [*self.actor.parameters(), *self.critic.parameters(), *self.policy.parameters()]
        fused = self.features.device.type in ("cpu", "cuda")
        self.optimiser = torch.optim.Adam(parameters, self.lr, eps=1e-5, fused=fused)
        self.discount = self.gamma_or_default(self.gamma)
        self.return_mean, self.return_std = 0.0, 0.0  # the critic's outputs count in these, whatever their size
        self.advantage_std = 0.0
        self.utility_range = math.inf, -math.inf  # the lowest and the highest so far
        self.batch_growth = 1.0

    def learn(self) -> None:
        if not self.experience.is_full:
            return
        self.update(self.experience.take())
        if self.policy.is_continuous:  # in a box, the best action is a peak too flat for small batches to find
            self.batch_growth += 0.25
            self.experience.fill_up_to(self.rollout, self.trajectories * self.batch_growth)

    def update(self, batch: Trajectories) -> None:
        self.features.adapt(batch.rows)
        self.actor.adapt(self.features.inputs(batch.rows))
        observation, context = self.inputs_of(batch)

        # The ratio is to the policy as it now stands, so it starts at 1. The policy that acted differs a little, by the
        # new scaling or by an update in the middle of a real episode. A truncated importance weight allows for that
        # (Hilton, Cobbe and Schulman, 2022).
        legal, actions = torch.from_numpy(batch.legal), torch.from_numpy(batch.actions)
        with torch.no_grad():
            outputs = self.actor(observation, context)
            old_log_probs, _ = self.policy(outputs, legal, actions)
        advantages, targets = self.advantages_and_targets(batch, observation, context)
        # A box narrows by the one-step errors. In a long episode, later luck hides an action's part in its advantage.
        errors = advantages - np.where(batch.done, 0, self.discount * self.trace * np.roll(advantages, -1))
        advantages *= np.exp(np.minimum(old_log_probs.numpy() - batch.log_probs, 0))

        columns: list[Any] = [observation, context, legal, actions, old_log_probs]
        columns += [torch.tensor(each, dtype=torch.float32) for each in (advantages, targets)]
        # The same bonus for every step would swamp the advantages of long episodes.
        bonus_weight = self.entropy / max(len(targets) / batch.done.sum(), 8)
        batches = self.batches(len(targets))
        if isinstance(context, Histories):  # memory learns from whole trajectories
            batches = context.batches(self.batch, self.epochs, self.rng)
        for number, steps in enumerate(batches):
            loss = self.loss(bonus_weight, *(column[steps] for column in columns))
            if number and self.figures["kl"] > self.max_kl:
                break
            self.optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.optimiser.param_groups[0]["params"], 0.5, foreach=True)
            self.optimiser.step()
        self.policy.adapt(outputs, actions, errors)

    def batches(self, n: int) -> Iterator[Tensor]:
        for _ in range(self.epochs):
            yield from torch.from_numpy(self.rng.permutation(n)).tensor_split(math.ceil(n / self.batch))

    # Targets

    def advantages_and_targets(
        self, batch: Trajectories, observation: Tensor, context: Tensor | Histories
    ) -> tuple[np.ndarray, np.ndarray]:
        """For the actor and for the critic, both standardised."""
        with torch.no_grad():
            values = self.return_mean + self.return_std * self.critic(observation, context)[:, 0].double().numpy()
        advantages = self.advantages(batch.rewards, values, batch.done)
        targets = self.standardised(advantages + values)

        # Once little is left to gain, a batch's own deviation is noise, and dividing by it would blow that up.
        remembered = 0.98 * self.advantage_std
        if self.policy.narrows:  # then the advantages shrink by orders of magnitude, and are not noise
            remembered = min(remembered, 3 * float(advantages.std()))
        self.advantage_std = max(float(advantages.std()), remembered, 1e-6 * self.return_std)
        lowest, highest = self.utility_range
        self.utility_range = min(lowest, float(batch.utilities.min())), max(highest, float(batch.utilities.max()))
        if self.utility_range[0] == self.utility_range[1]:  # then the advantages are only the critic's errors
            return self.curiosity(observation, batch.done), targets
        return (advantages - advantages.mean()) / (self.advantage_std or 1.0), targets

    def advantages(self, rewards: np.ndarray, values: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Generalised advantage estimation (Schulman et al., 2016). Nothing follows a trajectory's last step."""
        next_values = np.where(last, 0, np.roll(values, -1))
        advantages = rewards + self.discount * next_values - values
        for t in reversed(np.flatnonzero(~last)):
            advantages[t] += self.discount * self.trace * advantages[t + 1]
        return advantages

    def standardised(self, returns: np.ndarray) -> np.ndarray:
        """By a moving mean and deviation, which take these returns in."""
        share = 0.1 if self.return_std else 1.0
        if self.policy.narrows and self.return_std > 3 * returns.std():  # they date from a much wider policy
            share = 0.5
        self.return_mean += share * float(returns.mean() - self.return_mean)
        deviations = returns - self.return_mean
        self.return_std += share * (float(np.sqrt(np.mean(deviations**2))) - self.return_std)
        return deviations / (self.return_std or 1.0)

    def curiosity(self, observation: Tensor, last: np.ndarray) -> np.ndarray:
        """Advantages that lead to unusual observations, for as long as every episode has ended alike."""
        novelty = (observation - observation.mean(0)).flatten(1).norm(dim=1).cpu().double().numpy()
        advantages = self.advantages(np.zeros(len(last)), novelty - novelty.mean(), last)
        return (advantages - advantages.mean()) / (advantages.std() + 1e-6)

    # Loss

    def loss(
        self,
        bonus_weight: float,
        observation: Tensor,
        context: Tensor | Histories,
        legal: Tensor,
        action: Tensor,
        old_log_prob: Tensor,
        advantage: Tensor,
        target: Tensor,
    ) -> Tensor:
        log_prob, bonus = self.policy(self.actor(observation, context), legal, action)
        log_ratio = log_prob - old_log_prob
        ratio = log_ratio.exp()
        actor_loss = -torch.min(ratio * advantage, ratio.clamp(1 - self.clip, 1 + self.clip) * advantage).mean()
        critic_loss = torch.nn.functional.mse_loss(self.critic(observation, context)[:, 0], target)
        kl = (ratio - 1 - log_ratio).detach().mean()
        self.figures = {
            "loss": actor_loss.item(),
            "critic_loss": critic_loss.item(),
            "entropy": bonus.item() if isinstance(self.policy, Softmax) else self.policy.entropy,
            "kl": kl.item(),
        }
        return actor_loss + 0.5 * critic_loss - bonus_weight * bonus
