"""PPO (Schulman et al., 2017) for E[u(R)], in ordinary PyTorch. Copy this file to start an agent of your own.

Two things make it maximise the utility of the whole episode. The networks see the timestep and the accrued return. And
a step's reward is the change in u(accrued), so that an episode's rewards sum to its utility.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from esrlab.agents import Agent, Features, Simulator, Situation, Task, option
from esrlab.envs import InputError

Step = dict[str, Any]  # row, legal, action, log_chance and accrued; once its trajectory is over, reward and last too


class Categorical(torch.nn.Module):
    """A policy over numbered actions, from the actor's logits."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.n_outputs = task.n_actions

    def draw(self, logits: list[float], situation: Situation, rng: np.random.Generator | None) -> tuple[Any, Step]:
        """A legal action, and what learning needs to know of it. With no `rng`, the likeliest."""
        best = max(situation.actions, key=logits.__getitem__)
        totals = list(itertools.accumulate(math.exp(logits[action] - logits[best]) for action in situation.actions))
        action = situation.actions[bisect.bisect(totals, rng.random() * totals[-1])] if rng else best
        log_chance = logits[action] - logits[best] - math.log(totals[-1])
        return action, {"legal": mask(situation.actions, self.n_outputs), "action": action, "log_chance": log_chance}

    def forward(self, logits: Tensor, legal: Tensor, action: Tensor) -> tuple[Tensor, Tensor]:
        """The log of each action's chance, and the mean entropy."""
        log_chances = logits.masked_fill(~legal, -1e9).log_softmax(1)
        return log_chances.gather(1, action[:, None])[:, 0], -(log_chances.exp() * log_chances).sum(1).mean()


class Gaussian(torch.nn.Module):
    """A policy over a box, which it sees as -1 to 1 along each axis. The actor gives the mean; draws are clipped."""

    def __init__(self, box: Any) -> None:
        super().__init__()
        self.box, self.n_outputs = box, box.low.size
        self.narrowing = torch.nn.Parameter(torch.zeros(self.n_outputs))

    def log_spread(self) -> Tensor:
        return -0.5 - 3 * self.narrowing  # at Adam's own pace, it would lag far behind the mean

    def draw(self, mean: list[float], situation: Situation, rng: np.random.Generator | None) -> tuple[Any, Step]:
        log_spread = self.log_spread().cpu().numpy()
        noise = rng.standard_normal(self.n_outputs) if rng else np.zeros(self.n_outputs)
        drawn = np.float32(mean + noise * np.exp(log_spread))
        low, high = self.box.low, self.box.high
        action = np.clip(low + (1.0 + drawn.reshape(low.shape)) * (high / 2 - low / 2), low, high)
        action = (action if self.box.dtype.kind == "f" else action.round()).astype(self.box.dtype)
        return action, {"legal": True, "action": drawn, "log_chance": -float((noise**2 / 2 + log_spread).sum())}

    def forward(self, mean: Tensor, legal: Tensor, drawn: Tensor) -> tuple[Tensor, Tensor]:
        log_spread = self.log_spread()
        log_chance = -(((drawn - mean) / log_spread.exp()) ** 2 / 2 + log_spread).sum(1)
        # Beyond a bound all draws are alike, so nothing else would bring a mean back from there.
        return log_chance, log_spread.clamp(max=0).mean() / 10 - 10 * ((mean - mean.clamp(-1, 1)) ** 2).mean()


