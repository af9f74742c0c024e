"""QR-DQN (Dabney, Rowland, Bellemare and Munos, 2018), with three attitudes to risk.

The network gives, for each action, evenly spaced quantiles of Z, the utility still to come: u(final) - u(accrued).
Their target is  reward + gamma * Z_target(s', a*),  and the loss is the quantile Huber loss. The variants differ only
in the action that they prefer, both to take and as a*:

    neutral    the highest E[Z]
    iterated   the highest CVaR of Z, afresh at every step. That is not the episode's CVaR (Lim and Malik, 2022)
    static     the highest E[min(u(accrued) + Z - b, 0)]. Now and then the threshold b is set to the alpha-quantile of
               its own distribution, mixed over the starts (Moghimi and Ku, 2025)
"""

import copy
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from ...core.machine import require_memory
from ...core.options import option
from ...envs.dynamics.task import Task
from ...envs.utility.criterion import MEAN
from .parts.adam import Adam
from .parts.experience import Replay, Transitions
from .parts.losses import QuantileHuber
from .parts.off_policy import OffPolicyLearner
from .parts.quantile_policy import QuantileGreedy
from .parts.risk import weight_of_cvar

IN_TAIL, FEWEST, MOST = 5, 32, 200  # quantiles, by default
TIE = 1e-3  # the weight of the mean, which decides between actions that risk no shortfall
THRESHOLD_EVERY, STARTS = 50, 512  # gradient steps between thresholds, and the starts that each is mixed over
EXPLORING_STEPS = 20_000  # where the run has no budget of steps


