"""A normal distribution over the amounts of an action, which can narrow by orders of magnitude.

Amounts count from -1 to 1 across the box. The mean is  centre + width * output.  Adam moves a network's outputs at one
pace, so `width` follows the spread of the actions: that keeps its steps in proportion to the standard deviation.

Adam would also take thousands of steps to shrink the deviation a hundredfold. So after each update the centre and the
deviation take a step along the natural gradient, as in separable natural evolution strategies (Schaul, Glasmachers and
Schmidhuber, 2011). That step is long only where the exploration itself explains much of the advantages.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

FIRST_LOG_STD, PACE = -0.5, 3  # the log deviation moves this many times faster than Adam's other parameters
LEAST_STD = 1e-6  # actions are stored in single precision
LEAST_WHOLE_STD = 0.25  # of one unit, along an axis that is rounded: with less, no neighbour would be tried
CENTRE_RATE, STD_RATE = 1.0, 0.5  # of the natural gradient steps
DEVIATIONS = 3  # of the actions, in a width
DISTURBANCE = 0.1  # how far a change of width may move the means, in standard deviations


class NarrowingNormal:
    def __init__(self, units: np.ndarray) -> None:
        """`units` has, for each axis, the distance between its whole numbers; or 0 if it is not rounded."""
        self.centre, self.width = np.zeros(len(units)), np.ones(len(units))
        self.unscaled_log_std = nn.Parameter(torch.zeros(len(units), dtype=torch.float32))
        self._least_log_std = np.log(np.maximum(LEAST_WHOLE_STD * units, LEAST_STD))

    @property
    def log_std(self) -> np.ndarray:
        return FIRST_LOG_STD + PACE * self.unscaled_log_std.detach().numpy().astype(float)

    @property
    def entropy(self) -> float:
        """In nats, before clipping."""
        return float((self.log_std + math.log(2 * math.pi * math.e) / 2).sum())

    def draw(self, outputs: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, float]:
        """A point and its log density, less a constant. With no `rng` it is the mean."""
        mean, log_std = self.centre + self.width * outputs, self.log_std
        std = np.exp(log_std)
        point = (mean + std * rng.standard_normal(len(mean)) if rng else mean).astype(np.float32)
        return point, -float((((point - mean) / std) ** 2 / 2 + log_std).sum())

    def __call__(self, outputs: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
        """The log densities and the bonus, as `Gaussian` gives them."""
        log_std = FIRST_LOG_STD + PACE * self.unscaled_log_std
        noise = (points - self._means(outputs)).float() / log_std.exp()
        return -(noise**2 / 2 + log_std).sum(1), log_std.clamp(max=0).mean() / 10 - 10 * self.overshoot(outputs)

    def overshoot(self, outputs: Tensor) -> Tensor:
        """The mean squared distance by which the means lie beyond the box, in widths."""
        means = self._means(outputs)
        return (((means - means.clamp(-1, 1)) / torch.from_numpy(self.width)) ** 2).mean().float()

    def _means(self, outputs: Tensor) -> Tensor:
        return torch.from_numpy(self.centre) + torch.from_numpy(self.width) * outputs

    def adapt(self, outputs: np.ndarray, points: np.ndarray, advantages: np.ndarray) -> None:
        means, log_std = self.centre + self.width * outputs, self.log_std
        std = np.exp(log_std)
        noise = (points - means) / std
        if len(advantages) > 1 and advantages.std() > 0:
            standardised = ((advantages - advantages.mean()) / advantages.std())[:, None]
            shift = CENTRE_RATE * std * _significant_covariance(standardised, noise)
            self.centre, means = self.centre + shift, means + shift
            change = STD_RATE * _significant_covariance(standardised, noise**2 - 1)
            log_std = np.minimum(log_std + change.clip(-math.log(2), math.log(2)), np.maximum(log_std, 0))
        log_std = np.maximum(log_std, self._least_log_std)
        self.unscaled_log_std.detach().copy_(torch.from_numpy((log_std - FIRST_LOG_STD) / PACE))

        # Beyond a bound all draws are alike, and would say nothing of what lies inside.
        self.centre += np.maximum(-1 - means.max(0), 0) - np.maximum(means.min(0) - 1, 0)
        self._fit_width(outputs, np.exp(log_std))

    def _fit_width(self, outputs: np.ndarray, std: np.ndarray) -> None:
        """The average mean stays where it is. The others move a little, and the network makes up for that."""
        spread = outputs.std(0, dtype=float)
        wanted = np.minimum(DEVIATIONS * np.hypot(std, self.width * spread), 1)
        most = DISTURBANCE * std / np.maximum(spread, 1e-12)
        change = np.clip(wanted - self.width, -most, most)
        self.centre, self.width = self.centre - change * outputs.mean(0, dtype=float), self.width + change

    def state_dict(self) -> dict[str, Any]:
        frame = {"centre": self.centre.copy(), "width": self.width.copy()}
        return frame | {"unscaled_log_std": self.unscaled_log_std.detach()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """That of a `Gaussian` will do too, and gives the same distribution."""
        self.unscaled_log_std.detach().copy_(state["unscaled_log_std"])
        self.centre[:], self.width[:] = state.get("centre", 0), state.get("width", 1)


def _significant_covariance(standardised: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """With each column, less twice the error that it would have by luck alone. So luck seldom gives a step."""
    covariance, error = (standardised * columns).mean(0), columns.std(0) / math.sqrt(len(columns))
    return np.sign(covariance) * np.maximum(np.abs(covariance) - 2 * error, 0)
