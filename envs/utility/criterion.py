"""What is asked of the utility's distribution: its mean, the mean of its worst share, or a quantile."""

import ast
import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import InputError, suggestion
from ...core.options import Option
from .program import Code, Op
from .utility import Utility

KINDS = ("mean", "cvar", "quantile")
ROUNDING = 1e-12  # of a sum of probabilities


@dataclass(frozen=True)
class Criterion:
    kind: str = "mean"
    alpha: float = 1.0  # the worst share of episodes
    threshold: float | None = None  # the user's

    def __str__(self) -> str:
        given = "" if self.threshold is None else f", threshold={self.threshold:.15g}"
        return f"{self.kind}({self.alpha:.15g}{given})" if self.is_risk else self.kind

    @property
    def is_risk(self) -> bool:
        return self.kind != "mean"

    @property
    def meaning(self) -> str:
        share = f"{100 * self.alpha:.6g}%"
        return {
            "mean": "the expected utility",
            "cvar": f"the mean utility of the worst {share} of episodes",
            "quantile": f"the utility that the worst {share} of episodes do not exceed",
        }[self.kind]

    def of(self, utilities: np.ndarray, chances: np.ndarray | None = None) -> float:
        """Its value for a distribution, or for a sample."""
        order = np.argsort(utilities, axis=None)
        values = np.ravel(utilities)[order]
        chances = np.full(len(values), 1 / len(values)) if chances is None else chances[order]
        if not self.is_risk:
            return float(values @ chances)
        last = min(int(np.searchsorted(np.cumsum(chances), self.alpha * (1 - ROUNDING))), len(values) - 1)
        edge = float(values[-1 if self.alpha == 1 else last])
        return edge if self.kind == "quantile" else edge + float(self.pay(values, edge) @ chances) / self.alpha

    def pay(self, utilities: np.ndarray, threshold: float) -> np.ndarray:
        """What a policy should maximise the mean of, once the threshold is fixed. It rises with the utility."""
        if self.kind == "quantile":
            return 1.0 * (utilities >= threshold)
        return np.minimum(utilities - threshold, 0) if self.kind == "cvar" else utilities

    def aimed(self, utility: Utility, threshold: float) -> Utility:
        """The utility that agents are given."""
        own, b = copy.copy(utility), (Op.CONSTANT, threshold)
        tail: Code = [b, (Op.LESS, 0), (Op.NOT, 0)]
        if self.kind == "cvar":
            shortfall: Code = [b, (Op.SUBTRACT, 0), (Op.CONSTANT, 0), (Op.MIN, 0)]
            tail = [*shortfall, (Op.CONSTANT, self.alpha), (Op.DIVIDE, 0), b, (Op.ADD, 0)]
        own.text, own.is_linear = self.aimed_text(threshold, f"({utility.text})"), False
        own.code = utility.code and utility.code + tail
        own.function = utility.function and partial(_aimed, self, utility, threshold)
        return own

    def aimed_text(self, threshold: float, utility: str = "u") -> str:
        if self.kind == "quantile":
            return f"{utility} >= {threshold:.10g}"
        return f"{threshold:.10g} + min({utility} {'-+'[threshold < 0]} {abs(threshold):.10g}, 0) / {self.alpha:.10g}"


MEAN = Criterion()


def _aimed(criterion: Criterion, utility: Utility, threshold: float, returns: np.ndarray) -> float:
    paid = float(criterion.pay(np.array(utility(returns)), threshold))
    return threshold + paid / criterion.alpha if criterion.kind == "cvar" else paid


def parse_criterion(text: Any) -> Criterion:
    if text is None or isinstance(text, Criterion):
        return text or MEAN
    forms = "Write mean, cvar(0.2), quantile(0.2) or cvar(0.2, threshold=14)."
    kind = str(text).partition("(")[0].strip().lower()
    if kind not in KINDS:
        raise InputError(f"Unknown criterion {str(text)[:100]!r}.{suggestion(kind, KINDS)} {forms}")
    if text.lower().replace(" ", "") in ("mean", "mean()"):
        return MEAN
    try:
        call = ast.parse(text.strip()[:1000], mode="eval").body
        if not isinstance(call, ast.Call) or kind == "mean":
            raise ValueError
        given = {keyword.arg or "": ast.literal_eval(keyword.value) for keyword in call.keywords}
        return _checked(kind, *map(ast.literal_eval, call.args), **given)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the criterion {text[:100]!r}. {forms}") from None


def _checked(kind: str, /, alpha: Any, *, threshold: Any = None) -> Criterion:
    alpha = Option(1.0, above=0, most=1, kind=float).checked(f"The alpha of {kind}, a share of the episodes,", alpha)
    return Criterion(kind, alpha, Option(None, kind=float).checked("The threshold", threshold))
