"""Multi-objective categorical actor-critic (Reymond, Hayes, Steckelmacher, Roijers and Nowé, 2023).

The critic gives a distribution p over a grid of future returns z. A situation's value is
V = sum_z p(z) u(accrued + discount^t z),  and the actor's advantage is V after a step minus V before it.

Over hundreds of steps, one-step targets and one gradient step for a whole episode would leave the critic untrained, and
the actor following its errors. So there both use lambda-returns, and learn from several small batches.
Those stop once the policy has moved a little, or one bad episode after many good ones could wreck it.
"""

import math
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.native.compiled import entry
from ...core.options import option
from ...envs.dynamics.task import Task
from .parts.adam import Adam
from .parts.compiled.distributions import softmax
from .parts.experience import Rollouts, Trajectories
from .parts.learner import Learner
from .parts.losses import CrossEntropy, PolicyGradient, masked
from .parts.policies import Softmax
from .parts.return_grid import ReturnGrid

MAX_CELLS = 4096
MIN_ATOMS = 5  # of a default grid
SHORT = 25  # steps, over which one-step targets still carry news quickly enough
MAX_SHIFT = 0.02  # of the policy's probability, by the gradient steps on one lot of experience
MAX_ADVANTAGE = 10.0  # standard deviations of the utility


class Mocac(Learner):
    """An actor, with a critic that learns the joint distribution of the future return."""

    updates: int = option(1, "Gradient steps per real timestep.", least=1)
    atoms: int | None = option(
        None, "Atoms per objective. By default about 256 cells in all, at most 51 a side.", least=2
    )
    entropy: float = option(0.01, "Weight of the entropy bonus.", least=0, tune=(1e-4, 0.1), log=True)
    trace: float | None = option(
        None,
        "Lambda of the targets and advantages. By default 1 - 5 / horizon past a horizon of 25, else 0.",
        least=0,
        most=1,
    )
    batch: int | None = option(
        None, "Most steps per gradient step. By default 32 past a horizon of 25, else all.", least=1
    )

    policy: Softmax
    experience: Rollouts

    # Networks and acting

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.actor = self.new_network(task.n_actions)
        self.policy = Softmax(self.actor, rng)
        self.grid = ReturnGrid(self._atoms_per_objective(), len(task.objectives))
        self.critic = self.new_network(self.grid.atoms ** len(task.objectives))  # a logit for each cell
        self.optimiser = Adam([self.actor, self.critic], self.lr)
        self.experience = Rollouts(self.features, rewards="final")
        self.deviation_total = self.deviation_kept = 0.0  # of the utilities, before and after clipping
        is_long = task.horizon > SHORT
        default_lambda = 1 - 5 / task.horizon if is_long else 0.0
        self._gae_lambda = default_lambda if self.trace is None else self.trace
        self._minibatch_size = self.batch or (32 if is_long else math.inf)

    # Learning

    def learn(self) -> None:
        if len(self.experience) == 0:
            return
        batch = self.experience.take()
        self.grid.cover(discounted_sums(batch.reward_vectors, self.task.discount, batch.done))
        for _ in range(self.updates):
            self.update(batch)
        self.actor.adapt(batch.inputs)
        self.count_outliers(batch)

    def update(self, batch: Trajectories) -> None:
        critic_logits = self.critic.outputs(batch.inputs)  # [steps, cells]
        distributions = softmax(critic_logits)
        advantages = self.advantages(batch, distributions)
        targets = lambda_targets(
            self.grid, distributions, batch.reward_vectors, batch.done, self.task.discount, self._gae_lambda
        )

        logits = self.actor.outputs(batch.inputs)  # [steps, actions]
        n_minibatches = math.ceil(len(logits) / self._minibatch_size)
        if n_minibatches <= 1:
            actor_loss = PolicyGradient(logits, batch.legal, batch.actions, advantages, self.entropy)
            self.optimiser.minimise({self.actor: actor_loss, self.critic: CrossEntropy(critic_logits, targets)})
            return

        played = softmax(masked(logits, batch.legal))
        for first in range(n_minibatches):
            steps = np.arange(first, len(played), n_minibatches)
            inputs, legal = batch.inputs[steps], batch.legal[steps]
            logits = self.actor.outputs(inputs)
            total_variation = np.abs(softmax(masked(logits, legal)) - played[steps]).sum(1).mean() / 2
            if total_variation > MAX_SHIFT:
                return  # the advantages were those of another policy
            actor_loss = PolicyGradient(logits, legal, batch.actions[steps], advantages[steps], self.entropy)
            critic_loss = CrossEntropy(self.critic.outputs(inputs), targets[steps])
            self.optimiser.minimise({self.actor: actor_loss, self.critic: critic_loss})

    def advantages(self, batch: Trajectories, distributions: np.ndarray) -> np.ndarray:
        """Generalised advantage estimates of V, in standard deviations of the utility."""
        utility, statistics = self.task.utility.program, self.experience.returns
        weights = self.task.discount**batch.timesteps
        values = self.grid.expected_utilities(utility, distributions, batch.accrued.copy(), weights, statistics.mean)
        next_values = np.where(batch.done, batch.utilities, np.append(values[1:], 0))
        advantages = discounted_sums((next_values - values)[:, None], self._gae_lambda, batch.done)[:, 0]
        return (advantages / statistics.std).clip(-MAX_ADVANTAGE, MAX_ADVANTAGE)

    def count_outliers(self, batch: Trajectories) -> None:
        """Clipping tames a young critic's errors, which does no harm. It also slights outcomes that lie so far out."""
        statistics = self.experience.returns
        deviations = np.abs(batch.utilities[batch.done] - statistics.mean) / statistics.std
        self.deviation_total += float(deviations.sum())
        self.deviation_kept += float(np.minimum(deviations, MAX_ADVANTAGE).sum())

    def _report_cautions(self) -> dict[str, str]:
        if self.deviation_kept >= 0.9 * self.deviation_total:
            return {}
        return {
            "clipping": f"clips its advantages at {MAX_ADVANTAGE:g} standard deviations, and over a tenth of the "
            "utility's variation lay beyond that. So it gives rare outcomes too little weight. eupg does not clip."
        }

    def _atoms_per_objective(self) -> int:
        objectives = len(self.task.objectives)
        atoms = self.atoms or min(51, max(MIN_ATOMS, int(256.1 ** (1 / objectives))))
        if atoms**objectives > MAX_CELLS:
            most = int((MAX_CELLS + 0.1) ** (1 / objectives))
            raise InputError(
                f"mocac's grid would have {atoms}^{objectives} cells for {objectives} objectives; the limit is "
                f"{MAX_CELLS:,}. Use {f'mocac(atoms={most}), or ' if most > 1 else ''}an agent that needs no grid, "
                "such as esr-c51."
            )
        return atoms

    def metrics(self) -> dict[str, float]:
        return self.optimiser.metrics() | {"entropy": self.policy.recent_entropy}


