"""What is asked of the utility's distribution. Each criterion is a class, and `CRITERIA` lists them.

A risk criterion has a threshold b. Once b is fixed, the best policy maximises an ordinary expected utility,
E[payoff(u, b)], so agents and the solver can work on that. A new criterion needs a class here, and a search over b in
`envs/solver/criteria.py`.
"""

import ast
import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ...core.errors import InputError, suggestion
from ...core.options import Option
from .program import Code, Op
from .utility import Utility

ROUNDING = 1e-12  # of a sum of probabilities
Number = TypeVar("Number", float, np.ndarray)


@dataclass(frozen=True)
class Criterion(ABC):
    alpha: float = 1.0  # the worst share of episodes
    threshold: float | None = None  # the user's

    name: ClassVar[str]
    example: ClassVar[str]  # of its spec
    is_risk: ClassVar[bool]  # whether it has a threshold

    # The shape of the payoff. The solver's grids take short cuts where they may.
    pays_by_shortfall: ClassVar[bool] = False  # it depends on min(u - b, 0) alone. If so, one of the next two must hold
    is_linear_below_threshold: ClassVar[bool] = False
    jumps_at_threshold: ClassVar[bool] = False  # from one constant to another

    # Value

    @property
    def tail(self) -> float:
        """The share of a sample that its value rests on."""
        return self.alpha

    @abstractmethod
    def of(self, utilities: np.ndarray, probabilities: np.ndarray | None = None) -> float:
        """Its value for a sample, or for a distribution."""

    @abstractmethod
    def pseudo_values(self, sample: np.ndarray) -> np.ndarray:
        """A number for each episode. Their mean is the sample's value, and their standard error is that value's.

        They come from the influence function, and let the tests that are made for means serve any criterion.
        """

    # Utility

    @abstractmethod
    def payoff(self, utilities: np.ndarray, threshold: float) -> np.ndarray:
        """What a policy should maximise the mean of, once the threshold is fixed. It rises with the utility."""

    @abstractmethod
    def margin(self, gap: float, spread: float) -> float:
        """The expected payoff that an episode may lose by keeping to the risk-neutral action, for a shorter policy.

        `gap` is how far apart the solver's bounds may be, and `spread` the range of its thresholds.
        """

    def payoff_rounding(self, threshold: float) -> float:
        """The error that subtracting the threshold leaves in an expected payoff, in units of the machine's."""
        return 0.0

    def utility_at(self, utility: Utility, threshold: float | None) -> Utility:
        """The utility that agents are given."""
        return utility

    # Wording

    @property
    @abstractmethod
    def meaning(self) -> str:
        """A phrase for people."""

    @property
    def title(self) -> str:
        """Its spec, without the user's threshold."""
        return self.name

    def __str__(self) -> str:
        return self.title

    def without_threshold(self) -> Self:
        return replace(self, threshold=None)

    @classmethod
    @abstractmethod
    def checked(cls, *arguments: Any, **keywords: Any) -> Self:
        """From the arguments of a spec. Raises `TypeError` if they do not fit."""


class Mean(Criterion):
    """E[u(R)]."""

    name, example, is_risk = "mean", "mean", False

    def of(self, utilities: np.ndarray, probabilities: np.ndarray | None = None) -> float:
        if probabilities is None:
            return float(np.mean(utilities))
        values, probabilities = _in_order(utilities, probabilities)
        return float(values @ probabilities)

    def pseudo_values(self, sample: np.ndarray) -> np.ndarray:
        return sample

    def payoff(self, utilities: np.ndarray, threshold: float) -> np.ndarray:
        return utilities

    def margin(self, gap: float, spread: float) -> float:
        return 2 * gap

    @property
    def meaning(self) -> str:
        return "the expected utility"

    @classmethod
    def checked(cls) -> Self:
        return cls()


