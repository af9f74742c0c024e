"""Splits a utility into a function of a few weighted sums of the objectives, and a linear part:

    u(R) = f(W R) + c . R

The rows of W are the *axes*, and a policy need remember only W R. For example, `a - b^2 / 4 - c / 10` has the axes `b`
and `a - 0.1 * c`. Under the mean, c . R can be paid step by step as an ordinary reward, which leaves only `b`. Under
any other criterion c is 0.

The axes are found by running the utility's code on symbolic terms. A Python utility has an axis for each objective.
"""

import keyword
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .expression import identifier, translate
from .program import Code, Op, arity, run
from .utility import Utility


class Axes:
    used: np.ndarray  # [objectives]: whether each is rewarded, and read by the utility
    weights: np.ndarray  # [axes, objectives]: W
    additive_weights: np.ndarray  # [objectives]: c
    code: Code  # f; empty for a Python utility

    def __init__(self, utility: Utility, varying: np.ndarray, for_mean: bool = False) -> None:
        """`varying` marks the objectives that are ever rewarded."""
        self.utility = utility
        self.used = varying & _is_read(utility)
        if not self.used.any():  # there is always an axis
            self.used[0] = True
        split = _by_weighted_sums(utility, self.used, for_mean) or _by_objectives(utility, self.used)
        self.weights, self.additive_weights, self.code = split
        self.names = [weighted_sum(weights, utility.objectives) for weights in self.weights]
        # Points come from the names, so that they round just as those of a policy that is read from its file.
        self._codes = [translate(name, utility.objectives) for name in self.names]

    def of(self, returns: np.ndarray) -> np.ndarray:
        """W R: from [rows, objectives] to [rows, axes]."""
        return np.column_stack([run(code, returns) for code in self._codes])

    def utility_at(self, points: np.ndarray) -> np.ndarray:
        """f, for [rows, axes]. NaN or infinite where it is undefined."""
        if self.code:
            return run(self.code, points)
        return self.utility.of_each(points @ self.weights, forgive=True)


def weighted_sum(weights: np.ndarray, objectives: Sequence[str]) -> str:
    """As an expression."""
    names, text = list(map(identifier, objectives)), ""
    for i in np.flatnonzero(weights):
        is_plain = names[i].isidentifier() and not keyword.iskeyword(names[i]) and names.count(names[i]) == 1
        name = names[i] if is_plain else f"r[{i}]"
        size = f"{abs(weights[i]):.15g}"
        term = name if size == "1" else f"{size} * {name}"
        if weights[i] < 0:
            text += f" - {term}" if text else f"-{term}"
        else:
            text += f" + {term}" if text else term
    return text or "0"


class _Split(NamedTuple):
    weights: np.ndarray
    additive_weights: np.ndarray
    code: Code


def _is_read(utility: Utility) -> np.ndarray:
    """[objectives]. A Python utility may read any."""
    named = {int(operand) for op, operand in utility.code if op == Op.OBJECTIVE}
    return np.array([i in named or not utility.code for i in range(len(utility.objectives))])


def _by_objectives(utility: Utility, used: np.ndarray) -> _Split:
    """Each objective that is used is an axis, and the others are 0."""
    loads = {i: (Op.OBJECTIVE, float(axis)) for axis, i in enumerate(np.flatnonzero(used).tolist())}
    code = [
        loads.get(int(operand), (Op.CONSTANT, 0.0)) if op == Op.OBJECTIVE else (op, operand)
        for op, operand in utility.code
    ]
    return _Split(np.eye(len(used))[used], np.zeros(len(used)), code)


def _by_weighted_sums(utility: Utility, used: np.ndarray, for_mean: bool) -> _Split | None:
    """None unless that saves an axis. A linear utility's axis is always its own sum, at its own scale."""
    if not utility.code:
        return None
    finder = _AxisFinder(used, keep_scale=utility.is_linear)
    term = finder.evaluate(utility.code)
    additive = term.weights * (for_mean and bool(finder.axes))
    code = finder.code_of(term._replace(weights=term.weights - additive))
    most_axes = used.sum() if utility.is_linear else used.sum() - 1
    return _Split(np.array(finder.axes), additive, code) if 0 < len(finder.axes) <= most_axes else None


class _Term(NamedTuple):
    """weights . R + rest(axes)."""

    weights: np.ndarray  # [objectives]
    rest: Code

    def constant(self) -> float | None:
        varies = self.weights.any() or any(op == Op.OBJECTIVE for op, _ in self.rest)
        return None if varies else float(run(self.rest, np.zeros((1, 1)))[0])


class _AxisFinder:
    """Linear operations act on a term's weights. Any other turns its inputs' weighted sums into axes."""

    def __init__(self, used: np.ndarray, keep_scale: bool) -> None:
        self.used, self.keep_scale = used, keep_scale
        self.axes: list[list[float]] = []

    def evaluate(self, code: Code) -> _Term:
        stack: list[_Term] = []
        for op, operand in code:
            if op == Op.OBJECTIVE:
                is_this_objective = np.arange(len(self.used)) == operand
                stack.append(_Term(1.0 * (self.used & is_this_objective), [(Op.CONSTANT, 0.0)]))
            else:
                inputs = [stack.pop() for _ in range(arity(op))][::-1]
                stack.append(self._apply(op, operand, inputs))
        return stack[0]

    def _apply(self, op: Op, operand: float, inputs: list[_Term]) -> _Term:
        weights = _linear_result(op, inputs)
        if weights is None:
            weights, codes = np.zeros(len(self.used)), [self.code_of(term) for term in inputs]
        else:
            codes = [term.rest for term in inputs]
        return _Term(weights, [*(step for code in codes for step in code), (op, operand)])

    def code_of(self, term: _Term) -> Code:
        """The whole term as code over the axes. Its weighted sum becomes one, if it is not already."""
        if not term.weights.any():
            return term.rest
        weights = np.array([float(f"{weight:.15g}") for weight in term.weights])
        nonzero = np.flatnonzero(weights)
        scale = weights[nonzero[0]] if len(nonzero) == 1 and not self.keep_scale else 1.0  # `a` and `2 a` share an axis
        axis = (weights / scale).tolist()
        if axis not in self.axes:
            self.axes.append(axis)
        scaled_axis: Code = [(Op.OBJECTIVE, self.axes.index(axis)), (Op.CONSTANT, scale), (Op.MULTIPLY, 0)]
        return [*scaled_axis, *term.rest, (Op.ADD, 0)]


def _linear_result(op: Op, inputs: list[_Term]) -> np.ndarray | None:
    """The weights of the operation's result, or None if it is not linear in its inputs."""
    if op == Op.NEGATE:
        return -inputs[0].weights
    if op == Op.ADD:
        return inputs[0].weights + inputs[1].weights
    if op == Op.SUBTRACT:
        return inputs[0].weights - inputs[1].weights
    if op == Op.MULTIPLY:
        for scaled, other in (inputs, inputs[::-1]):
            if (factor := other.constant()) and np.isfinite(factor):
                return scaled.weights * factor
    if op == Op.DIVIDE and (divisor := inputs[1].constant()) and np.isfinite(divisor):
        return inputs[0].weights / divisor
    return None