@entry
def discounted_sums(values: np.ndarray, factor: float, done: np.ndarray) -> np.ndarray:
    """sums[t] = values[t] + factor * sums[t + 1] within each trajectory, for [steps, columns]."""
    sums = np.empty_like(values)
    for t in range(len(values) - 1, -1, -1):
        for i in range(values.shape[1]):
            sums[t, i] = values[t, i] + (0.0 if done[t] else factor * sums[t + 1, i])
    return sums


@entry
def lambda_targets(
    grid: ReturnGrid,
    distributions: np.ndarray,
    rewards: np.ndarray,
    done: np.ndarray,
    discount: float,
    gae_lambda: float,
) -> np.ndarray:
    """The critic's targets, [steps, cells]: the distribution of  reward + discount * Z,  projected onto the grid.

    Z is the critic's distribution at the next step or, with the weight lambda, that step's own target.
    """
    targets, following = np.empty_like(distributions), np.empty_like(distributions[0])
    for t in range(len(done) - 1, -1, -1):
        if done[t]:  # nothing follows, so any distribution serves
            grid.project(distributions[t], rewards[t], 0.0, targets[t])
            continue
        for cell in range(len(following)):
            following[cell] = (1 - gae_lambda) * distributions[t + 1, cell] + gae_lambda * targets[t + 1, cell]
        grid.project(following, rewards[t], discount, targets[t])
    return targets
