"""Soft actor-critic (Haarnoja, Zhou, Abbeel and Levine, 2018) on (observation, timestep, accrued return).

A step pays the change in u(accrued). Two critics learn Q, and the actor climbs their gradient by the action:

    critics    towards  reward + gamma * (min Q_target(s', a') - temperature * log pi(a' | s')),  with a' drawn from pi
    actor      minimises  temperature * log pi(a | s) - Q(s, a)

Under a CVaR the threshold b is an input of all three, and Q is the sure gain with the same expected payoff at b
(parts/leads.py). Each replayed step is given a fresh b. The agent aims at the b with the best criterion, by its critics
and by its own episodes (parts/bootstrapped/thresholds.py).
"""

import copy
import math
from functools import partial
from typing import Any

import numpy as np

from ...core.machine import require_memory
from ...core.native.containers import NONE
from ...core.options import option
from ...envs.dynamics.task import Situation, Task
from ..interface import NeedsContinuousActions, Simulator
from .parts.action_inputs import VIEWS, ActionInputs
from .parts.adam import Adam
from .parts.bootstrapped.thresholds import Aim, Thresholds
from .parts.experience import Replay, Transitions
from .parts.features import Features
from .parts.leads import Leads
from .parts.losses import SquaredError
from .parts.off_policy import OffPolicyLearner
from .parts.risk import weight_of_cvar
from .parts.squashed import ActorLoss, SquashedGaussian
from .parts.temperature import Temperature

RESCALE_EVERY, LATEST = 50, 1000  # gradient steps between looks at the latest steps, and how many those are
THRESHOLD_EVERY, STARTS, UTILITIES = 500, 256, 2000  # gradient steps between thresholds, and what each is based on
TRIALS = 1 / 3  # under a CVaR, the share of episodes that do not explore, against which the threshold is checked
FEWEST_UPDATES = 25_000  # in a run, before they are spaced out
AVERAGE_EVERY, LONGEST_AVERAGE = 10, 5000  # gradient steps