class RiskCriterion(Criterion):
    """A criterion of the worst share `alpha` of episodes."""

    is_risk = True

    @abstractmethod
    def reshaped(self, utility: float, threshold: float) -> float:
        """The utility that agents are given for an episode. It rises with the payoff."""

    @abstractmethod
    def reshaping_code(self, threshold: float, utility: Code) -> Code:
        """`reshaped` for the stack machine."""

    @abstractmethod
    def reshaping_text(self, threshold: float, utility: str = "u") -> str:
        """`reshaped` as an expression."""

    def utility_at(self, utility: Utility, threshold: float | None) -> Utility:
        if threshold is None:
            return utility
        reshaped = copy.copy(utility)
        reshaped.text, reshaped.is_linear = self.reshaping_text(threshold, f"({utility.text})"), False
        reshaped.code = utility.code and self.reshaping_code(threshold, utility.code)
        reshaped.function = utility.function and partial(self._of_returns, utility, threshold)
        return reshaped

    def _of_returns(self, utility: Utility, threshold: float, returns: np.ndarray) -> float:
        return self.reshaped(utility(returns), threshold)

    @property
    def percentage(self) -> str:
        return f"{100 * self.alpha:.6g}%"

    @property
    def title(self) -> str:
        return f"{self.name}({self.alpha:.15g})"

    def __str__(self) -> str:
        return self.title if self.threshold is None else f"{self.title[:-1]}, threshold={self.threshold:.15g})"

    @classmethod
    def checked(cls, alpha: Any, *, threshold: Any = None) -> Self:
        share = Option(1.0, above=0, most=1, kind=float)
        return cls(
            share.checked(f"The alpha of {cls.name}, a share of the episodes,", alpha),
            Option(None, kind=float).checked("The threshold", threshold),
        )


class Cvar(RiskCriterion):
    """The conditional value at risk: the largest b + E[min(u - b, 0)] / alpha (Rockafellar and Uryasev, 2000)."""

    name, example = "cvar", "cvar(0.2)"
    weight: ClassVar[float] = 1.0  # as in `MeanCvar`
    pays_by_shortfall = is_linear_below_threshold = True

    def of(self, utilities: np.ndarray, probabilities: np.ndarray | None = None) -> float:
        is_sample = probabilities is None
        values, probabilities = _in_order(utilities, probabilities)
        quantile = _quantile(values, probabilities, self.alpha)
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

    @property
    def cvar(self) -> Cvar:
        return Cvar(self.alpha)

    @property
    def tail(self) -> float:
        return self.alpha if self.weight else 1.0

    def of(self, utilities: np.ndarray, probabilities: np.ndarray | None = None) -> float:
        return self._blend(self.cvar.of(utilities, probabilities), MEAN.of(utilities, probabilities))

    def pseudo_values(self, sample: np.ndarray) -> np.ndarray:
        return self._blend(self.cvar.pseudo_values(sample), sample)

    def payoff(self, utilities: np.ndarray, threshold: float) -> np.ndarray:
        return self._blend(self.cvar.payoff(utilities, threshold), self.alpha * (utilities - threshold))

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
        weight = share.checked(f"The weight of {cls.name}, which its CVaR has,", weight)
        return replace(super().checked(alpha, threshold=threshold), weight=weight + 0.0)


class Quantile(RiskCriterion):
    """The value at risk: the largest b with P(u >= b) > 1 - alpha."""

    name, example = "quantile", "quantile(0.2)"
    pays_by_shortfall = jumps_at_threshold = True

    @property
    def tail(self) -> float:
        return min(self.alpha, 1 - self.alpha) or 1.0

    def of(self, utilities: np.ndarray, probabilities: np.ndarray | None = None) -> float:
        return _quantile(*_in_order(utilities, probabilities), self.alpha)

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


CRITERIA: dict[str, type[Criterion]] = {kind.name: kind for kind in (Mean, Cvar, MeanCvar, Quantile)}
MEAN = Mean()


def _in_order(utilities: np.ndarray, probabilities: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Rising utilities, and their probabilities."""
    order = np.argsort(utilities, axis=None)
    values = np.ravel(utilities)[order]
    return values, np.full(len(values), 1 / len(values)) if probabilities is None else probabilities[order]


def _quantile(values: np.ndarray, probabilities: np.ndarray, alpha: float) -> float:
    if alpha == 1:
        return float(values[-1])
    position = int(np.searchsorted(np.cumsum(probabilities), alpha * (1 - ROUNDING)))
    return float(values[min(position, len(values) - 1)])


def parse_criterion(text: Any) -> Criterion:
    if text is None or isinstance(text, Criterion):
        return text or MEAN
    forms = f"Write {', '.join(kind.example for kind in CRITERIA.values())} or cvar(0.2, threshold=14)."
    name, bracket, rest = str(text).strip().partition("(")
    name = name.strip().lower()
    if name not in CRITERIA:
        raise InputError(f"Unknown criterion {str(text)[:100]!r}.{suggestion(name, CRITERIA)} {forms}")
    try:
        call = ast.parse(f"criterion({rest if bracket else ')'}"[:1000], mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError
        keywords = {keyword.arg or "": ast.literal_eval(keyword.value) for keyword in call.keywords}
        return CRITERIA[name].checked(*map(ast.literal_eval, call.args), **keywords)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the criterion {text[:100]!r}. {forms}") from None
