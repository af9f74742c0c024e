"""A problem made ready for the solver's methods, and what they all need to know of it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..dynamics.task import Task
from ..dynamics.transitions import Transitions
from ..utility.axes import Axes
from ..utility.criterion import Criterion
from .linear import LinearPlan, slopes


class Stage:
    """Its table has a further state for each action of the likeliest start, in which that action is the only one.

    Those and the true starts are the *roots*, so one induction also prices every first action.
    """

    def __init__(self, given: Transitions, task: Task, criterion: Criterion) -> None:
        self.given, self.task, self.criterion = given, task, criterion
        self.axes = Axes(task.utility, (given.reward != 0).any(axis=0) | (given.noise > 0), not criterion.is_risk)
        self.starts, self.first_state = np.flatnonzero(given.start), int(given.start.argmax())
        self.openings = np.arange(*given.first_choice[self.first_state : self.first_state + 2])
        count, rows = len(self.openings), given.outcomes_of(self.openings)[1]
        self.roots = np.r_[self.starts, len(given.start) + np.arange(count)]
        self.table = replace(
            given,
            first_choice=np.r_[given.first_choice, len(given.action) + 1 + np.arange(count)],
            action=np.r_[given.action, given.action[self.openings]],
            first_outcome=np.r_[
                given.first_outcome, given.first_outcome[self.openings + 1] + len(given.ends) - rows[0]
            ],
            probability=np.r_[given.probability, given.probability[rows]],
            next_state=np.r_[given.next_state, given.next_state[rows]],
            reward=np.r_[given.reward, given.reward[rows]] * self.axes.used + 0.0,
            ends=np.r_[given.ends, given.ends[rows]],
            start=np.r_[given.start, np.zeros(count)],
        )
        self.ended = len(self.table.start)  # a last state, with no actions
        self.owner, self.target = self.table.owners(), np.where(self.table.ends, self.ended, self.table.next_state)

    def at_start(self, values: np.ndarray, opening: int | None = None, alone: bool = False) -> np.ndarray:
        """From the roots' values to the whole problem's, perhaps with a first action fixed, or in its state `alone`."""
        chances = self.given.start[self.starts]
        if opening is None:
            return chances @ values[: len(chances)]
        own = values[len(chances) + opening]
        others = np.where(self.starts == self.first_state, 0, chances)
        return own if alone else others @ values[: len(chances)] + chances.max() * own

    @cached_property
    def horizon(self) -> int:
        """The task's, unless every episode ends sooner."""
        here = np.isin(np.arange(self.ended + 1), self.roots)
        for timestep in range(min(self.task.horizon, self.ended + 1)):
            before, here = here, np.bincount(self.target[here[self.owner]], minlength=len(here)) > 0
            if not here[:-1].any():
                return timestep + 1
            if (before == here).all():
                break
        return self.task.horizon

    @cached_property
    def gain(self) -> np.ndarray:
        """[outcomes, axes]"""
        return self.axes.of(self.table.reward)

    @cached_property
    def added(self) -> np.ndarray:
        """What each choice adds to the utility, on average, beside what the axes settle."""
        gain = self.table.reward @ self.axes.added
        return np.add.reduceat(self.table.probability * gain, self.table.first_outcome[:-1])

    @cached_property
    def still_added(self) -> np.ndarray:
        """[timestep, 2]: bounds on what an episode adds in that way from then on."""
        gain, weights = self.table.reward @ self.axes.added, np.r_[self.task.weights[: self.horizon], 0]
        return np.outer(np.cumsum(weights[::-1])[::-1], [gain.min(initial=0), gain.max(initial=0)])

    def _futures(self, horizon: int) -> Iterator[np.ndarray]:
        acting = np.flatnonzero(np.diff(self.table.first_choice))
        firsts = self.table.first_outcome[self.table.first_choice[acting]]
        ends = np.zeros((2, self.ended + 1, self.gain.shape[1]))
        yield ends
        for weight in self.task.weights[:horizon][::-1]:
            (least, most), ends = ends[:, self.target] + weight * self.gain, np.zeros_like(ends)
            ends[0, acting], ends[1, acting] = np.minimum.reduceat(least, firsts), np.maximum.reduceat(most, firsts)
            yield ends

    @cached_property
    def future(self) -> np.ndarray:
        """[2, timestep, state, axis]: the least and the most that can still be gained."""
        return np.stack(list(self._futures(self.horizon))[::-1], axis=1)

    @cached_property
    def past(self) -> np.ndarray:
        """[2, timestep, state, axis]: the least and the most that can have accrued. Infinite where nothing can."""
        ends = np.full((2, self.horizon + 1, self.ended + 1, self.gain.shape[1]), np.inf)
        ends[1], ends[:, 0, self.roots] = -np.inf, 0
        for t in range(self.horizon):
            target = self.target if t + 1 < self.horizon else np.full_like(self.target, self.ended)
            for axis, gain in enumerate(self.task.weights[t] * self.gain.T):
                np.minimum.at(ends[0, t + 1, :, axis], target, ends[0, t, self.owner, axis] + gain)
                np.maximum.at(ends[1, t + 1, :, axis], target, ends[1, t, self.owner, axis] + gain)
        return ends

    def plane(self, likely: np.ndarray | None = None) -> np.ndarray:
        """For each objective, the slope of the plane that fits the utility best: over the range of the returns, or
        between the two rows of `likely` along each axis on which they differ."""
        if self.task.utility.is_linear:
            return slopes(self.task.utility)
        least, most = deque(self._futures(self._lookahead), 1)[0][:, self.starts]
        ends = np.array([least.min(axis=0), most.max(axis=0)])
        low, high = ends if likely is None else np.where(likely[0] < likely[1], likely, ends)
        shares = np.random.default_rng(0).random((512, len(low)))
        utilities = self.axes.utility_at(low + shares * (high - low))
        known = np.abs(utilities) < 1e150
        fitted = np.linalg.lstsq(np.c_[np.ones(known.sum()), shares[known]], utilities[known])[0][1:]
        return (fitted / np.where(high > low, high - low, np.inf)) @ self.axes.weights + self.axes.added

    @property
    def _lookahead(self) -> int:
        return self.horizon if self.task.utility.is_linear else min(self.horizon, 1 + 10**8 // (len(self.owner) + 2000))

    def plan_for(self, weights: np.ndarray) -> LinearPlan:
        return LinearPlan(self.table, self.table.reward @ weights, self.task.discount, self._lookahead)

    @cached_property
    def neutral(self) -> LinearPlan:
        """The policy that is best for the plane. The others keep to it where it makes no difference."""
        return self.plan_for(self.plane())
