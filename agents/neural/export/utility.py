"""A utility's program in PyTorch, with the same decimal arithmetic and the same undefined values."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from ....core.native.decimals import _UNITS, ROUNDING
from ....envs.utility.program import Code, Op, arity
from .encoding import constant


class Decimals(nn.Module):
    """The functions of core/native/decimals.py. Without them 0.1 + 0.2 <= 0.3 would hold for the agent alone."""

    def __init__(self) -> None:
        super().__init__()
        # Neither format can read a float's exponent, so it is compared with each power of 2 at which the unit changes.
        exponents = np.flatnonzero(np.diff(_UNITS)) + 1
        self.steps, self.table = constant(2.0 ** (exponents - 1023)), constant(_UNITS[np.r_[0, exponents]])
        self.rounding, self.largest_quotient = constant(ROUNDING), constant(1e13)

    def units(self, x: Tensor) -> Tensor:
        return self.table.index_select(0, (x.abs()[:, None] >= self.steps).long().sum(1))

    def settle(self, x: Tensor) -> Tensor:
        units = self.units(x) / 100
        near = (x * units).round() / units
        return torch.where((units >= 1) & ((near - x).abs() <= self.rounding * x.abs()), near, x)

    def add(self, a: Tensor, b: Tensor) -> Tensor:
        units, smaller = self.units(torch.maximum(a.abs(), b.abs())), torch.minimum(a.abs(), b.abs())
        in_a, in_b, plain = (a * units).round(), (b * units).round(), a + b
        inexact = torch.where(smaller * units > 1000, self.settle(plain), plain)
        in_units = torch.where((in_a / units == a) & (in_b / units == b), (in_a + in_b) / units, inexact)
        return torch.where((b == 0) | (_is_whole(a) & _is_whole(b)), plain, in_units)

    def multiply(self, a: Tensor, b: Tensor) -> Tensor:
        plain = a * b
        return torch.where((a == 1) | _is_whole(plain), plain, self.settle(plain))

    def floor_divide(self, a: Tensor, b: Tensor) -> Tensor:
        return torch.where(_is_whole(a) & _is_whole(b), a / b, self.settle(a / b)).floor()

    def modulo(self, a: Tensor, b: Tensor) -> Tensor:
        size, plain = (a / b).abs(), a.fmod(b)
        plain = torch.where((plain != 0) & ((plain < 0) ^ (b < 0)), plain + b, plain)  # with the divisor's sign
        is_decimal = ~(_is_whole(a) & _is_whole(b)) & (size > 0) & (size < self.largest_quotient)
        return torch.where(is_decimal, self.add(a, -self.multiply(self.floor_divide(a, b), b)), plain)


def _is_whole(x: Tensor) -> Tensor:
    return x == x.floor()


class Paid(nn.Module):
    """u(accrued), from [batch, objectives] to [batch]. Where the utility is undefined, nothing has been paid yet."""

    def __init__(self, code: Code) -> None:
        super().__init__()
        self.code, self.operands = code, constant([operand for _, operand in code])
        self.decimals, self.nan, self.infinity = Decimals(), constant(math.nan), constant(math.inf)

    def forward(self, accrued: Tensor) -> Tensor:
        utility = self.attempt(accrued)
        return torch.where(utility.abs() < self.infinity, utility, torch.zeros_like(utility))

    def attempt(self, returns: Tensor) -> Tensor:
        """As `Program.attempt`: NaN or infinite where it is undefined."""
        stack: list[Tensor] = []
        for number, (op, operand) in enumerate(self.code):
            arguments = [stack.pop() for _ in range(arity(op))][::-1]
            if op == Op.CONSTANT:
                stack.append(self.operands[number].expand(returns.shape[0]))
            elif op == Op.OBJECTIVE:
                stack.append(returns[:, int(operand)])
            elif op == Op.IF:
                test, if_true, if_false = arguments
                stack.append(torch.where(test.isnan(), test, torch.where(test != 0, if_true, if_false)))
            else:
                stack.append(self.unary(op, *arguments) if len(arguments) == 1 else self.binary(op, *arguments))
        return stack[0]

    def unary(self, op: Op, x: Tensor) -> Tensor:
        if op == Op.NOT:
            return torch.where(x.isnan(), x, (x == 0).double())
        if op in (Op.SQRT, Op.EXP):
            return self.decimals.settle(x.sqrt() if op == Op.SQRT else x.exp())
        plain = {Op.NEGATE: x.neg, Op.ABS: x.abs, Op.LOG: x.log, Op.FLOOR: x.floor, Op.CEIL: x.ceil, Op.TANH: x.tanh}
        return plain[op]()

    def binary(self, op: Op, a: Tensor, b: Tensor) -> Tensor:
        decimals = self.decimals
        match op:
            case Op.ADD | Op.SUBTRACT:
                return decimals.add(a, b if op == Op.ADD else -b)
            case Op.MULTIPLY:
                return decimals.multiply(a, b)
            case Op.DIVIDE:
                return decimals.settle(a / b)
            case Op.FLOOR_DIVIDE:
                return decimals.floor_divide(a, b)
            case Op.MODULO:
                return decimals.modulo(a, b)
            case Op.POWER:
                return torch.where(b == 2, decimals.multiply(a, a), decimals.settle(a**b))
            case Op.AND:
                return torch.where((a == 0) | a.isnan(), a, b)
            case Op.OR:
                return torch.where(a == 0, b, a)
        # These would hide a NaN.
        compare = {Op.MIN: a.minimum, Op.MAX: a.maximum, Op.LESS: a.lt, Op.LESS_EQUAL: a.le, Op.EQUAL: a.eq}[op]
        return torch.where(a.isnan() | b.isnan(), self.nan, compare(b).double())