class QrDqn(OffPolicyLearner):
    """Quantile regression DQN: risk-neutral, or for a CVaR, iterated or static."""

    risk_aware = True

    risk: Literal["neutral", "iterated", "static"] = option(
        "static", "Act on the mean, on the CVaR of what is still to come, or on the CVaR of the whole episode."
    )
    hidden = (64, 64)
    lr = 1e-3
    quantiles: int | None = option(None, "How many. By default 5 in the tail, from 32 to 200.", least=1, most=10**4)
    huber: float = option(0.05, "Kappa of the loss, in deviations of the returns.", above=0)
    epsilon: float = option(0.03, "Chance of a random action, in the end.", least=0, most=1, tune=(0.01, 0.3), log=True)
    exploration: float = option(
        0.3, "Share of --steps over which that chance falls from 1. With no --steps, 20,000 steps.", above=0, most=1
    )
    repeat: int = option(10, "Most steps for which a random action is repeated. 1 is plain epsilon-greedy.", least=1)
    batch: int = option(64, "Steps per gradient step.", least=1, most=10**5, tune=(32, 256), log=True)
    train_every: int = option(4, "Steps between gradient steps.", least=1)
    target_every: int = option(
        50, "Gradient steps by which the target network lags.", least=1, tune=(10, 1000), log=True
    )
    replay: int = option(100_000, "Steps kept for replay.", least=1)
    warmup: int = option(200, "Random steps before learning begins.", least=0)
    gamma: float | None = option(
        None,
        "Discount of later gains. 1 has no bias. By default 0.99 past a horizon of 100, but for a static CVaR.",
        above=0,
        most=1,
    )
    lookahead: int | None = option(
        None, "Steps before a target bootstraps. By default 1 for every 50 of the horizon, up to 3.", least=1
    )

    policy: QuantileGreedy

    # Network and acting

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        criterion = MEAN if self.risk == "neutral" else task.criterion
        weight = weight_of_cvar(f"qr-dqn(risk='{self.risk}')", criterion)
        self._alpha, self._weight = criterion.alpha, weight if criterion.alpha < 1 else 0.0
        self._is_static = self.risk == "static" and self._weight > 0
        n = self.quantiles or min(max(math.ceil(IN_TAIL / self._alpha), FEWEST), MOST)
        numbers = self.batch * (self.features.n_inputs + task.n_actions * n)
        require_memory(f"A batch of {self.batch:,} steps", 16 * numbers, "Lower `batch` or `quantiles`.")

        self.online = self.new_network(task.n_actions * n)
        self.target = copy.deepcopy(self.online)  # it carries less gradient noise, so it acts when not exploring
        self.optimiser = Adam([self.online], self.lr)
        self.policy = QuantileGreedy(self.online, self.target, *self.preference(n), self.repeat, rng)
        gamma = self.gamma or (1.0 if self._is_static else self.gamma_or_default(None))
        self.experience = Replay(self.features, self.replay, rng, "increments", gamma)
        self.centre, self.scale = 0.0, 1.0  # Z is centre + scale * output, so rewards of any size serve
        self.threshold = 0.0
        self.gradient_steps = self.steps_seen = self.steps_unused = 0

    def preference(self, n: int) -> tuple[np.ndarray, float]:
        """The weight of each quantile in an action's score, and that of each one's shortfall."""
        alpha, weight = self._alpha, self._weight
        if self._is_static:
            return np.full(n, (1 - weight + TIE) / n), weight / (alpha * n)
        in_tail = np.clip(alpha * n - np.arange(n), 0, 1)
        return weight * in_tail / in_tail.sum() + (1 - weight) / n, 0.0

    def explores_for_real(self) -> bool:
        return self.training and not self._has_budget  # a mistake in simulation is free

    # Learning

    def learn(self) -> None:
        steps = self.experience.steps
        updates = self._updates_due(self.train_every, is_limited=True)
        if not updates or steps <= self.warmup:
            return
        exploring = self.exploration * self.task.steps if self.task.steps else EXPLORING_STEPS
        self.policy.epsilon, self.policy.is_warming_up = max(1 - steps / exploring, self.epsilon), False
        n_steps = self._lookahead_or_default(self.lookahead, most=3)  # more would span its repeated random actions
        for _ in range(updates):
            if self.gradient_steps % THRESHOLD_EVERY == 0:
                self.move_scale_and_threshold()
            self.update(self.experience.sample(self.batch, n_steps))
            self.gradient_steps += 1
            self.target.follow(self.online, 1 / min(self.gradient_steps, self.target_every))

    def update(self, batch: Transitions) -> None:
        # Target: the quantiles of the preferred next action, shifted by the reward.
        following = self.policy.preferred(self.target.predict(batch.next_inputs), batch.next_legal, batch.next_accrued)
        shifts = (batch.rewards + (batch.discounts - 1) * self.centre) / self.scale
        targets = shifts.astype(np.float32)[:, None] + batch.discounts.astype(np.float32)[:, None] * following

        # Loss: between each quantile of the action that was taken and each of the target's.
        quantiles = self.online.outputs(batch.inputs, batch.actions)  # [batch, quantiles]
        self.optimiser.minimise({self.online: QuantileHuber(quantiles, targets, self.huber)})

    def move_scale_and_threshold(self) -> None:
        self.centre, self.scale = self.experience.returns.mean, self._scale_of_returns()
        self.policy.aim_at(self.threshold - self.centre, self.scale)
        inputs, legal = self.experience.starts(STARTS)
        if len(inputs):
            nothing = np.zeros((len(inputs), len(self.task.objectives)))
            outputs = self.policy.preferred(self.target.predict(inputs), legal, nothing)
            paid = np.nan_to_num(self.task.utility.of_each(nothing[:1], forgive=True)[0], posinf=0, neginf=0)
            self.threshold = float(paid + self.centre + self.scale * float(np.quantile(outputs, self._alpha)))
            self.policy.aim_at(self.threshold - self.centre, self.scale)

    def metrics(self) -> dict[str, float]:
        threshold = {"threshold": self.threshold} if self._alpha < 1 and self.gradient_steps else {}
        return self.optimiser.metrics() | {"epsilon": self.policy.epsilon} | threshold

    @classmethod
    def _is_risk_aware(cls, options: Mapping[str, Any]) -> bool:
        return cls.risk_aware and options.get("risk") != "neutral"

    def _report_notes(self) -> list[str]:
        if self._is_static and (self.gamma or 1) < 1:
            return [f"discounts what is still to come by gamma={self.gamma:g}, so its CVaR is not the episode's."]
        if self._is_static or not self._weight:
            return []
        return ["acts on the CVaR of what is still to come, afresh at every step. That is not the episode's CVaR."]
