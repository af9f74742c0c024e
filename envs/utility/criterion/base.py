"""What every criterion offers, the mean, and what the risk criteria share."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ....core.options import Option
from ..program import Code
from ..utility import Utility


@dataclass(frozen=True)
class Criterion(ABC):
    alpha: float = 1.0  # the worst share of episodes
    threshold: float | None = None  # the user's

    name: ClassVar[str]
    example: ClassVar[str]  # of its spec
    is_risk: ClassVar[bool]  # whether it has a threshold

    # The shape of the payoff. The solver's grids take short cuts where they may.
    # Whether, but for `slope_above_threshold` * (u - b), it depends on min(u - b, 0) alone. If so, one of the
    # next two must hold.
    pays_by_shortfall: ClassVar[bool] = False
    is_linear_below_threshold: ClassVar[bool] = False
    jumps_at_threshold: ClassVar[bool] = False  # from one constant to another

    # Value

    @property
    def tail(self) -> float:
        """The share of a sample that its value rests on."""
        return self.alpha

    @property
    def simplest(self) -> "Criterion":
        """The plainest criterion that gives every distribution the same value."""
        return self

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

    @property
    def slope_above_threshold(self) -> float:
        """Of a payoff that is paid by the shortfall."""
        return 0.0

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
        values, probabilities = in_order(utilities, probabilities)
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


MEAN = Mean()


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
        reshaped.threshold = threshold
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


def in_order(utilities: np.ndarray, probabilities: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Rising utilities, and their probabilities."""
    order = np.argsort(utilities, axis=None)
    values = np.ravel(utilities)[order]
    return values, np.full(len(values), 1 / len(values)) if probabilities is None else probabilities[order]
