"""C51 (Bellemare, Dabney and Munos, 2017): categorical DQN with replay and a target network.

Z(s, a) is a distribution over evenly spaced atoms. Its target is  reward + gamma * Z_target(s', a*),  projected onto
the atoms, where a* has the highest mean. The loss is the cross-entropy between the two.

As in the paper by Hayes et al., a step's reward is u(r_t), the utility of its reward vector, and the network does not
see the accrued return. That is not E[u(R)]; it shows what ordinary distributional RL does here.
"""

import copy
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.machine import require_memory
from ...core.native.compiled import entry
from ...core.options import option
from ...envs.dynamics.task import Task
from .parts.adam import Adam
from .parts.compiled.distributions import mean_atom, softmax
from .parts.experience import Replay, Transitions
from .parts.learner import Learner
from .parts.losses import CrossEntropy
from .parts.policies import EpsilonGreedy


class C51(Learner):
    """Distributional Q-learning on the utility of each step's reward: the wrong objective, on purpose."""

    sees_accrued = False

    lr = 1e-4
    updates: int = option(1, "Gradient steps per real timestep.", least=1)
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

    policy: EpsilonGreedy
    experience: Replay

    # Network and acting

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self._check_options()
        self.online = self.new_network(task.n_actions * self.atoms)  # a logit for each action and atom
        self.target = copy.deepcopy(self.online)
        self.optimiser = Adam([self.online], self.lr)
        self.policy = self.new_policy()
        self.policy.is_warming_up = True
        self.experience = self.new_replay()
        self.support = (self.v_min or 0.0, self.v_max or 0.0)  # the lowest and the highest atom
        self.gradient_steps = self.sampled = self.clipped = 0

    def new_policy(self) -> EpsilonGreedy:
        return EpsilonGreedy(self.online, self.epsilon, self.rng, atoms=self.atoms)

    def new_replay(self) -> Replay:
        return Replay(self.features, self.replay, self.rng, rewards="stepwise", gamma=self.task.discount)

    # Learning

    def learn(self) -> None:
        for _ in range(self.updates):
            if self.experience.steps <= self.warmup or not self.fit_support():
                return
            self.policy.is_warming_up = False
            self.move_target()
            self.update(self.experience.sample(self.batch, self.steps_ahead()))
            self.gradient_steps += 1

    def move_target(self) -> None:
        if self.gradient_steps % self.target_every == 0:
            self.target.follow(self.online)

    def steps_ahead(self) -> int:
        return 1

    def update(self, batch: Transitions) -> None:
        # Target: the distribution of the best legal next action, shifted by the reward and projected onto the atoms.
        next_logits = self.target.predict(batch.next_inputs).reshape(self.batch, -1, self.atoms)
        next_values = np.where(batch.next_legal, mean_atom(next_logits), -np.inf)  # [batch, actions]
        best = next_values.argmax(1)
        next_probabilities = softmax(next_logits[np.arange(self.batch), best])  # [batch, atoms]
        targets = project(next_probabilities, batch.rewards, batch.discounts, *self.support)

        # Loss: the cross-entropy with the distribution of the action that was taken.
        logits = self.online.outputs(batch.inputs, batch.actions)  # [batch, atoms]
        self.optimiser.minimise({self.online: CrossEntropy(logits, targets)})
        self.count_clipped(batch.returns)

    # The support

    def fit_support(self) -> bool:
        """Unless it was given, widen it to cover every return so far, with room to spare. False while it is a point."""
        lowest, highest = self.experience.returns.lowest, self.experience.returns.highest
        is_outgrown = lowest < self.support[0] or highest > self.support[1]
        if self.v_min is None and lowest < highest and is_outgrown:
            room = (highest - lowest) / 4
            self.support = (lowest - room, highest + room)
        return self.support[0] < self.support[1]

    def count_clipped(self, returns: np.ndarray) -> None:
        v_min, v_max = self.support
        margin = (v_max - v_min) / self.atoms / 2
        self.sampled += len(returns)
        if self.experience.returns.lowest < v_min - margin or self.experience.returns.highest > v_max + margin:
            self.clipped += int(np.count_nonzero((returns < v_min - margin) | (returns > v_max + margin)))

    def _report_cautions(self) -> dict[str, str]:
        if self.clipped <= 0.05 * self.sampled:
            return super()._report_cautions()
        support = f"v_min={self.support[0]:g} to v_max={self.support[1]:g}"
        clipping = f"had over 5% of its returns clipped to its support, {support}, so it maximises a clipped utility."
        return super()._report_cautions() | {"support": f"{clipping} Widen it."}

    def _report_notes(self) -> list[str]:
        utility = self.task.utility
        if utility.is_linear and utility(np.zeros(len(self.task.objectives))) == 0:
            return []
        return ["maximises the sum of each step's own utility, as in the paper, and not E[u(R)]. esr-c51 does that."]

    def _check_options(self) -> None:
        is_given = self.v_min is not None or self.v_max is not None
        if is_given and (self.v_min is None or self.v_max is None or self.v_min >= self.v_max):
            raise InputError(f"Give both v_min and v_max, with v_min below v_max; got {self.v_min} and {self.v_max}.")
        numbers = self.batch * (self.features.n_inputs + self.task.n_actions * self.atoms)
        require_memory(f"A batch of {self.batch:,} steps", 16 * numbers, "Lower `batch` or `atoms`.")

    def metrics(self) -> dict[str, float]:
        return self.optimiser.metrics() | {"clipped": self.clipped / max(self.sampled, 1)}


def project(
    probabilities: np.ndarray, rewards: np.ndarray, discounts: np.ndarray, v_min: float, v_max: float
) -> np.ndarray:
    """For each row of [batch, atoms], the distribution of reward + discount * Z on the atoms from v_min to v_max.

    A value between two atoms is shared between them, so that the mean is kept. One beyond the ends is clipped.
    """
    targets = np.zeros(probabilities.shape, np.float32)
    _add_projections(probabilities, rewards, discounts, v_min, v_max, targets)
    return targets


@entry
def _add_projections(
    probabilities: np.ndarray,
    rewards: np.ndarray,
    discounts: np.ndarray,
    v_min: float,
    v_max: float,
    targets: np.ndarray,
) -> None:
    last = probabilities.shape[1] - 1
    for row in range(len(probabilities)):
        shift = (rewards[row] + (discounts[row] - 1) * v_min) / (v_max - v_min) * last  # where atom 0 lands
        for atom in range(last + 1):
            position = min(max(shift + discounts[row] * atom, 0.0), last)
            lower = min(int(position), last - 1)
            targets[row, lower] += probabilities[row, atom] * (lower + 1 - position)
            targets[row, lower + 1] += probabilities[row, atom] * (position - lower)
