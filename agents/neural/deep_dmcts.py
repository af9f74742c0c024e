"""DMCTS (Hayes et al.) for observations that never repeat: its bootstrap replicates are the heads of one network.

Each head learns Q(observation, timestep, accrued, b), the expected payoff at the threshold b, by double Q-learning on
its own bootstrap weights (Osband, Blundell, Pritzel and Van Roy, 2016). An episode or an execution draws one head and
follows it; the trained agent follows their mean. As b is an input, one run holds a policy for every alpha.

Its parts are in parts/bootstrapped/. In the order to read them:

    payoff.py              what an episode is worth at a threshold, and what the outputs stand for
    heads.py, policy.py    acting
    batches.py             the targets
    thresholds.py          which b to train on, and which to aim at
    search.py, tree.py     the executions, and how they correct the heads
"""

import copy
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.machine import require_memory
from ...core.native.streams import Stream
from ...core.options import option
from ...envs.dynamics.task import Situation, Task
from ...envs.utility.criterion import Criterion
from ..checks import cursor_of
from ..interface import Simulator
from .parts.adam import Adam
from .parts.bootstrapped.batches import Batch
from .parts.bootstrapped.payoff import LEAD_INPUTS, Payoff
from .parts.bootstrapped.policy import HeadsPolicy, new_priors
from .parts.bootstrapped.thresholds import Aim, Thresholds
from .parts.experience import Replay
from .parts.features import Features
from .parts.losses import HeadErrors
from .parts.off_policy import OffPolicyLearner

SCHEDULED_STEPS = 50_000  # the length of the schedules, where the run has no budget of steps
THRESHOLD_EVERY, STARTS, UTILITIES = 500, 256, 2000  # gradient steps between thresholds, and what each is based on
TRIALS = 1 / 3  # the share of episodes that do not explore, against which the threshold is checked
REPEATING = 0.25  # the share whose random actions are repeated. Those go far, but mostly end at a wall
SHORT, LONG = 2, 100  # steps of an execution, by default
AVERAGE_EVERY, LONGEST_AVERAGE = 10, 1000  # gradient steps