class EsrPpo(Agent):
    """Proximal policy optimisation on the utility of the whole episode."""

    continuous = True

    network: Any = option("mlp", "'mlp', 'cnn' for images, or your own module: 'file.py:Class'.")
    device: str = option("cpu", "The torch device.")
    hidden: tuple[int, ...] = option((64, 64), "Widths of the mlp's tanh layers.", least=1, most=10**4)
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

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.features = Features(task, self.network, self.device)
        self.policy = (Categorical(task) if task.n_actions else Gaussian(task.action_space)).to(self.features.device)
        self.actor = self.features.network(self.policy.n_outputs, self.hidden)
        self.critic = self.features.network(1, self.hidden)
        self.networks = torch.nn.ModuleList([self.actor, self.critic, self.policy])
        fused = self.features.device.type in ("cpu", "cuda")
        self.optimiser = torch.optim.Adam(self.networks.parameters(), self.lr, eps=1e-5, fused=fused)
        self.discount = self.gamma or (0.99 if task.horizon > 100 else 1.0)
        self.mean, self.spread = 0.0, 0.0  # of the returns. The critic's outputs count in these, whatever their size
        self.unit = 0.0  # of the advantages
        self.seen = math.inf, -math.inf  # the lowest and highest utility
        self.episode: list[Step] = []  # the real one, so far
        self.steps: list[Step] = []  # of finished trajectories, since the last update
        self.finished = 0
        self.patience = 1.0  # batches grow in a box, where the best action is a peak too flat for small ones to find
        self.figures: dict[str, float] = {}

    # Gathering

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        while self.training and simulator.executions_left:
            now, trajectory = simulator.restart(), []
            while not now.done:
                action, step = self.choose(now)
                trajectory.append(step)
                now = simulator.step(action)
            self.finish(trajectory, now)

    def act(self, situation: Situation) -> Any:
        action, step = self.choose(situation)
        self.episode[situation.timestep :] = [step]
        return action

    def observe(self, action: Any, situation: Situation) -> None:
        if self.training and situation.done:
            self.finish(self.episode, situation)

    def choose(self, situation: Situation) -> tuple[Any, Step]:
        """Draw an action from the policy. Once trained, take the likeliest."""
        row = self.features.row(situation)
        with torch.inference_mode():
            outputs = self.actor(*self.features(row[None])).tolist()[0]
            if math.isnan(sum(outputs)):
                raise InputError(
                    "The network gives NaN. Look for a log or a division in it, and for NaN in observations."
                )
            action, step = self.policy.draw(outputs, situation, self.rng if self.training else None)
        return action, step | {"row": row, "accrued": situation.accrued}

    def finish(self, trajectory: list[Step], end: Situation) -> None:
        """Pay the utility as increments. Where it is undefined on the way, nothing has been paid yet."""
        paid = self.task.utility.of_each([step["accrued"] for step in trajectory], forgive=True)
        utility = self.task.utility(end.accrued)
        rewards = np.diff(np.r_[np.where(np.isfinite(paid), paid, 0), utility])
        self.seen = min(self.seen[0], utility), max(self.seen[1], utility)
        for step, reward in zip(trajectory, rewards.tolist()):
            self.steps.append(step | {"reward": reward, "last": step is trajectory[-1]})
        self.finished += 1
        if len(self.steps) >= self.rollout or self.finished >= self.trajectories * self.patience:
            self.update(stacked(self.steps))
            self.steps, self.finished = [], 0
            self.patience += 0.25 * (not self.task.n_actions)

    # Learning

    def update(self, steps: dict[str, np.ndarray]) -> None:
        self.features.adapt(steps["row"])
        observation, context = self.features(steps["row"])
        with torch.no_grad():
            values = self.mean + self.spread * self.critic(observation, context)[:, 0].cpu().double().numpy()
        advantages = self.advantages(steps["reward"], values, steps["last"])
        targets = self.standardised(advantages + values)
        # Once little is left to gain, a batch's own spread is noise, and dividing by it would blow that up.
        self.unit = max(float(advantages.std()), 0.98 * self.unit, 1e-6 * self.spread)
        advantages = (advantages - advantages.mean()) / (self.unit or 1.0)
        if self.seen[0] == self.seen[1]:  # then they are only the critic's errors
            advantages = self.curiosity(observation, steps["last"])

        numbers = (np.float32(each) for each in (steps["log_chance"], advantages, targets))
        data = [
            torch.as_tensor(each, device=observation.device) for each in (steps["legal"], steps["action"], *numbers)
        ]
        # The same bonus for every step would swamp the advantages of long episodes.
        bonus = self.entropy / max(len(targets) / self.finished, 8)
        self.networks.train()
        for number, rows in enumerate(self.batches(len(targets))):
            loss = self.loss(bonus, *(each[rows] for each in (observation, context, *data)))
            if self.figures["kl"] > self.max_kl and number:
                break
            self.optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.optimiser.param_groups[0]["params"], 0.5, foreach=True)
            self.optimiser.step()
        self.networks.eval()

    def advantages(self, rewards: np.ndarray, values: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Generalised advantage estimation (Schulman et al., 2016). Nothing follows a trajectory's last step."""
        found = rewards + self.discount * np.where(last, 0, np.roll(values, -1)) - values
        for i in reversed(np.flatnonzero(~last)):
            found[i] += self.discount * self.trace * found[i + 1]
        return found

    def curiosity(self, observation: Tensor, last: np.ndarray) -> np.ndarray:
        """Advantages that lead to unusual observations, for as long as every episode has ended alike."""
        novelty = (observation - observation.mean(0)).flatten(1).norm(dim=1).cpu().double().numpy()
        found = self.advantages(np.zeros(len(last)), novelty - novelty.mean(), last)
        return (found - found.mean()) / (found.std() + 1e-6)

    def standardised(self, returns: np.ndarray) -> np.ndarray:
        """By a moving mean and spread, which take these returns in."""
        share = 0.1 if self.spread else 1.0
        self.mean += share * float(returns.mean() - self.mean)
        self.spread += share * (float(np.sqrt(np.mean((returns - self.mean) ** 2))) - self.spread)
        return (returns - self.mean) / (self.spread or 1.0)

    def batches(self, n: int) -> Iterator[Tensor]:
        for _ in range(self.epochs):
            yield from torch.from_numpy(self.rng.permutation(n)).tensor_split(-(-n // self.batch))

    def loss(
        self,
        bonus: float,
        observation: Tensor,
        context: Tensor,
        legal: Tensor,
        action: Tensor,
        log_chance: Tensor,
        advantage: Tensor,
        target: Tensor,
    ) -> Tensor:
        new_log_chance, entropy = self.policy(self.actor(observation, context), legal, action)
        log_ratio = new_log_chance - log_chance
        ratio = log_ratio.exp()
        actor_loss = -torch.min(ratio * advantage, ratio.clamp(1 - self.clip, 1 + self.clip) * advantage).mean()
        critic_loss = torch.nn.functional.mse_loss(self.critic(observation, context)[:, 0], target)
        kl = (ratio - 1 - log_ratio).detach().mean()
        self.figures = {
            "loss": actor_loss.item(),
            "critic_loss": critic_loss.item(),
            "entropy": entropy.item(),
            "kl": kl.item(),
        }
        return actor_loss + 0.5 * critic_loss - bonus * entropy

    # Reporting and saving

    def metrics(self) -> dict[str, float]:
        return self.figures

    def state_dict(self) -> dict[str, Any]:
        parts = {name: getattr(self, name).state_dict() for name in ("features", "networks", "optimiser")}
        numbers = {name: getattr(self, name) for name in ("mean", "spread", "unit", "seen", "finished", "patience")}
        return parts | {"numbers": numbers, "steps": stacked(self.steps)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name in ("features", "networks", "optimiser"):
            getattr(self, name).load_state_dict(state[name])
        vars(self).update(state["numbers"])
        self.steps = [dict(zip(state["steps"], values)) for values in zip(*state["steps"].values())]


@functools.lru_cache(1024)
def mask(actions: tuple[int, ...], n_actions: int) -> np.ndarray:
    return np.isin(np.arange(n_actions), actions)


def stacked(steps: list[Step]) -> dict[str, np.ndarray]:
    return {name: np.array([step[name] for step in steps]) for name in (steps[0] if steps else ())}
