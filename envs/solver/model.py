"""A finite-horizon MDP with a utility and a criterion, and what every method needs to know of it.

The utility is split as u(R) = f(W R) + c . R (see `Axes`), so that a policy has to remember only z = W R. As in
`Transitions`, a *choice* is a state with one of its actions, and an *outcome* is one result of a choice.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..dynamics.task import Task
from ..dynamics.transitions import Transitions
from ..utility.axes import Axes
from ..utility.criterion import Criterion
from .linear import LinearPlan, slopes

STEP_OVERHEAD = 2000  # the fixed cost of one timestep of a linear induction, in outcomes
MAX_LOOKAHEAD_WORK = 10**8  # outcomes times timesteps, for a risk-neutral policy that is only a default
FIT_POINTS = 512


class ReturnRange(NamedTuple):
    """The least and the most return along each axis. The last dimension of both is the axis."""

    least: np.ndarray
    most: np.ndarray

    def at(self, *index: int | np.ndarray) -> "ReturnRange":
        return ReturnRange(self.least[index], self.most[index])


class Model:
    """`table` is the `given` one with a copy of the likeliest start state for each of its actions, in which that
    action is the only one. The copies and the true starts are the *roots*, so one induction also values every first
    action. The state `terminal`, numbered after all of the table's, stands for the end of an episode.
    """

    def __init__(self, given: Transitions, task: Task, criterion: Criterion) -> None:
        self.given, self.task = given, task
        self.named_criterion, self.criterion = criterion, criterion.simplest  # the first is for people
        is_rewarded = (given.reward != 0).any(axis=0) | (given.noise > 0)
        self.axes = Axes(task.utility, is_rewarded, for_mean=not self.criterion.is_risk)

        self.starts = np.flatnonzero(given.start)
        self.likeliest_start = start = int(given.start.argmax())
        self.initial_choices = np.arange(given.first_choice[start], given.first_choice[start + 1])
        copies = len(given.start) + np.arange(len(self.initial_choices))
        self.roots = np.r_[self.starts, copies]

        table = _with_a_state_for_each(given, self.initial_choices)
        self.table = replace(table, reward=table.reward * self.axes.used + 0.0)  # adding 0.0 turns -0.0 into 0.0
        self.terminal = len(table.start)
        self.n_outcomes = len(table.probability)
        self.origin = table.owners()  # [outcomes]: the state in which each can happen
        self.successor = np.where(table.ends, self.terminal, table.next_state)  # [outcomes]

    def start_value(self, values: np.ndarray, first_action: int | None = None) -> np.ndarray:
        """The mean of the roots' `values` over the start distribution.

        `first_action`, a position in `initial_choices`, is forced in the likeliest start state.
        """
        probabilities = self.given.start[self.starts]
        of_starts = values[: len(self.starts)]
        if first_action is None:
            return probabilities @ of_starts
        other_starts = np.where(self.starts == self.likeliest_start, 0, probabilities)
        return other_starts @ of_starts + probabilities.max() * self.first_action_values(values)[first_action]

    def first_action_values(self, values: np.ndarray) -> np.ndarray:
        """Of the roots' `values`, those of the likeliest start state with each action forced."""
        return values[len(self.starts) :]

    @cached_property
    def horizon(self) -> int:
        """The task's, unless every episode ends sooner."""
        reachable = np.isin(np.arange(self.terminal + 1), self.roots)
        for timestep in range(min(self.task.horizon, self.terminal + 1)):
            following = np.bincount(self.successor[reachable[self.origin]], minlength=len(reachable)) > 0
            if not following[: self.terminal].any():
                return timestep + 1
            if (following == reachable).all():
                break
            reachable = following
        return self.task.horizon

    # Rewards

    @cached_property
    def axis_reward(self) -> np.ndarray:
        """[outcomes, axes]: W r."""
        return self.axes.of(self.table.reward)

    @cached_property
    def additive_reward(self) -> np.ndarray:
        """[choices]: E[c . r], which is paid as an ordinary reward and need not be remembered."""
        rewards = self.table.reward @ self.axes.additive_weights
        return np.add.reduceat(self.table.probability * rewards, self.table.first_outcome[:-1])

    @cached_property
    def additive_range(self) -> np.ndarray:
        """[timestep, 2]: a lower and an upper bound on the discounted sum of c . r from then on."""
        rewards = self.table.reward @ self.axes.additive_weights
        discounts = np.r_[self.task.weights[: self.horizon], 0]
        discounts_to_come = np.cumsum(discounts[::-1])[::-1]
        return np.outer(discounts_to_come, [rewards.min(initial=0), rewards.max(initial=0)])

    # The returns that can occur

    @cached_property
    def accrued_range(self) -> ReturnRange:
        """[timestep, state, axis]: what can have accrued. From +inf to -inf where the state cannot be reached."""
        shape = (self.horizon + 1, self.terminal + 1, self.axis_reward.shape[1])
        least, most = np.full(shape, np.inf), np.full(shape, -np.inf)
        least[0, self.roots] = most[0, self.roots] = 0
        for t in range(self.horizon):
            is_last = t + 1 == self.horizon
            successor = np.full_like(self.successor, self.terminal) if is_last else self.successor
            for axis, reward in enumerate(self.task.weights[t] * self.axis_reward.T):
                np.minimum.at(least[t + 1, :, axis], successor, least[t, self.origin, axis] + reward)
                np.maximum.at(most[t + 1, :, axis], successor, most[t, self.origin, axis] + reward)
        return ReturnRange(least, most)

    @cached_property
    def future_range(self) -> ReturnRange:
        """[timestep, state, axis]: what can still be gained."""
        ranges = list(self._future_ranges(self.horizon))[::-1]
        return ReturnRange(np.stack([each.least for each in ranges]), np.stack([each.most for each in ranges]))

    def _future_ranges(self, horizon: int) -> Iterator[ReturnRange]:
        """[state, axis], from the last timestep back."""
        acting = np.flatnonzero(np.diff(self.table.first_choice))
        first_outcomes = self.table.first_outcome[self.table.first_choice[acting]]
        shape = (self.terminal + 1, self.axis_reward.shape[1])
        later = ReturnRange(np.zeros(shape), np.zeros(shape))
        yield later
        for discount in self.task.weights[:horizon][::-1]:
            reward = discount * self.axis_reward
            now = ReturnRange(np.zeros(shape), np.zeros(shape))
            now.least[acting] = np.minimum.reduceat(later.least[self.successor] + reward, first_outcomes)
            now.most[acting] = np.maximum.reduceat(later.most[self.successor] + reward, first_outcomes)
            yield now
            later = now

    # The risk-neutral policy

    @cached_property
    def risk_neutral(self) -> LinearPlan:
        """The best policy for the utility's linear fit. Other policies keep to it where it makes no difference."""
        return self.linear_plan(self.linear_fit())

    def linear_plan(self, weights: np.ndarray) -> LinearPlan:
        """The policy that maximises E[weights . R]."""
        return LinearPlan(self.table, self.table.reward @ weights, self.task.discount, self._lookahead)

    def linear_fit(self, likely: np.ndarray | None = None) -> np.ndarray:
        """[objectives]: the slopes of the least-squares linear fit to the utility, over the box of possible returns.

        `likely`, [2, axes], narrows the box along each axis on which its two rows differ.
        """
        if self.task.utility.is_linear:
            return slopes(self.task.utility)
        from_start = deque(self._future_ranges(self._lookahead), maxlen=1)[0].at(self.starts)
        box = np.array([from_start.least.min(axis=0), from_start.most.max(axis=0)])
        low, high = box if likely is None else np.where(likely[0] < likely[1], likely, box)

        unit_points = np.random.default_rng(0).random((FIT_POINTS, len(low)))
        utilities = self.axes.utility_at(low + unit_points * (high - low))
        is_usable = np.abs(utilities) < 1e150  # defined, and with a finite square
        design = np.c_[np.ones(is_usable.sum()), unit_points[is_usable]]
        coefficients = np.linalg.lstsq(design, utilities[is_usable])[0]
        axis_slopes = coefficients[1:] / np.where(high > low, high - low, np.inf)
        return axis_slopes @ self.axes.weights + self.axes.additive_weights

    @property
    def _lookahead(self) -> int:
        if self.task.utility.is_linear:
            return self.horizon
        return min(self.horizon, 1 + MAX_LOOKAHEAD_WORK // (self.n_outcomes + STEP_OVERHEAD))


def _with_a_state_for_each(table: Transitions, choices: np.ndarray) -> Transitions:
    """With a new state for each of these consecutive choices, in which it is the only one."""
    _, outcomes = table.outcomes_of(choices)
    copied_outcomes_end = len(table.probability) + table.first_outcome[choices + 1] - outcomes[0]
    return replace(
        table,
        first_choice=np.r_[table.first_choice, len(table.action) + 1 + np.arange(len(choices))],
        action=np.r_[table.action, table.action[choices]],
        first_outcome=np.r_[table.first_outcome, copied_outcomes_end],
        probability=np.r_[table.probability, table.probability[outcomes]],
        next_state=np.r_[table.next_state, table.next_state[outcomes]],
        reward=np.r_[table.reward, table.reward[outcomes]],
        ends=np.r_[table.ends, table.ends[outcomes]],
        start=np.r_[table.start, np.zeros(len(choices))],
    )