class DeepDmcts(OffPolicyLearner):
    """DMCTS with bootstrap heads on a network, for observations that never repeat. One run serves every CVaR."""

    risk_aware = _uses_relu = True

    hidden: tuple[int, ...] = option(
        (64, 64), "Widths of the mlp's ReLU layers.", least=1, most=10**4, tune=[(64, 64), (128, 128), (256, 256)]
    )
    heads: int = option(8, "J, the bootstrap replicates.", least=1, most=1000, tune=(2, 32), log=True)
    prior: float = option(1.0, "Size of each head's random prior, in deviations of the returns.", least=0, tune=(0, 3))
    epsilon: float | None = option(
        None, "Chance of a random action, in the end. By default 0.1, or 6 / horizon if less.", least=0, most=1
    )
    exploration: float = option(0.4, "Share of --steps over which that chance falls from 1.", above=0, most=1)
    repeat: int = option(10, "Most steps for which a random action is repeated.", least=1)
    batch: int = option(128, "Steps per gradient step.", least=1, most=10**5, tune=(32, 512), log=True)
    train_every: int = option(4, "Steps between gradient steps.", least=1)
    target_every: int = option(50, "Gradient steps by which the target network lags.", least=1)
    replay: int = option(200_000, "Steps kept for replay.", least=1)
    warmup: int = option(200, "Random steps before learning begins.", least=0)
    gap: float = option(
        0.6, "Advantage learning: the share of an action's loss that is added to it.", least=0, most=0.95
    )
    relabel: float | None = option(
        None,
        "Share of the replayed steps that get another episode's accrued return. By default 0.7 for a nonlinear utility "
        "of several objectives, else 0.",
        least=0,
        most=1,
    )
    gamma: float | None = option(
        None, "Discount of later gains. 1 has no bias. By default 0.99 past a horizon of 100.", above=0, most=1
    )
    lookahead: int | None = option(
        None, "Steps before a target bootstraps. By default 1 for every 50 of the horizon, up to 10.", least=1
    )
    depth: int | None = option(
        None, "Most steps of an execution. By default 100, or 2 in training by --steps.", least=1
    )
    widening: float = option(1.5, "k: a node with N visits may have k * sqrt(N) children.", above=0)

    policy: HeadsPolicy

    # Networks

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        self._trained_for = self._aim = Aim.of(task.criterion)
        self._is_risky = self._aim.alpha < 1
        self._n_payoff_inputs = LEAD_INPUTS + (self._aim.slope > 0) if self._is_risky else 0
        super().__init__(task, rng, **options)
        n_outputs = (1 + task.n_actions) * self.heads
        numbers = self.batch * (self.features.n_inputs + 2 * n_outputs)
        require_memory(f"A batch of {self.batch:,} steps", 16 * numbers, "Lower `batch` or `heads`.")

        self.online = self.new_network(n_outputs)
        self.target, self.average = copy.deepcopy(self.online), copy.deepcopy(self.online)  # the latter acts if frozen
        self.priors = new_priors(self.online, self.heads, self.prior, rng)
        self.optimiser = Adam([self.online], self.lr)
        self._payoff = Payoff(utility=task.utility.program, n_inputs=self._n_payoff_inputs, scale=1.0)
        self.policy = HeadsPolicy(self.online, self.average, self.priors, self._payoff, rng)
        heads = self._heads = self.policy.chooser
        heads.slope, heads.gap = self._aim.slope if self._is_risky else 1, self.gap

        self._gamma = self.gamma or (1.0 if self._is_risky else self.gamma_or_default(None))
        self.experience = Replay(self.features, self.replay, rng, "increments", self._gamma)
        sizes = self.batch, self.features.n_inputs, self.heads
        self.sampled = Batch(self.experience.storage, self._payoff, Stream.spawn(rng), *sizes)
        self.thresholds, self.threshold = Thresholds(rng), 0.0
        self.gradient_steps = self.steps_seen = self.steps_unused = 0
        self._explores, self._searched = False, object()

    def _new_features(self) -> Features:
        needs_accrued = self._is_risky or not self.task.utility.is_linear
        return Features(self.task, self.network, self.device, sees_accrued=needs_accrued, n_extra=self._n_payoff_inputs)

    # Acting

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        if getattr(simulator, "_cursor", False) is not self._cursor:
            self._cursor = cursor_of(simulator, self.task)
        self._has_budget = simulator.executions_left > 0
        if situation.timestep == 0:
            self._begin_episode()
        if not self.training:
            self._heads.threshold = self.threshold
        if self._has_budget:
            depth = self.depth or (SHORT if self.training and self.task.steps else LONG)
            self.policy.search(self.experience.storage, simulator, self.training, depth, self.widening)
            self._searched = situation
        if self.training:
            self.learn()

    def _begin_episode(self) -> None:
        """Where the executions' steps are free, exploring is left to them. Otherwise an episode draws its own head and
        threshold."""
        super()._begin_episode()
        if not self.training:
            return
        heads, varies = self._heads, bool(self.task.steps) or not self._has_budget
        self._explores = varies and not (self._is_risky and self.rng.random() < TRIALS)
        heads.head = int(self.rng.integers(self.heads))
        heads.repeats.longest = self.repeat if self.rng.random() < REPEATING else 1
        least = min(0.1, 6 / self.task.horizon) if self.epsilon is None else self.epsilon
        heads.epsilon = max(1 - self.progress() / self.exploration, least)
        heads.threshold = self.thresholds.draw(self.threshold, 1)[0] if varies and self._is_risky else self.threshold

    def explores_for_real(self) -> bool:
        return self.training and self._explores

    def act(self, situation: Situation) -> Any:
        if situation is not self._searched:
            self.policy.forget_search()
        if not self.training:
            self._heads.threshold = self.threshold
        return super().act(situation)

    def observe(self, action: Any, situation: Situation) -> None:
        super().observe(action, situation)
        self._searched = object()
        if self.training and situation.done and self._is_risky and not self._explores:
            self.thresholds.add_trial(self._heads.threshold, self.task.utility(situation.accrued))

    # Learning

    def progress(self) -> float:
        return min(self.experience.steps / (self.task.steps or SCHEDULED_STEPS), 1.0)

    def learn(self) -> None:
        steps = self.experience.steps
        updates = self._updates_due(self.train_every, is_limited=not self.task.steps)
        if not updates or steps <= self.warmup or not self.experience.returns.count:
            return
        self._heads.is_warming_up = False
        self.optimiser.lr = self.lr * (1 - 0.9 * self.progress() if self.task.steps else 1)
        for _ in range(updates):
            is_due = self.gradient_steps % THRESHOLD_EVERY == 0 or self.gradient_steps in (50, 100, 200)
            if is_due or not 0.5 < self._scale_of_returns() / self._payoff.scale < 2:  # as after a first rare reward
                self.move_scale_and_threshold()
            self.update()
            self.gradient_steps += 1
            self.target.follow(self.online, 1 / min(self.gradient_steps, self.target_every))
            if self.gradient_steps % AVERAGE_EVERY == 0:
                span = min(AVERAGE_EVERY + self.gradient_steps / 20, LONGEST_AVERAGE)
                self.average.follow(self.online, AVERAGE_EVERY / span)

    def update(self) -> None:
        batch, with_priors = self.draw_batch(), self.policy.with_priors
        next_priors = self.priors.predict(batch.next_inputs)
        next_online = with_priors(self.online.predict(batch.next_inputs), next_priors)
        next_target = with_priors(self.target.predict(batch.next_inputs), next_priors)
        outputs = self._outputs = with_priors(self.online.outputs(batch.inputs), self.priors.predict(batch.inputs))
        batch.fill_errors(outputs, next_online, next_target, self.gap)
        loss = HeadErrors(batch.errors, batch.weights, batch.actions, self.task.n_actions)
        self.optimiser.minimise({self.online: loss})

    def draw_batch(self) -> Batch:
        batch, gamma = self.sampled, self._gamma
        batch.slopes[:] = self._heads.slope
        if self._is_risky:
            batch.thresholds[:] = self.thresholds.draw(self.threshold, self.batch)
            batch.slopes[::4] = 0  # so that a run under mean-cvar can be aimed at a CVaR too
        elif self.task.steps and self.gamma is None:
            gamma *= 1 - 0.1 * max(1 - self.progress() / 0.9, 0) ** 2  # near rewards first; in the end, no bias
        trades_off = len(self.task.objectives) > 1 and not self.task.utility.is_linear
        relabel = 0.7 * trades_off if self.relabel is None else self.relabel
        batch.draw(self._lookahead_or_default(self.lookahead), gamma, relabel)
        return batch

    # The threshold

    def move_scale_and_threshold(self) -> None:
        payoff = self._payoff
        payoff.centre, payoff.scale = self.experience.returns.mean, self._scale_of_returns()
        if self._is_risky and len(utilities := self.experience._utilities(UTILITIES)):
            self.thresholds.cover(utilities, self.threshold if self.gradient_steps else None, payoff.scale / 4)
            self.choose_threshold()

    def choose_threshold(self) -> None:
        starts, legal = self.experience.starts(STARTS)
        if len(starts):
            expected_payoff = partial(self.policy.expected_payoff, starts, legal)
            uses_trials = self._aim.slope == self._trained_for.slope
            self.threshold = self.thresholds.best(self._aim, expected_payoff, uses_trials)

    def aim_at(self, criterion: Criterion) -> None:
        """Pursue another CVaR, or the mean, with no training. Only the threshold changes."""
        aim = Aim.of(criterion)
        if aim == self._aim:
            return
        if not self._is_risky:
            raise InputError(
                f"This deep-dmcts was trained for the mean, so it has no threshold to aim at {criterion.title}. Train "
                'it under any CVaR, as with --criterion "cvar(0.2)": that run serves every alpha.'
            )
        if aim.slope > 0 and aim != self._trained_for:
            raise InputError(f"deep-dmcts can be aimed at any cvar, or the mean; not at {criterion.title}.")
        self._aim, self._heads.slope = aim, aim.slope
        self.choose_threshold()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Its threshold takes the place of any that was aimed at."""
        super().load_state_dict(state)
        if self._is_risky:
            self._aim, self._heads.slope = self._trained_for, self._trained_for.slope

    # Reporting

    def metrics(self) -> dict[str, float]:
        if not hasattr(self, "_outputs"):
            return {}
        of_actions = self._outputs[:, :1] + self._outputs[:, 1:]
        disagreement = self._payoff.scale * float(of_actions.std(2)[self.sampled.legal].mean())
        threshold = {"threshold": self.threshold} if self._is_risky else {}
        return self.optimiser.metrics() | {"epsilon": self._heads.epsilon, "disagreement": disagreement} | threshold

    def _report_notes(self) -> list[str]:
        if self._is_risky and self._gamma < 1:
            return [f"discounts what is still to come by gamma={self.gamma:g}, so its CVaR is not the episode's."]
        return []
