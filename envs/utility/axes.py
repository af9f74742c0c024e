"""The fewest weighted sums of the objectives that settle a utility. A policy need remember only these."""

import keyword
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .expression import identifier, translate
from .program import Code, Op, arity, run
from .utility import Utility


class Axes:
    def __init__(self, utility: Utility, varying: np.ndarray, for_mean: bool = False) -> None:
        """`varying` marks the objectives that are ever rewarded. For the mean, a weighted sum that is only added to
        the utility need not be remembered: it is set apart, as `added`."""
        self.utility, k = utility, len(utility.objectives)
        named = {int(operand) for op, operand in utility.code if op == Op.OBJECTIVE}
        self.used = varying & np.array([i in named or not utility.code for i in range(k)])
        self.used[0] |= not self.used.any()
        self.weights, self.code = np.eye(k)[self.used], []  # [axes, objectives]; the utility in terms of the axes
        self.added = np.zeros(k)
        if utility.code:
            parts = _Parts(self.used, utility.is_linear)
            term = parts.term(utility.code)
            added = term.weights * (for_mean and bool(parts.axes))
            code = parts.whole(term._replace(weights=term.weights - added))
            if 0 < len(parts.axes) < self.used.sum() + utility.is_linear:
                self.weights, self.code, self.added = np.array(parts.axes), code, added
            else:
                position = {i: (Op.OBJECTIVE, float(at)) for at, i in enumerate(np.flatnonzero(self.used).tolist())}
                self.code = [
                    position.get(int(operand), (Op.CONSTANT, 0.0)) if op == Op.OBJECTIVE else (op, operand)
                    for op, operand in utility.code
                ]
        self.names = [weighted_sum(weights, utility.objectives) for weights in self.weights]
        self._codes = [translate(name, utility.objectives) for name in self.names]

    def of(self, returns: np.ndarray) -> np.ndarray:
        return np.column_stack([run(code, returns) for code in self._codes])

    def utility_at(self, points: np.ndarray) -> np.ndarray:
        """Without what is added. NaN or infinite where it is undefined."""
        return run(self.code, points) if self.code else self.utility.of_each(points @ self.weights, forgive=True)


def weighted_sum(weights: np.ndarray, objectives: Sequence[str]) -> str:
    """As an expression."""
    names, text = list(map(identifier, objectives)), ""
    for i in np.flatnonzero(weights):
        is_plain = names[i].isidentifier() and not keyword.iskeyword(names[i]) and names.count(names[i]) == 1
        factor = f"{abs(weights[i]):.15g} * "
        text += f" {'-' if weights[i] < 0 else '+'} {factor * (factor != '1 * ')}{names[i] if is_plain else f'r[{i}]'}"
    return "-" + text[3:] if text.startswith(" -") else text[3:] or "0"


class _Term(NamedTuple):
    """A weighted sum of the objectives, plus the rest."""

    weights: np.ndarray
    rest: Code

    def constant(self) -> float | None:
        varies = self.weights.any() or any(op == Op.OBJECTIVE for op, _ in self.rest)
        return None if varies else float(run(self.rest, np.zeros((1, 1)))[0])


class _Parts:
    """Runs the code on terms. A weighted sum becomes an axis when something curved is done to it."""

    def __init__(self, used: np.ndarray, keep_scale: bool) -> None:
        self.axes: list[np.ndarray] = []
        self.used, self.keep_scale, self.none = used, keep_scale, np.zeros(len(used))

    def term(self, code: Code) -> _Term:
        stack: list[_Term] = []
        for op, operand in code:
            if op == Op.OBJECTIVE:
                stack.append(_Term(1.0 * (self.used & (np.arange(len(self.used)) == operand)), [(Op.CONSTANT, 0.0)]))
            else:
                stack.append(self.apply((op, operand), [stack.pop() for _ in range(arity(op))][::-1]))
        return stack[0]

    def apply(self, step: tuple[Op, float], terms: list[_Term]) -> _Term:
        op, rest = step[0], [*(each for term in terms for each in term.rest), step]
        if op == Op.NEGATE:
            return _Term(-terms[0].weights, rest)
        if op in (Op.ADD, Op.SUBTRACT):
            return _Term(terms[0].weights + (1 if op == Op.ADD else -1) * terms[1].weights, rest)
        for scaled, factor in {Op.MULTIPLY: [terms, terms[::-1]], Op.DIVIDE: [terms]}.get(op, []):
            if (number := factor.constant()) and np.isfinite(number):
                return _Term(scaled.weights * number if op == Op.MULTIPLY else scaled.weights / number, rest)
        return _Term(self.none, [*(each for term in terms for each in self.whole(term)), step])

    def whole(self, term: _Term) -> Code:
        if not term.weights.any():
            return term.rest
        weights, first = np.array([float(f"{w:.15g}") for w in term.weights]), np.flatnonzero(term.weights)[0]
        scale = weights[first] if np.count_nonzero(weights) == 1 and not self.keep_scale else 1.0
        if (axis := (weights / scale).tolist()) not in (known := [each.tolist() for each in self.axes]):
            self.axes.append(np.array(axis))
            known.append(axis)
        return [(Op.OBJECTIVE, known.index(axis)), (Op.CONSTANT, scale), (Op.MULTIPLY, 0), *term.rest, (Op.ADD, 0)]
