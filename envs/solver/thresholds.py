"""The best value of a criterion, from inductions at fixed thresholds.

CVaR is the largest b + E[min(u - b, 0)] / alpha. Once the policy is optimised that is not concave in b, so it is
searched by branch and bound. The best quantile is the largest b at which P(u >= b) can exceed 1 - alpha.
"""

import bisect
import heapq
from typing import NamedTuple

import numpy as np

from ..utility.criterion import ROUNDING
from .answer import AVERAGE, HIGH, LOW, Aim, Space, Swept
from .stage import Stage


class Best(NamedTuple):
    low: float
    high: float
    threshold: float = 0.0  # at which the policy reaches `low`


class Search:
    def __init__(self, stage: Stage, space: Space, aim: Aim, slack: float, sweeps: float) -> None:
        """A CVaR's bounds are narrowed until they differ by `slack` more than they must, or for that many sweeps."""
        self.stage, self.space, self.aim, self.slack, self.sweeps = stage, space, aim, slack, sweeps
        self.thresholds = space.thresholds() if aim.criterion.is_risk else np.zeros(1)
        self.need = (1 - aim.criterion.alpha) * (1 + ROUNDING)
        self.known: dict[int, np.ndarray] = {}
        self.last: tuple[Aim, Swept] | None = None

    def sweep(self, aim: Aim) -> Swept:
        if self.last is None or self.last[0] != aim:
            self.last = None  # frees its choices first
            self.last = aim, self.space.sweep(aim)
        return self.last[1]

    def at(self, position: int, opening: int | None) -> np.ndarray:
        if position not in self.known:
            self.known[position] = self.sweep(self.aim._replace(threshold=float(self.thresholds[position]))).values
        return self.stage.at_start(self.known[position], opening, alone=not self.aim.criterion.is_risk)

    def best(self, opening: int | None = None) -> Best:
        if not self.aim.criterion.is_risk:
            return Best(float(self.at(0, opening)[LOW]), -float(self.at(0, opening)[HIGH]))
        return (self._cvar if self.aim.criterion.name == "cvar" else self._quantile)(opening)

    def policy(self, best: Best) -> Swept:
        """Of the policies that reach the best quantile, many have chance to spare. That is spent on the mean."""
        aim = self.aim._replace(threshold=best.threshold)
        if aim.criterion.name != "quantile" or not self.space.is_exact or not (size := np.ptp(self.space.extremes())):
            return self.sweep(aim)
        safe, bold = -12.0, 12.0
        for _ in range(min(24, int(self.sweeps * self.space.seconds / 4 / self.space.induction))):
            trial = aim._replace(lean=10 ** (power := (safe + bold) / 2) / size)
            if self.stage.at_start(self.sweep(trial).values)[LOW] > self.need:
                aim, safe = trial, power
            else:
                bold = power
        return self.sweep(aim)

    def _quantile(self, opening: int | None) -> Best:
        def last_reached(column: int, sign: int) -> float:
            positions = range(len(self.thresholds))
            misses = bisect.bisect(positions, False, key=lambda at: sign * self.at(at, opening)[column] <= self.need)
            return float(self.thresholds[max(misses - 1, 0)])

        low = last_reached(LOW, 1)
        return Best(low, last_reached(HIGH, -1) + self.space.blur, low)

    def _cvar(self, opening: int | None) -> Best:
        alpha, b = self.aim.criterion.alpha, self.thresholds
        lows: dict[int, float] = {}
        highs: dict[int, float] = {}
        gaps: list[tuple[float, int, int, int]] = []

        def visit(at: int) -> None:
            lows[at], highs[at] = b[at] + self.at(at, opening)[[LOW, HIGH]] * [1, -1] / alpha

        def add_gap(i: int, j: int) -> None:
            """Between two thresholds the function rises with a slope of at most 1, and falls at most this fast."""
            if j > i + 1:
                fall = 1 / alpha - 1
                peak = np.clip(alpha * (highs[j] - highs[i] + b[i] + fall * b[j]), b[i + 1], b[j - 1])
                bound = min(highs[i] + peak - b[i], highs[j] + fall * (b[j] - peak))
                middle = int(np.searchsorted(b, (peak + (b[i] + b[j]) / 2) / 2))
                heapq.heappush(gaps, (-bound, i, min(max(middle, i + 1), j - 1), j))

        for at in (known := sorted({0, len(b) - 1, *self.known})):
            visit(at)
        for i, j in zip(known, known[1:]):
            add_gap(i, j)
        tie, top = 1e-12 * max(abs(b[0]), abs(b[-1])) / alpha, max(highs.values())
        while gaps and -gaps[0][0] > top + (self.slack or -tie) and len(self.known) < self.sweeps:
            _, i, at, j = heapq.heappop(gaps)
            visit(at)
            top = max(top, highs[at])
            add_gap(i, at)
            add_gap(at, j)
        floor = max(lows.values()) - tie
        tied = [at for at, low in lows.items() if low >= floor]
        at = max(sorted(tied), key=lambda at: self.at(at, opening)[AVERAGE] if self.aim.lean else 0)
        return Best(float(lows[at]), float(max([top, *(-gap[0] for gap in gaps)]) + self.space.blur), float(b[at]))
