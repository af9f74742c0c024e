"""C51 (Bellemare, Dabney and Munos, 2017): categorical DQN with replay and a target network.

As in the paper by Hayes et al., it learns the distribution of the sum of u(r_t), the utility of each step's reward,
and does not see the accrued return. That is not E[u(R)]; it shows what ordinary distributional RL does here.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ...core.errors import InputError, warn
from ...core.native.compiled import entry
from ...core.native.streams import Stream
from ...core.options import option
from ...envs.dynamics.observations import Layout
from ...envs.dynamics.task import Task
from .experience import Gains, Memory
from .greedy import GreedyPolicy
from .learner import Learner
from .losses import CrossEntropy, Loss
from .replay import Batch

MAX_REPLAY_BYTES = 500_000_000


@entry
def project(mass: np.ndarray, gain: float, discount: float, v_min: float, v_max: float, target: np.ndarray) -> None:
    """The distribution of gain + discount * Z on the atoms. A value that lands on an atom keeps all its mass there."""
    last = len(mass) - 1
    shift = (gain + (discount - 1) * v_min) / (v_max - v_min) * last
    for atom in range(last + 1):
        target[atom] = 0
    for atom in range(last + 1):
        position = min(max(shift + discount * atom, 0.0), last)
        lower = min(int(position), last - 1)
        target[lower] += mass[atom] * (lower + 1 - position)
        target[lower + 1] += mass[atom] * (position - lower)


@entry
def _targets(policy: GreedyPolicy, memory: Memory, batch: Batch, logits: np.ndarray) -> None:
    """From the target network's `logits` at the following positions. Nothing bootstraps past the last step."""
    for i, following in enumerate(batch.following_rows):
        mass = policy.best_distribution(logits[i], memory.experience, following)
        project(mass, batch.gains[i], batch.discounts[i], policy.v_min, policy.v_max, batch.targets[i])


class C51(Learner):
    """Distributional Q-learning on the utility of each step's reward: the wrong objective, on purpose."""

    policy: GreedyPolicy
    online: Any

    lr = 1e-4
    atoms: int = option(51, "Number of atoms.", least=2, most=10**4)
    epsilon: float = option(0.01, "Chance of a random action.", least=0, most=1, tune=(0.003, 0.3), log=True)
    v_min: float | None = option(None, "Lowest atom. By default found from experience.")
    v_max: float | None = option(None, "Highest atom. By default found from experience.")
    batch: int = option(32, "Steps per gradient step.", least=1, most=10**5)
    replay: int = option(50_000, "Steps kept for replay.", least=1)
    warmup: int = option(200, "Random steps before learning begins.", least=0)
    target_every: int = option(
        100, "Gradient steps by which the target network lags.", least=1, tune=(10, 1000), log=True
    )

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.fixed_support = self.v_min is not None or self.v_max is not None
        if self.fixed_support and (self.v_min is None or self.v_max is None or self.v_min >= self.v_max):
            raise InputError(f"Give both v_min and v_max, with v_min below v_max; got {self.v_min} and {self.v_max}.")
        fits = MAX_REPLAY_BYTES // (8 * Layout(task.observation_space).size + task.n_actions + 64)
        self.memory = self.remember(*self.objective(), capacity=max(min(self.replay, fits), task.horizon + 1))
        self._batch = Batch(self.batch, self.steps_ahead(), self.memory.encoder.size, task.n_actions, self.atoms)
        self.online, self.target = (self.new_network(task.n_actions * self.atoms) for _ in range(2))
        self.optimise(self.online)
        self.policy = GreedyPolicy(self.online.compiled, task.n_actions, self.atoms, self.epsilon, Stream.spawn(rng))
        self.policy.v_min, self.policy.v_max = self.v_min or 0, self.v_max or 0

    def objective(self) -> tuple[Gains, float]:
        """What each step gains, and the discount of later gains."""
        return Gains.STEPWISE, self.task.discount

    def steps_ahead(self) -> int:
        return 1

    def losses(self) -> Iterator[list[Loss]]:
        if self.memory.steps <= self.warmup or not self._support_is_ready():
            return
        self.move_target()
        self.policy.updates += 1
        self._batch.draw(self.policy, self.memory)
        inputs, following, targets = self._batch.tensors
        _targets(self.policy, self.memory, self._batch, self.target.predict(following).numpy())
        self._batch.targets[:] /= self.batch
        yield [CrossEntropy(self.online.forward_some(inputs, self._batch.taken, self.atoms), targets)]

    def move_target(self) -> None:
        if self.policy.updates % self.target_every == 0:
            self.target.follow(self.online, 1.0)

    def _support_is_ready(self) -> bool:
        """A found support covers every return so far, with room to spare, and widens when one falls outside."""
        policy, lowest, highest = self.policy, self.memory.lowest, self.memory.highest
        if self.fixed_support:
            if policy.updates % 200 == 199 and policy.clipped > 0.05 * policy.sampled:
                warn(f"Over 5% of returns are clipped to C51's support [{self.v_min:g}, {self.v_max:g}]. Widen it.")
        elif lowest < highest and (lowest < policy.v_min or highest > policy.v_max):
            policy.v_min, policy.v_max = lowest - (highest - lowest) / 4, highest + (highest - lowest) / 4
        return policy.v_min < policy.v_max

    def metrics(self) -> dict[str, float]:
        return super().metrics() | {"clipped": self.policy.clipped / max(self.policy.sampled, 1)}

    def tensors(self) -> list[torch.Tensor]:
        return [*super().tensors(), *self.target.tensors()]
