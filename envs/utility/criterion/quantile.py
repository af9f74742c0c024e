"""The value at risk."""

import math

import numpy as np

from ..program import Code, Op
from .base import RiskCriterion, in_order

ROUNDING = 1e-12  # of a sum of probabilities


class Quantile(RiskCriterion):
    """The value at risk: the largest b with P(u >= b) > 1 - alpha."""

    name, example = "quantile", "quantile(0.2)"
    pays_by_shortfall = jumps_at_threshold = True

    @property
    def tail(self) -> float:
        return min(self.alpha, 1 - self.alpha) or 1.0

    def of(self, utilities: np.ndarray, probabilities: np.ndarray | None = None) -> float:
        return quantile_of(*in_order(utilities, probabilities), self.alpha)

    def pseudo_values(self, sample: np.ndarray) -> np.ndarray:
        """The standard error is a quarter of the width of the binomial interval of the order statistics."""
        n, quantile = len(sample), self.of(sample)
        half_width = 2 * math.sqrt(self.alpha * (1 - self.alpha) / n)
        shares = np.clip([self.alpha - half_width, self.alpha + half_width], 0, 1)
        low, high = np.quantile(sample, shares, method="inverted_cdf")
        side = np.sign(sample - quantile)
        side = side - side.mean()
        return quantile + side / (side.std() or 1) * (high - low) / 4 * math.sqrt(n)

    def payoff(self, utilities: np.ndarray, threshold: float) -> np.ndarray:
        """1 for reaching the threshold, or -1 for missing it: whichever is rarer, as floats are finest near 0."""
        return (utilities >= threshold) - float(self.alpha < 0.5)

    @property
    def required_payoff(self) -> float:
        """The quantile is at least the threshold if the expected payoff is above this."""
        return -self.alpha * (1 - ROUNDING) if self.alpha < 0.5 else round(1 - self.alpha, 15) * (1 + ROUNDING)

    def margin(self, gap: float, spread: float) -> float:
        return 10 * gap / spread * min(1, 10 * self.alpha, 10 * (1 - self.alpha))

    def reshaped(self, utility: float, threshold: float) -> float:
        return float(utility >= threshold)

    def reshaping_code(self, threshold: float, utility: Code) -> Code:
        return [*utility, (Op.CONSTANT, threshold), (Op.LESS, 0), (Op.NOT, 0)]

    def reshaping_text(self, threshold: float, utility: str = "u") -> str:
        return f"{utility} >= {threshold:.10g}"

    @property
    def meaning(self) -> str:
        return f"the utility that the worst {self.percentage} of episodes do not exceed"


def quantile_of(values: np.ndarray, probabilities: np.ndarray, alpha: float) -> float:
    if alpha == 1:
        return float(values[-1])
    position = int(np.searchsorted(np.cumsum(probabilities), alpha * (1 - ROUNDING)))
    return float(values[min(position, len(values) - 1)])
