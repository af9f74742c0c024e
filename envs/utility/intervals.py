"""Bounds on an expression over boxes of returns, by interval arithmetic. Each end is computed as play computes it."""

import itertools

import numpy as np

from .program import Code, Op, arity, run

Span = tuple[np.ndarray, np.ndarray]


def bounds(code: Code, low: np.ndarray, high: np.ndarray) -> Span:
    """For each row of the boxes' corners. An end is infinite where nothing is known."""
    stack: list[Span] = []
    for op, operand in code:
        if op == Op.CONSTANT:
            stack.append((np.array([operand], np.float64),) * 2)
        elif op == Op.OBJECTIVE:
            stack.append((low[:, int(operand)], high[:, int(operand)]))
        else:
            inputs = [stack.pop() for _ in range(arity(op))][::-1]
            least, most = (_unary, _binary, _choice)[len(inputs) - 1](op, *inputs)
            stack.append((np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)))
    return np.broadcast_to(stack[0][0], len(low)), np.broadcast_to(stack[0][1], len(low))


def _at(op: Op, *inputs: np.ndarray) -> np.ndarray:
    code = [*((Op.OBJECTIVE, float(i)) for i in range(len(inputs))), (op, 0.0)]
    return run(code, np.column_stack(np.broadcast_arrays(*inputs)))


def _has_zero(a: Span) -> np.ndarray:
    return (a[0] <= 0) & (a[1] >= 0)


def _is_zero(a: Span) -> np.ndarray:
    return (a[0] == 0) & (a[1] == 0)


def _unary(op: Op, a: Span) -> Span:
    if op == Op.NEGATE:
        return -a[1], -a[0]
    if op == Op.NOT:
        return 1.0 * _is_zero(a), 1.0 * _has_zero(a)
    if op == Op.ABS:
        return np.where(_has_zero(a), 0, np.minimum(abs(a[0]), abs(a[1]))), np.maximum(abs(a[0]), abs(a[1]))
    return _at(op, np.where(_has_zero(a) & (op in (Op.SQRT, Op.LOG)), 0, a[0])), _at(op, a[1])


def _choice(_: Op, test: Span, yes: Span, no: Span) -> Span:
    def end(either: np.ndarray, side: int) -> np.ndarray:
        return np.where(_is_zero(test), no[side], np.where(_has_zero(test), either, yes[side]))

    return end(np.minimum(yes[0], no[0]), 0), end(np.maximum(yes[1], no[1]), 1)


def _binary(op: Op, a: Span, b: Span) -> Span:
    if op in (Op.ADD, Op.MIN, Op.MAX):
        return _at(op, a[0], b[0]), _at(op, a[1], b[1])
    if op == Op.SUBTRACT:
        return _at(op, a[0], b[1]), _at(op, a[1], b[0])
    if op in (Op.LESS, Op.LESS_EQUAL):
        return _at(op, a[1], b[0]), _at(op, a[0], b[1])
    if op == Op.EQUAL:
        return 1.0 * ((a[0] == b[1]) & (a[1] == b[0])), 1.0 * ((a[0] <= b[1]) & (a[1] >= b[0]))
    if op == Op.AND:
        return _choice(op, a, b, (np.zeros(1), np.zeros(1)))
    if op == Op.OR:
        return _choice(op, a, a, b)
    if op == Op.MODULO:
        turns = _binary(Op.FLOOR_DIVIDE, a, b)
        unbroken = (b[0] == b[1]) & (turns[0] == turns[1])
        return (
            np.where(unbroken, _at(op, a[0], b[0]), np.minimum(b[0], 0)),
            np.where(unbroken, _at(op, a[1], b[0]), np.maximum(b[1], 0)),
        )
    if op == Op.POWER:
        return _power(a, b)
    return _over([*a], op, b, unknown=_has_zero(b) & (op != Op.MULTIPLY))


def _power(a: Span, b: Span) -> Span:
    is_fixed = b[0] == b[1]
    low = np.where(_has_zero(a) & is_fixed & (b[0] != np.floor(b[0])), 0, a[0])  # a root has no value below 0
    unknown = (low < 0) & (~is_fixed | (_has_zero(a) & (b[0] < 0)))
    return _over([low, a[1], np.clip(0, low, a[1])], Op.POWER, b, unknown)


def _over(points: list[np.ndarray], op: Op, b: Span, unknown: np.ndarray) -> Span:
    """For an operation whose extremes lie at these points of its first input, and at the ends of its second."""
    corners = [_at(op, *corner) for corner in itertools.product(points, b[: 1 if np.array_equal(*b) else 2])]
    return np.where(unknown, np.nan, np.min(corners, axis=0)), np.where(unknown, np.nan, np.max(corners, axis=0))
