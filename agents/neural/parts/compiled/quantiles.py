"""Distributions that are given by evenly spaced quantiles: choosing among them, and the gradient of their loss."""

import math
from typing import Any

import numpy as np

from .....core.native.compiled import entry, kernel, vector_kernel
from .....core.native.containers import NONE, copy_into
from .....core.native.streams import Argmax, Stream
from .....core.native.structs import Singles, Struct, struct
from .....envs.dynamics.cursor import Position
from .....envs.utility.program import Program
from .encoder import Encoder
from .forward import Forward, f32
from .repeats import Repeats


@struct
class Preference(Struct):
    """Scores the quantiles z of the utility still to come, which a network gives in units of `scale`:

    sum_i weights_i z_i  +  shortfall_weight * sum_i min(z_i + (u(accrued) - level) / scale, 0)
    """

    weights: Singles
    shortfall_weight: float
    level: float
    scale: float
    utility: Program

    @kernel
    def lead(self, accrued: np.ndarray) -> float:
        """How far ahead of the level it is. Where the utility is undefined, nothing has been paid yet."""
        if self.shortfall_weight == 0:
            return 0.0
        paid = self.utility.attempt(accrued)
        return ((paid if math.isfinite(paid) else 0.0) - self.level) / self.scale

    @kernel
    def score(self, outputs: np.ndarray, action: int, lead: float) -> float:
        n = len(self.weights)
        weighted, shortfall = _sums(outputs[action * n : (action + 1) * n], self.weights, f32(lead))
        return np.float64(weighted) + self.shortfall_weight * shortfall

    @entry
    def pick(self, outputs: np.ndarray, legal: np.ndarray, accrued: np.ndarray, picked: np.ndarray) -> None:
        """Fills each row of `picked` with the quantiles of that row's best legal action."""
        n = len(self.weights)
        for row in range(len(outputs)):
            lead, best, best_score = self.lead(accrued[row]), 0, -np.inf
            for action in range(legal.shape[1]):
                score = self.score(outputs[row], action, lead) if legal[row, action] else -np.inf
                if score > best_score:
                    best, best_score = action, score
            copy_into(picked[row], outputs[row, best * n : (best + 1) * n])

    def state_dict(self) -> dict[str, Any]:
        return self.export("level", "scale")


@vector_kernel
def _sums(quantiles: np.ndarray, weights: np.ndarray, lead: np.float32) -> tuple[np.float32, np.float32]:
    weighted = shortfall = f32(0)
    for i in range(len(quantiles)):
        weighted += weights[i] * quantiles[i]
        shortfall += min(quantiles[i] + lead, f32(0))
    return weighted, shortfall


@struct
class QuantileChooser(Struct):
    encoder: Encoder
    forward: Forward  # while exploring
    greedy_forward: Forward  # otherwise
    preference: Preference
    epsilon: float
    is_warming_up: bool
    repeats: Repeats
    log_prob: float  # always 0: off-policy learners have no use for it
    rng: Stream
    best: Argmax

    @kernel
    def choose(self, raw: np.ndarray, at: Position, explore: bool) -> int:
        action = self.repeats.random_action(at, self.epsilon, self.is_warming_up, explore, self.rng)
        if action != NONE:
            return action
        forward = self.forward if explore else self.greedy_forward
        self.encoder.encode(raw, forward.inputs())
        forward.run()
        lead = self.preference.lead(at.accrued)
        self.best.clear()
        for action in at.actions[: at.n_legal]:
            self.best.offer(action, self.preference.score(forward.outputs(), action, lead))
        return self.best.item

    def state_dict(self) -> dict[str, Any]:
        return self.export("rng", "epsilon", "is_warming_up", "preference")


@entry
def quantile_huber_gradient(quantiles: np.ndarray, targets: np.ndarray, kappa: float, gradient: np.ndarray) -> None:
    """-mean_j |tau_i - (error_ij < 0)| * clip(error_ij / kappa, -1, 1) / batch,  where error_ij = target_j - z_i"""
    rows, n = quantiles.shape
    levels = np.empty(n, f32)
    for i in range(n):
        levels[i] = (i + 0.5) / n
    for row in range(rows):
        _pull(quantiles[row], targets[row], levels, f32(1 / kappa), f32(-1 / (rows * targets.shape[1])), gradient[row])


@vector_kernel
def _pull(
    quantiles: np.ndarray,
    targets: np.ndarray,
    levels: np.ndarray,
    slope: np.float32,
    factor: np.float32,
    total: np.ndarray,
) -> None:
    for i in range(len(total)):
        total[i] = 0
    for target in targets:
        for i in range(len(total)):
            error = min(max((target - quantiles[i]) * slope, f32(-1)), f32(1))
            total[i] += error * (levels[i] if error > 0 else f32(1) - levels[i])
    for i in range(len(total)):
        total[i] *= factor
