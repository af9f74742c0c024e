"""C51 (Bellemare, Dabney and Munos, 2017): categorical DQN with replay and a target network.

As in the paper by Hayes et al., it learns the distribution of the sum of u(r_t), the utility of each step's reward,
and does not see the accrued return. That is not E[u(R)]; it shows what ordinary distributional RL does here.
"""

from typing import Any, ClassVar

import numpy as np
import torch

from ...core.errors import InputError, warn
from ...core.machine import require_memory
from ...core.native.compiled import entry, kernel, vector_kernel
from ...core.native.containers import NONE
from ...core.native.streams import Argmax, Stream
from ...core.native.structs import Singles, Struct, struct
from ...core.options import option
from ...envs.dynamics.cursor import Position
from ...envs.dynamics.observations import Layout
from ...envs.dynamics.task import Task
from .experience import Memory
from .forward import Forward, exponentiate, softmax
from .learner import Learner
from .losses import CrossEntropy, Loss
from .network import Adam

MAX_REPLAY_BYTES = 500_000_000


@vector_kernel
def _mean_atoms(logits: np.ndarray, mass: np.ndarray, means: np.ndarray) -> None:
    """Each action's mean, counted in atoms. One long exponentiation serves them all, unless an action's underflows."""
    atoms = len(logits) // len(means)
    exponentiate(logits, mass)
    for action in range(len(means)):
        own = slice(action * atoms, (action + 1) * atoms)
        total, moment = _moments(mass[own])
        if total < 1e-12:
            exponentiate(logits[own], mass[own])
            total, moment = _moments(mass[own])
        means[action] = moment / total


@vector_kernel
def _moments(mass: np.ndarray) -> tuple[Any, Any]:
    total = moment = np.float32(0)
    for atom in range(len(mass)):
        total += mass[atom]
        moment += mass[atom] * np.float32(np.int32(atom))
    return total, moment


@struct
class GreedyPolicy(Struct):
    """Epsilon-greedy on the mean of each action's distribution; uniform until learning has begun."""

    forward: Forward
    settled: Forward  # used when not exploring
    atoms: int
    mass: Singles  # scratch, [actions * atoms]
    means: Singles  # scratch, [actions]
    v_min: float
    v_max: float
    epsilon: float
    updates: int
    sampled: int
    clipped: int  # of the sampled steps, those whose return lay outside the support
    rng: Stream
    best: Argmax

    def __init__(self, forward: Forward, n_actions: int, atoms: int, epsilon: float, rng: Stream) -> None:
        super().__init__(forward=forward, settled=forward, atoms=atoms, epsilon=epsilon, rng=rng, best=Argmax(rng=rng))
        self.mass, self.means = np.zeros(n_actions * atoms), np.zeros(n_actions)

    @kernel
    def choose(self, memory: Memory, raw: np.ndarray, at: Position, explore: bool) -> int:
        if self.updates == 0 or (explore and self.rng.uniform() < self.epsilon):
            return at.random_action(self.rng)
        forward = self.forward if explore else self.settled
        memory.encoder.encode(raw, forward.inputs())
        forward.run()
        _mean_atoms(forward.outputs(), self.mass, self.means)
        self.best.clear()
        for action in at.actions[: at.n_legal]:
            self.best.offer(action, self.means[action])
        return self.best.item

    def state_dict(self) -> dict[str, Any]:
        return self.export("v_min", "v_max", "updates", "sampled", "clipped", "rng")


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
def _sample(policy: GreedyPolicy, memory: Memory, rows: np.ndarray, inputs: np.ndarray, following: np.ndarray) -> None:
    experience, margin = memory.experience, 0.5 * (policy.v_max - policy.v_min) / policy.atoms
    for i in range(len(rows)):
        row = NONE
        while row == NONE or experience.action[row] == NONE:
            row = policy.rng.below(min(experience.written, len(experience.action)))
        rows[i] = row
        memory.encoder.encode(experience.raw[row], inputs[i])
        memory.encoder.encode(experience.raw[experience.row(row + 1)], following[i])
        policy.clipped += not policy.v_min - margin <= experience.to_go[row] <= policy.v_max + margin
    policy.sampled += len(rows)


@entry
def _targets(
    policy: GreedyPolicy, memory: Memory, rows: np.ndarray, logits: np.ndarray, taken: np.ndarray, targets: np.ndarray
) -> None:
    """From the target network's `logits` at the following positions. Nothing bootstraps past the last step."""
    experience, n_actions = memory.experience, memory.experience.legal.shape[1]
    for i, row in enumerate(rows):
        following = experience.row(row + 1)
        goes_on = experience.action[following] != NONE
        _mean_atoms(logits[i], policy.mass, policy.means)
        policy.best.clear()
        for action in range(n_actions):
            if goes_on and experience.legal[following, action]:
                policy.best.offer(action, policy.means[action])
        first, mass = max(policy.best.item, 0) * policy.atoms, policy.mass[: policy.atoms]
        softmax(logits[i, first : first + policy.atoms], mass)
        project(mass, experience.gain[row], memory.discount * goes_on, policy.v_min, policy.v_max, targets[i])
        taken[i] = i * n_actions + experience.action[row]


class C51(Learner):
    """Distributional Q-learning on the utility of each step's reward: the wrong objective, on purpose."""

    stepwise: ClassVar[bool] = True
    policy: GreedyPolicy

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
        self.memory = Memory(task, self.stepwise, capacity=max(min(self.replay, fits), task.horizon + 1))
        widths = self.memory.encoder.size + sum(self.hidden) + task.n_actions * self.atoms
        require_memory(f"A batch of {self.batch:,} steps", 16 * self.batch * widths, "Lower `batch` or `atoms`.")
        self.online, self.target = self.network(task.n_actions * self.atoms), self.network(task.n_actions * self.atoms)
        self.optimiser = Adam([self.online], self.lr)
        self.policy = GreedyPolicy(self.online.compiled, task.n_actions, self.atoms, self.epsilon, Stream.spawn(rng))
        self.policy.v_min, self.policy.v_max = self.v_min or 0, self.v_max or 0
        self._rows, self._taken = np.zeros(self.batch, np.int64), torch.zeros(self.batch, dtype=torch.int64)
        self._inputs, self._following = (torch.zeros(self.batch, self.memory.encoder.size) for _ in range(2))
        self._targets = torch.zeros(self.batch, self.atoms)
        self._views = [tensor.numpy() for tensor in (self._inputs, self._following, self._taken, self._targets)]

    def losses(self) -> list[Loss]:
        policy, memory = self.policy, self.memory
        if memory.steps <= self.warmup or not self._support_is_ready():
            return []
        self.move_target()
        policy.updates += 1
        inputs, following, taken, targets = self._views
        _sample(policy, memory, self._rows, inputs, following)
        _targets(policy, memory, self._rows, self.target.forward(self._following).numpy(), taken, targets)
        targets /= self.batch
        return [CrossEntropy(self.online.forward(self._inputs).view(-1, self.atoms), self._targets, self._taken)]

    def move_target(self) -> None:
        if self.policy.updates % self.target_every == 0:
            self.target.flat.copy_(self.online.flat)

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
        return [*super().tensors(), self.target.flat]
