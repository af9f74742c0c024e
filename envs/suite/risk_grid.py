"""Backward induction for a risk criterion, over a grid of states and of margins.

The margin is the accrued return less the threshold b. The payoff depends on u - b alone, so one induction serves every
b: each margin at the start is one b, shared by all starts. The criterion's value is read off E[payoff] as a function of
b (Bäuerle and Ott, 2011).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..dynamics.task import Situation
from ..utility.criterion import Criterion, Quantile

Payoff = Callable[[np.ndarray], np.ndarray]  # of u - b
TIE = 1e-10  # values that differ by less than this share are equal


class Level(NamedTuple):
    value: float
    threshold: float
    rounding: float = 0.0  # a quantile lies between two of the grid's thresholds, this far apart


class Grid(ABC):
    """A problem's dynamics on a grid. Its spacing is `coarseness` times the finest, and its arrays are made late."""

    is_continuous: ClassVar[bool] = True  # whether the states are points on a line
    is_second_order: ClassVar[bool] = False  # whether the error of a mean or a CVaR is proportional to spacing²
    horizon: int

    @property
    @abstractmethod
    def work(self) -> float:
        """The cost of an induction, in values of one timestep, state and margin."""

    @property
    @abstractmethod
    def start(self) -> np.ndarray:
        """The probability of starting in each state."""

    @property
    @abstractmethod
    def margins(self) -> np.ndarray:
        """In rising order."""

    @abstractmethod
    def mean_backup(self, timestep: int, values: np.ndarray) -> np.ndarray:
        """The expected return to come [action, state], from the next timestep's [state]."""

    @abstractmethod
    def final(self, payoff: Payoff) -> np.ndarray:
        """The payoff [state, margin] of an episode that reaches the horizon."""

    @abstractmethod
    def backup(self, timestep: int, values: np.ndarray, payoff: Payoff) -> np.ndarray:
        """The expected payoff [action, state, margin], from the next timestep's [state, margin]."""

    @abstractmethod
    def state(self, situation: Situation) -> float:
        """The index of its state, with a fraction if it lies between two."""

    @abstractmethod
    def column(self, situation: Situation, threshold: float) -> int:
        """The index of its margin."""

    # The mean

    @cached_property
    def action_means(self) -> list[np.ndarray]:
        """The risk-neutral policy's action values [timestep][action, state]."""
        values, found = np.zeros(len(self.start)), []
        for timestep in reversed(range(self.horizon)):
            found.append(self.mean_backup(timestep, values))
            values = found[-1].max(axis=0)
        return found[::-1]

    def mean_levels(self) -> tuple[float, float]:
        """The best mean, and that of random play."""
        random = np.zeros(len(self.start))
        for timestep in reversed(range(self.horizon)):
            random = self.mean_backup(timestep, random).mean(axis=0)
        return float(self.start @ self.action_means[0].max(axis=0)), float(self.start @ random)

    def neutral_action(self, timestep: int, state: float) -> int:
        """The first action with the best mean. Between states the means are interpolated."""
        means = self.action_means[timestep]
        below = nearest(state - 0.5, means.shape[1] - 1)
        share = min(max(state - below, 0), 1)
        return int(_first_best((1 - share) * means[:, below] + share * means[:, below + 1]))

    def neutral_shares(self, timestep: int) -> np.ndarray:
        """The share [action, state] of a state's cell in which the risk-neutral policy takes each action.

        Rounding its boundaries to whole cells would leave an error of first order in the floor.
        """
        means = self.action_means[timestep]
        states = np.arange(means.shape[1])
        offsets = (np.arange(32) + 0.5) / 32 - 0.5 if self.is_continuous else np.zeros(1)
        chosen = _first_best(np.array([np.interp(states[:, None] + offsets, states, row) for row in means]))
        return np.array([np.mean(chosen == action, axis=1) for action in range(len(means))])

    # Risk

    def optimum(self, criterion: Criterion, policy: list[np.ndarray] | None = None) -> Level:
        """Of the best policy. Its actions [timestep][state, margin] are put in `policy`, if given."""
        payoff = _payoff(criterion)
        values = self.final(payoff)
        for timestep in reversed(range(self.horizon)):
            action_values = self.backup(timestep, values, payoff)
            values = action_values.max(axis=0)
            if policy is not None:
                # Where the payoff is settled, any action is optimal, and the one with the best mean is natural.
                is_best = action_values >= values - TIE * np.abs(values)
                means = np.where(is_best, self.action_means[timestep][:, :, None], -np.inf)
                policy.insert(0, means.argmax(axis=0).astype(np.int8))
        return self.read_off(criterion, self.start @ values)

    def floor(self, criterion: Criterion) -> Level:
        """Of the risk-neutral policy."""
        payoff = _payoff(criterion)
        values = self.final(payoff)
        for timestep in reversed(range(self.horizon)):
            values = np.einsum("as,asm->sm", self.neutral_shares(timestep), self.backup(timestep, values, payoff))
        return self.read_off(criterion, self.start @ values)

    def read_off(self, criterion: Criterion, payoffs: np.ndarray) -> Level:
        """From the expected payoff of each margin at the start."""
        thresholds = 0.0 - self.margins
        if isinstance(criterion, Quantile):
            best = int(np.argmax(payoffs > criterion.required_payoff))
            rounding = thresholds[max(best - 1, 0)] - thresholds[best]
            return Level(float(thresholds[best]), float(thresholds[best]), float(rounding))
        values = thresholds + payoffs / criterion.alpha
        best = int(values.argmax())
        return Level(float(values[best]), float(thresholds[best]))


def _first_best(means: np.ndarray) -> np.ndarray:
    best = means.max(axis=0)
    return np.asarray((means >= best - TIE * abs(best)).argmax(axis=0))


def _payoff(criterion: Criterion) -> Payoff:
    return lambda margins: criterion.payoff(margins, 0.0)


def normal_weights(points: np.ndarray, means: np.ndarray, std: float) -> np.ndarray:
    """A normal distribution [mean, point] over evenly spaced points, no further apart than `std`."""
    weights = np.exp(-0.5 * np.minimum(((points - means[:, None]) / std) ** 2, 200))  # subnormal floats are slow
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def reach(alpha: float) -> float:
    """The deviations beyond which a normal distribution holds less than a millionth of the share `alpha`."""
    return float(np.sqrt(2 * np.log(1e5 / alpha)))


def nearest(index: float, length: int) -> int:
    return min(max(round(index), 0), length - 1)
