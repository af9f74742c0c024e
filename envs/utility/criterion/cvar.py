"""The conditional value at risk, alone and in a weighted sum with the mean."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ....core.options import Option
from ..program import Code, Op
from .base import MEAN, Criterion, RiskCriterion, in_order
from .quantile import Quantile, quantile_of

Number = TypeVar("Number", float, np.ndarray)


class Cvar(RiskCriterion):
    """The conditional value at risk: the largest b + E[min(u - b, 0)] / alpha (Rockafellar and Uryasev, 2000)."""

    name, example = "cvar", "cvar(0.2)"
    weight: ClassVar[float] = 1.0  # as in `MeanCvar`
    pays_by_shortfall = is_linear_below_threshold = True

    def of(self, utilities: np.ndarray, probabilities: np.ndarray | None = None) -> float:
        is_sample = probabilities is None
        values, probabilities = in_order(utilities, probabilities)
        quantile = quantile_of(values, probabilities, self.alpha)
        if is_sample:
            return quantile + float(self.payoff(values, quantile) @ probabilities) / self.alpha
        # A distribution's quantile can dwarf the mean below it, so nothing is subtracted from it.
        is_below = values < quantile
        share = probabilities[values == quantile].sum()
        if self.alpha < 1:
            share = min(share, self.alpha - probabilities[is_below].sum())
        return float(values[is_below] @ (probabilities[is_below] / self.alpha) + quantile * (share / self.alpha))

    def pseudo_values(self, sample: np.ndarray) -> np.ndarray:
        quantile = Quantile(self.alpha).of(sample)
        return quantile + self.payoff(sample, quantile) / self.alpha

    def payoff(self, utilities: np.ndarray, threshold: float) -> np.ndarray:
        return np.minimum(utilities - threshold, 0)

    def margin(self, gap: float, spread: float) -> float:
        return 6 * self.alpha * gap

    def payoff_rounding(self, threshold: float) -> float:
        return self.alpha * abs(threshold)

    def reshaped(self, utility: float, threshold: float) -> float:
        return threshold + min(utility - threshold, 0.0) / self.alpha

    def reshaping_code(self, threshold: float, utility: Code) -> Code:
        shortfall: Code = [*utility, (Op.CONSTANT, threshold), (Op.SUBTRACT, 0), (Op.CONSTANT, 0), (Op.MIN, 0)]
        return [*shortfall, (Op.CONSTANT, self.alpha), (Op.DIVIDE, 0), (Op.CONSTANT, threshold), (Op.ADD, 0)]

    def reshaping_text(self, threshold: float, utility: str = "u") -> str:
        sign = "+" if threshold < 0 else "-"
        return f"{threshold:.10g} + min({utility} {sign} {abs(threshold):.10g}, 0) / {self.alpha:.10g}"

    @property
    def meaning(self) -> str:
        return f"the mean utility of the worst {self.percentage} of episodes"


@dataclass(frozen=True)
class MeanCvar(RiskCriterion):
    """weight * CVaR + (1 - weight) * mean. As for a CVaR, it is the largest b + E[payoff(u, b)] / alpha."""

    weight: float = field(default=0.5, kw_only=True)  # of the CVaR

    name, example = "mean-cvar", "mean-cvar(0.2, weight=0.5)"
    pays_by_shortfall = is_linear_below_threshold = True

    @property
    def cvar(self) -> Cvar:
        return Cvar(self.alpha)

    @property
    def tail(self) -> float:
        return self.alpha if self.weight else 1.0

    @property
    def simplest(self) -> Criterion:
        if self.weight == 1:
            return Cvar(self.alpha, self.threshold)
        return MEAN if self.weight == 0 or self.alpha == 1 else self

    def of(self, utilities: np.ndarray, probabilities: np.ndarray | None = None) -> float:
        return self._blend(self.cvar.of(utilities, probabilities), MEAN.of(utilities, probabilities))

    def pseudo_values(self, sample: np.ndarray) -> np.ndarray:
        return self._blend(self.cvar.pseudo_values(sample), sample)

    def payoff(self, utilities: np.ndarray, threshold: float) -> np.ndarray:
        return self._blend(self.cvar.payoff(utilities, threshold), self.alpha * (utilities - threshold))

    @property
    def slope_above_threshold(self) -> float:
        return (1 - self.weight) * self.alpha

    def margin(self, gap: float, spread: float) -> float:
        return self._blend(self.cvar.margin(gap, spread), self.alpha * MEAN.margin(gap, spread))

    def payoff_rounding(self, threshold: float) -> float:
        return self.cvar.payoff_rounding(threshold)

    def reshaped(self, utility: float, threshold: float) -> float:
        return self._blend(self.cvar.reshaped(utility, threshold), utility)

    def reshaping_code(self, threshold: float, utility: Code) -> Code:
        of_cvar: Code = [*self.cvar.reshaping_code(threshold, utility), (Op.CONSTANT, self.weight), (Op.MULTIPLY, 0)]
        of_mean: Code = [*utility, (Op.CONSTANT, 1), (Op.CONSTANT, self.weight), (Op.SUBTRACT, 0), (Op.MULTIPLY, 0)]
        return [*of_cvar, *of_mean, (Op.ADD, 0)]

    def reshaping_text(self, threshold: float, utility: str = "u") -> str:
        of_cvar = self.cvar.reshaping_text(threshold, utility)
        return f"{self.weight:.10g} * ({of_cvar}) + {1 - self.weight:.10g} * {utility}"

    def _blend(self, of_cvar: Number, of_mean: Number) -> Number:
        """A part with no weight is left out, as it may be infinite."""
        if self.weight in (0, 1):
            return of_cvar if self.weight else of_mean
        return self.weight * of_cvar + (1 - self.weight) * of_mean

    @property
    def meaning(self) -> str:
        return f"{self.weight:.6g} times {self.cvar.meaning}, plus {1 - self.weight:.6g} times that of all episodes"

    @property
    def title(self) -> str:
        return f"{self.name}({self.alpha:.15g}, weight={self.weight:.15g})"

    @classmethod
    def checked(cls, alpha: Any, weight: Any = 0.5, *, threshold: Any = None) -> Self:
        share = Option(0.5, least=0, most=1, kind=float)
        weight = share.checked(f"The weight of the CVaR in {cls.name}", weight)
        return replace(super().checked(alpha, threshold=threshold), weight=weight + 0.0)
