"""A utility as compiled code sees it: a postfix program for a small stack machine, or a call back to Python.

An expression is data for this machine, so a new expression compiles nothing. Its arithmetic is that of decimals.
"""

import math
from enum import IntEnum

import numpy as np

from ...core.native.compiled import entry, inline_kernel, kernel
from ...core.native.containers import copy_into
from ...core.native.decimals import add, floor_divide, modulo, multiply, settle
from ...core.native.structs import Callback, Floats, Ints, Struct, call, struct


class Op(IntEnum):
    """In order: pushes, the one ternary operation, unary operations, binary operations."""

    CONSTANT, OBJECTIVE, IF = range(3)
    NEGATE, NOT, ABS, SQRT, EXP, LOG, FLOOR, CEIL, TANH = range(3, 12)
    ADD, SUBTRACT, MULTIPLY, DIVIDE, FLOOR_DIVIDE, MODULO, POWER = range(12, 19)
    MIN, MAX, LESS, LESS_EQUAL, EQUAL, AND, OR = range(19, 26)


COMPARISONS = Op.IF, Op.NOT, Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.AND, Op.OR
JUMPS = *COMPARISONS, Op.FLOOR, Op.CEIL, Op.FLOOR_DIVIDE, Op.MODULO
Code = list[tuple[Op, float]]


def arity(op: Op) -> int:
    return 0 if op <= Op.OBJECTIVE else 3 if op == Op.IF else 2 if op >= Op.ADD else 1


@kernel
def _unary(op: int, x: float) -> float:
    if op == Op.NEGATE:
        return -x
    if op == Op.NOT:
        return x if math.isnan(x) else 1.0 * (x == 0)
    if op == Op.ABS:
        return abs(x)
    if op == Op.SQRT:
        return settle(np.sqrt(x))
    if op == Op.EXP:
        return settle(np.exp(x))
    if op == Op.LOG:
        return np.log(x)
    if op == Op.FLOOR:
        return np.floor(x)
    return np.ceil(x) if op == Op.CEIL else np.tanh(x)


@inline_kernel
def _binary(op: int, a: float, b: float) -> float:
    if op == Op.ADD:
        return add(a, b)
    if op == Op.SUBTRACT:
        return add(a, -b)
    if op == Op.MULTIPLY:
        return multiply(a, b)
    if op == Op.DIVIDE:
        return settle(a / b)
    if op == Op.FLOOR_DIVIDE:
        return floor_divide(a, b)
    if op == Op.MODULO:
        return modulo(a, b)
    if op == Op.POWER:
        return multiply(a, a) if b == 2 else settle(a**b)
    if op == Op.AND:
        return a if a == 0 or math.isnan(a) else b
    if op == Op.OR:
        return b if a == 0 else a
    if math.isnan(a) or math.isnan(b):  # min, max and comparisons would hide it
        return np.nan
    if op == Op.MIN:
        return min(a, b)
    if op == Op.MAX:
        return max(a, b)
    return 1.0 * (a < b if op == Op.LESS else a <= b if op == Op.LESS_EQUAL else a == b)


@struct
class Program(Struct):
    ops: Ints  # empty for a Python function
    operands: Floats
    stack: Floats
    argument: Floats  # the return that the callbacks read
    python: Callback  # its argument says whether to forgive an exception
    reject: Callback

    def __init__(self, code: Code, objectives: int, python: Callback, reject: Callback) -> None:
        super().__init__(ops=[op for op, _ in code], operands=[operand for _, operand in code])
        self.stack, self.argument, self.python, self.reject = np.zeros(len(code)), np.zeros(objectives), python, reject

    @kernel
    def attempt(self, returns: np.ndarray) -> float:
        """The utility of a return that may never occur: NaN or infinite where it is undefined."""
        if len(self.ops) == 0:
            copy_into(self.argument, returns)
            return call(self.python, 1)
        stack, top = self.stack, -1
        for i in range(len(self.ops)):
            op = self.ops[i]
            if op <= Op.OBJECTIVE:
                top += 1
                stack[top] = self.operands[i] if op == Op.CONSTANT else returns[int(self.operands[i])]
            elif op >= Op.ADD:
                top -= 1
                stack[top] = _binary(op, stack[top], stack[top + 1])
            elif op == Op.IF:
                top -= 2
                if not math.isnan(stack[top]):
                    stack[top] = stack[top + 1] if stack[top] != 0 else stack[top + 2]
            else:
                stack[top] = _unary(op, stack[top])
        return stack[0]

    @entry
    def evaluate(self, returns: np.ndarray) -> float:
        """The utility of a return that did occur. An undefined one is an error."""
        copy_into(self.argument, returns)
        value = self.attempt(returns) if len(self.ops) else call(self.python, 0)
        if not math.isfinite(value):
            call(self.reject, int(math.isnan(value)))
        return value

    @entry
    def fill(self, returns: np.ndarray, utilities: np.ndarray, forgive: bool) -> None:
        for row in range(len(returns)):
            utilities[row] = self.attempt(returns[row]) if forgive else self.evaluate(returns[row])


def run(code: Code, inputs: np.ndarray) -> np.ndarray:
    """An expression's value for each row: NaN or infinite where it is undefined."""
    values = np.empty(len(inputs))
    Program(code, inputs.shape[1], float, float).fill(np.array(inputs, np.float64, order="C"), values, True)
    return values
