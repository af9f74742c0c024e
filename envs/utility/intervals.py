"""Interval arithmetic: bounds on an expression over boxes of returns.

Each operation maps its inputs' intervals to one that holds all of its results, as in [a, b] - [c, d] = [a - d, b - c].
The ends are computed by the machine that play uses, so they round as play does. An input that occurs twice is treated
as two, so bounds can be loose, but they close in as the boxes shrink.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .program import Code, Op, arity, run


class Interval(NamedTuple):
    """[boxes] each, or [1] for a constant."""

    low: np.ndarray
    high: np.ndarray

    def has_zero(self) -> np.ndarray:
        return (self.low <= 0) & (self.high >= 0)

    def is_zero(self) -> np.ndarray:
        return (self.low == 0) & (self.high == 0)

    def is_point(self) -> np.ndarray:
        return self.low == self.high


def bounds(code: Code, low: np.ndarray, high: np.ndarray) -> Interval:
    """The boxes' corners are [boxes, objectives]. An end is infinite where nothing is known."""
    stack: list[Interval] = []
    for op, operand in code:
        if op == Op.CONSTANT:
            constant = np.array([operand], np.float64)
            stack.append(Interval(constant, constant))
        elif op == Op.OBJECTIVE:
            stack.append(Interval(low[:, int(operand)], high[:, int(operand)]))
        else:
            least, most = _apply(op, [stack.pop() for _ in range(arity(op))][::-1])
            stack.append(Interval(np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)))
    return Interval(np.broadcast_to(stack[0].low, len(low)), np.broadcast_to(stack[0].high, len(low)))


def _apply(op: Op, inputs: list[Interval]) -> Interval:
    """An end is NaN where nothing is known."""
    if len(inputs) == 1:
        return _unary(op, *inputs)
    if len(inputs) == 2:
        return _binary(op, *inputs)
    return _conditional(*inputs)


def _evaluate(op: Op, *inputs: np.ndarray) -> np.ndarray:
    code = [*((Op.OBJECTIVE, float(i)) for i in range(len(inputs))), (op, 0.0)]
    return run(code, np.column_stack(np.broadcast_arrays(*inputs)))


def _unary(op: Op, a: Interval) -> Interval:
    if op == Op.NEGATE:
        return Interval(-a.high, -a.low)
    if op == Op.NOT:
        return Interval(1.0 * a.is_zero(), 1.0 * a.has_zero())
    if op == Op.ABS:
        sizes = abs(a.low), abs(a.high)
        return Interval(np.where(a.has_zero(), 0, np.minimum(*sizes)), np.maximum(*sizes))
    # The others rise with their input. Two have no value below 0.
    low = np.where(a.has_zero(), 0, a.low) if op in (Op.SQRT, Op.LOG) else a.low
    return Interval(_evaluate(op, low), _evaluate(op, a.high))


def _binary(op: Op, a: Interval, b: Interval) -> Interval:
    if op in (Op.ADD, Op.MIN, Op.MAX):  # they rise with both inputs
        return Interval(_evaluate(op, a.low, b.low), _evaluate(op, a.high, b.high))
    if op == Op.SUBTRACT:
        return Interval(_evaluate(op, a.low, b.high), _evaluate(op, a.high, b.low))
    if op in (Op.LESS, Op.LESS_EQUAL):
        return Interval(_evaluate(op, a.high, b.low), _evaluate(op, a.low, b.high))
    if op == Op.EQUAL:
        always = (a.low == b.high) & (a.high == b.low)
        sometimes = (a.low <= b.high) & (a.high >= b.low)
        return Interval(1.0 * always, 1.0 * sometimes)
    if op == Op.AND:
        return _conditional(a, if_true=b, if_false=Interval(np.zeros(1), np.zeros(1)))
    if op == Op.OR:
        return _conditional(a, if_true=a, if_false=b)
    if op == Op.MODULO:
        return _modulo(a, b)
    if op == Op.POWER:
        return _power(a, b)
    may_divide_by_zero = b.has_zero() & (op != Op.MULTIPLY)
    return _over_corners(op, [a.low, a.high], b, unknown=may_divide_by_zero)


def _conditional(test: Interval, if_true: Interval, if_false: Interval) -> Interval:
    is_false, may_be_false = test.is_zero(), test.has_zero()
    low = np.where(may_be_false, np.minimum(if_true.low, if_false.low), if_true.low)
    high = np.where(may_be_false, np.maximum(if_true.high, if_false.high), if_true.high)
    return Interval(np.where(is_false, if_false.low, low), np.where(is_false, if_false.high, high))


def _modulo(a: Interval, b: Interval) -> Interval:
    """It rises with `a` until it wraps round. If it may wrap, it lies between 0 and `b`."""
    never_wraps = b.is_point() & _binary(Op.FLOOR_DIVIDE, a, b).is_point()
    return Interval(
        np.where(never_wraps, _evaluate(Op.MODULO, a.low, b.low), np.minimum(b.low, 0)),
        np.where(never_wraps, _evaluate(Op.MODULO, a.high, b.low), np.maximum(b.high, 0)),
    )


def _power(base: Interval, exponent: Interval) -> Interval:
    is_root = exponent.is_point() & (exponent.low != np.floor(exponent.low))
    low = np.where(base.has_zero() & is_root, 0, base.low)  # a root has no value below 0
    has_pole = base.has_zero() & (exponent.low < 0)
    unknown = (low < 0) & (~exponent.is_point() | has_pole)
    nearest_to_zero = np.clip(0, low, base.high)  # where an even power is least
    return _over_corners(Op.POWER, [low, base.high, nearest_to_zero], exponent, unknown)


def _over_corners(op: Op, points: list[np.ndarray], b: Interval, unknown: np.ndarray) -> Interval:
    """For an operation whose extremes lie at these points of its first input, and at the ends of its second."""
    ends = [b.low] if np.array_equal(b.low, b.high) else [b.low, b.high]
    corners = [_evaluate(op, point, end) for point, end in itertools.product(points, ends)]
    least, most = np.min(corners, axis=0), np.max(corners, axis=0)
    return Interval(np.where(unknown, np.nan, least), np.where(unknown, np.nan, most))