class EsrSac(OffPolicyLearner):
    """Soft actor-critic on the utility of the whole episode, for continuous actions. It finds its own threshold."""

    continuous = risk_aware = _uses_relu = True

    hidden: tuple[int, ...] = option(
        (64, 64), "Widths of the mlp's ReLU layers.", least=1, most=10**4, tune=[(64, 64), (128, 128), (256, 256)]
    )
    lr: float = option(
        2e-3, "Adam's learning rate. Over --steps it falls to a twentieth.", above=0, tune=(1e-4, 1e-2), log=True
    )
    batch: int = option(128, "Steps per gradient step.", least=1, most=10**5, tune=(64, 512), log=True)
    train_every: int | None = option(
        None, "Steps between gradient steps. By default 1; up to 4 in long runs of short episodes.", least=1
    )
    actor_every: int = option(2, "Gradient steps of the critics for each of the actor's.", least=1)
    target_every: int = option(
        100, "Gradient steps by which the target critics lag.", least=1, tune=(20, 500), log=True
    )
    target_entropy: float = option(
        -1.0, "The policy's entropy for each axis, in a box of -1 to 1.", least=-7, most=0.5, tune=(-4, 0)
    )
    replay: int = option(300_000, "Steps kept for replay.", least=1)
    warmup: int = option(200, "Random steps before learning begins.", least=0)
    gamma: float | None = option(
        None,
        "Discount of later gains. 1 has no bias. By default 0.99 past a horizon of 100, but for a CVaR.",
        above=0,
        most=1,
    )
    lookahead: int | None = option(
        None, "Steps before a target bootstraps. By default 1 for every 50 of the horizon, up to 3.", least=1
    )

    policy: SquashedGaussian

    # Networks

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        if not (task.box and task.box.ordered.any()):
            raise NeedsContinuousActions(
                "esr-sac needs continuous actions, and these are numbered choices. Use esr-ppo, or under a CVaR "
                "qr-dqn or capped-ppo; or, if they are amounts, make the action space a Box of floats."
            )
        weight_of_cvar("esr-sac", task.criterion)  # refuses any other criterion
        self._aim, self._axes = Aim.of(task.criterion), len(task.box.low)
        self._is_risky, leads = self._aim.alpha < 1, Leads(task.utility, self._aim)
        self._n_extra = VIEWS * self._axes + leads.n_inputs
        super().__init__(task, rng, **options)
        require_memory(f"A batch of {self.batch:,} steps", 32 * self.batch * self.features.n_inputs, "Lower `batch`.")

        self.actor, self.critics = self.new_network(2 * self._axes), [self.new_network(1), self.new_network(1)]
        self.average = copy.deepcopy(self.actor)  # it carries less gradient noise, so it acts when not exploring
        self.targets = [copy.deepcopy(critic) for critic in self.critics]
        self.actor_optimiser, self.critic_optimiser = Adam([self.actor], self.lr), Adam(self.critics, self.lr)
        self.leads, self.action_inputs = leads, ActionInputs(self.features.n_inputs - self._n_extra, self._axes)
        self.policy, self.temperature = SquashedGaussian(self.actor, self.average, leads, rng), Temperature()

        self._gamma = self.gamma or (1.0 if self._is_risky else self.gamma_or_default(None))
        # A lead is worked back from the rewards, which a discount would distort over more steps than one.
        self._n_steps = 1 if self._is_risky and self._gamma < 1 else self._lookahead_or_default(self.lookahead, most=3)
        self._train_every = self.train_every or self._usual_train_every()
        self.experience = Replay(self.features, self.replay, rng, "increments", self._gamma)
        self.thresholds, self.threshold = Thresholds(rng), 0.0
        self.gradient_steps = self.steps_seen = self.steps_unused = 0
        self._explores = False

    def _usual_train_every(self) -> int:
        """In short episodes values have less far to travel. But narrowing in a generous box takes many updates."""
        return math.ceil(min(40 / self.task.horizon, (self.task.steps or 1) / FEWEST_UPDATES, 4))

    def _new_features(self) -> Features:
        needs_accrued = self._is_risky or not self.task.utility.is_linear
        return Features(self.task, self.network, self.device, sees_accrued=needs_accrued, n_extra=self._n_extra)

    # Acting

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        if self.training and situation.timestep == 0:
            has_budget = getattr(simulator, "executions_left", 0) > 0  # then exploring is left to the executions
            self._explores = not has_budget and not (self._is_risky and self.rng.random() < TRIALS)
            varies = self._is_risky and (self.task.steps or not has_budget)
            self.policy.threshold = self.thresholds.draw(self.threshold, 1)[0] if varies else self.threshold
        super().plan(situation, simulator)

    def explores_for_real(self) -> bool:
        return self.training and self._explores

    def act(self, situation: Situation) -> Any:
        if not self.training:
            self.policy.threshold = self.threshold
        return super().act(situation)

    def observe(self, action: Any, situation: Situation) -> None:
        super().observe(action, situation)
        if self.training and situation.done and self._is_risky and not self._explores:
            self.thresholds.add_trial(self.policy.threshold, self.task.utility(situation.accrued))

    # Learning

    def learn(self) -> None:
        steps = self.experience.steps
        updates = self._updates_due(self._train_every, is_limited=not self.task.steps)
        if not updates or steps <= self.warmup:
            return
        self.policy.is_warming_up = False
        progress = min(steps / self.task.steps, 1) if self.task.steps else 0
        self.actor_optimiser.lr = self.critic_optimiser.lr = self.lr * (1 - 0.95 * progress)
        for _ in range(updates):
            if self.gradient_steps % RESCALE_EVERY == 0:
                self.rescale()
            if self._is_risky and self.gradient_steps % THRESHOLD_EVERY == 0:
                self.move_threshold()
            self.update()

    def update(self) -> None:
        batch, leads = self.draw_batch()
        self.update_critics(batch, leads)
        self.gradient_steps += 1
        if self.gradient_steps % self.actor_every == 0:
            self.update_actor(batch.inputs)
            for target, critic in zip(self.targets, self.critics):
                target.follow(critic, min(self.actor_every / min(self.gradient_steps, self.target_every), 1))
        if self.gradient_steps % AVERAGE_EVERY == 0:
            span = min(AVERAGE_EVERY + self.gradient_steps / 20, LONGEST_AVERAGE)
            self.average.follow(self.actor, AVERAGE_EVERY / span)

    def draw_batch(self) -> tuple[Transitions, np.ndarray | float]:
        """With the actor's inputs, and the lead before each step."""
        batch = self.experience.sample(self.batch, self._n_steps)
        self.action_inputs.clear(batch.inputs)
        self.action_inputs.clear(batch.next_inputs)
        if not self._is_risky:
            return batch, 0.0
        next_leads = self.leads.of(batch.next_accrued, self.thresholds.draw(self.threshold, self.batch))
        leads = next_leads - batch.rewards / self.leads.scale
        self.leads.write(leads, batch.inputs)
        self.leads.write(next_leads, batch.next_inputs)
        return batch, leads

    def update_critics(self, batch: Transitions, leads: np.ndarray | float) -> None:
        following = self.policy.draw(self.actor.predict(batch.next_inputs))
        next_inputs = self.action_inputs.added_to(batch.next_inputs, following.actions)
        next_values = np.minimum(*(target.predict(next_inputs)[:, 0] for target in self.targets))
        # The bonus is centred, or it would pay the agent to prolong its episodes or to end them.
        log_probs, usual = following.log_probs(), self.leads.usual_gain
        bonus = self.temperature.value * (log_probs.mean() - log_probs)
        gains = batch.rewards / self.leads.scale + batch.discounts * (usual + (next_values + bonus).astype(float))
        targets = self.leads.payoff(leads + gains)

        # As in a logistic regression, the gradient leaves out the payoff's slope. It is 0 where the expected error is.
        inputs, losses = self.action_inputs.added_to(batch.inputs, batch.actions), {}
        for critic in self.critics:
            payoffs = self.leads.payoff(leads + usual + critic.outputs(inputs)[:, 0].astype(float))
            losses[critic] = SquaredError(payoffs[:, None], targets)
        self.critic_optimiser.minimise(losses)

    def update_actor(self, inputs: np.ndarray) -> None:
        draws = self.policy.draw(self.actor.outputs(inputs))
        values, slopes = self.action_inputs.values_and_slopes(self.critics, inputs, draws.actions)
        loss: Any = ActorLoss(draws, values, slopes, self.temperature.value)
        self.actor_optimiser.minimise({self.actor: loss})
        self.actor.adapt(inputs)
        self.figures["entropy"] = entropy = -float(draws.log_probs().mean())
        self.temperature.adjust(entropy / self._axes, self.target_entropy)

    def rescale(self) -> None:
        returns, rows = self.experience.returns, self.experience.storage.rows
        self.leads.centre = returns.mean
        self.leads.scale = self._scale_of_returns()
        latest = np.arange(max(rows.written - max(LATEST, 5 * self.task.horizon), 0), rows.written) % len(rows.action)
        latest = latest[rows.action[latest] != NONE]
        self.action_inputs.follow(rows.point[latest])
        self.temperature.limit_by(float(rows.returns[latest].std()) / self.leads.scale)

    # The threshold

    def move_threshold(self) -> None:
        own = self.threshold if self.gradient_steps else None
        self.thresholds.cover(self.experience._utilities(UTILITIES), own, self.leads.scale / 4)
        starts, _ = self.experience.starts(STARTS)
        if len(starts):
            self.threshold = self.thresholds.best(self._aim, partial(self.expected_payoff, starts), uses_trials=True)

    def expected_payoff(self, starts: np.ndarray, threshold: float) -> float:
        """By the target critics, in the utility's units."""
        lead = self.leads.of(np.zeros((1, len(self.task.objectives))), threshold)
        self.leads.write(lead, starts)
        inputs = self.action_inputs.added_to(starts, np.tanh(self.actor.predict(starts)[:, : self._axes]))
        gains = self.leads.usual_gain + np.mean([target.predict(inputs) for target in self.targets], 0, float)
        return self.leads.scale * float(self.leads.payoff(lead + gains).mean())

    # Reporting

    def metrics(self) -> dict[str, float]:
        if not self.figures:
            return {}
        figures = self.figures | self.actor_optimiser.metrics()
        figures["critic_loss"] = self.critic_optimiser.metrics()["loss"]
        figures["temperature"] = self.temperature.value * self.leads.scale
        return figures | ({"threshold": self.threshold} if self._is_risky else {})

    def _report_notes(self) -> list[str]:
        notes = [
            f"adds an entropy bonus to its objective, tuned for target_entropy={self.target_entropy:g}. Once trained "
            "it acts without noise, but may keep a margin that only the noise called for."
        ]
        if self._is_risky and self._gamma < 1:
            notes.append(f"discounts what is still to come by gamma={self.gamma:g}, so its CVaR is not the episode's.")
        if not self.policy.box.ordered.all():
            notes.append("treats the choices among its actions as amounts, rounds them, and sees no mask.")
        return super()._report_notes() + notes
