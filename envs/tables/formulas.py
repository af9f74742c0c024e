"""Calculates a spreadsheet's formula, if it keeps to arithmetic, references and a few functions.

Wherever spreadsheets would convert a value or give an error, this gives up instead.
"""

import math
import operator
from collections.abc import Callable
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError

from .xlsx import Value

Term = Callable[[], Any]  # gives a value, or a reference's `Block`; it is called only if it is needed
Block = list[list[Value]]  # by row


class Incalculable(Exception):
    """The formula is beyond what is calculated here."""


def calculate(text: str, look_up: Callable[[str], Block]) -> Value:
    """`look_up` gives the cells of a reference or a defined name."""
    try:
        value = _single(_Parser(text, look_up).whole()())
    except (ArithmeticError, ValueError, TypeError, IndexError, RecursionError, TokenizerError):
        raise Incalculable from None
    if isinstance(value, float) and not math.isfinite(value):
        raise Incalculable
    return 0 if value is None else value


def _single(value: Any) -> Value:
    if isinstance(value, list):
        ((value,),) = value
    if not isinstance(value, int | float | str | None):  # an error, or a date that is not stored as a number
        raise Incalculable
    return value


def _number(value: Any) -> float:
    value = _single(value)
    if not isinstance(value, int | float | None):
        raise Incalculable
    return float(value or 0)


def _digits(value: Any) -> str:
    """A spreadsheet shows and compares 15."""
    return f"{_number(value):.15g}"


def _text(value: Any) -> str:
    value = _single(value)
    if isinstance(value, str | None):
        return value or ""
    if isinstance(value, bool) or not _digits(value).lstrip("-").isdecimal():  # the rest depends on the locale
        raise Incalculable
    return _digits(value)


def _add(left: float, right: float) -> float:
    """Spreadsheets take what is left of a cancellation, such as 1 - 0.9 - 0.1, for 0."""
    total = left + right
    return 0.0 if abs(total) < 1e-15 * abs(left) else total


def _power(base: float, exponent: float) -> float:
    if base == exponent == 0:
        raise Incalculable
    return math.pow(base, exponent)


def _round(number: float, places: float) -> float:
    return float(Decimal(_digits(number)).quantize(Decimal(1).scaleb(-int(places)), ROUND_HALF_UP))


def _of_numbers(function: Callable[..., float]) -> Callable[..., float]:
    return lambda *values: function(*map(_number, values))


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[[Any, Any], bool]:
    def compared(*pair: Any) -> bool:
        left, right = map(_single, pair)
        if isinstance(left, str) and isinstance(right, str) and compare in (operator.eq, operator.ne):
            if left != right and left.casefold() == right.casefold():  # programs differ on whether case counts
                raise Incalculable
            return compare(left, right)
        if isinstance(left, bool) != isinstance(right, bool):
            raise Incalculable
        return compare(float(_digits(left)), float(_digits(right)))

    return compared


def _aggregate(function: Callable[[list[float]], float]) -> Callable[..., float]:
    """In a reference, text and empty cells are passed over."""

    def aggregated(*arguments: Any) -> float:
        numbers = []
        for argument in arguments:
            if not isinstance(argument, list):
                numbers.append(_number(argument))
                continue
            cells = [cell for row in argument for cell in row if not isinstance(cell, str | None)]
            if any(isinstance(cell, bool) for cell in cells):  # some programs count them
                raise Incalculable
            numbers += map(_number, cells)
        return function(numbers)

    return aggregated


_OPERATORS: list[dict[str, Callable[[Any, Any], Any]]] = [  # from the loosest; each groups from the left
    {
        "=": _comparison(operator.eq),
        "<>": _comparison(operator.ne),
        "<": _comparison(operator.lt),
        "<=": _comparison(operator.le),
        ">": _comparison(operator.gt),
        ">=": _comparison(operator.ge),
    },
    {"&": lambda left, right: _text(left) + _text(right)},
    {"+": _of_numbers(_add), "-": _of_numbers(lambda left, right: _add(left, -right))},
    {"*": _of_numbers(operator.mul), "/": _of_numbers(operator.truediv)},
    {"^": _of_numbers(_power)},
]
FUNCTIONS: dict[str, Callable[..., Any]] = {  # and IF, which leaves one of its arguments alone
    "SUM": _aggregate(math.fsum),
    "PRODUCT": _aggregate(lambda numbers: math.prod(numbers) if numbers else 0),
    "AVERAGE": _aggregate(lambda numbers: math.fsum(numbers) / len(numbers)),
    "MIN": _aggregate(lambda numbers: min(numbers, default=0)),
    "MAX": _aggregate(lambda numbers: max(numbers, default=0)),
    "ABS": _of_numbers(abs),
    "SQRT": _of_numbers(math.sqrt),
    "EXP": _of_numbers(math.exp),
    "LN": _of_numbers(lambda number: math.log(number)),
    "POWER": _of_numbers(_power),
    "ROUND": _of_numbers(_round),
    "TRUE": lambda: True,
    "FALSE": lambda: False,
}
MAX_TEXT = 32_767  # characters in a cell


def _applied(function: Callable[..., Any], *terms: Term) -> Term:
    def term() -> Any:
        value = function(*(each() for each in terms))
        if isinstance(value, str) and len(value) > MAX_TEXT:
            raise Incalculable
        return value

    return term


def _choice(condition: Term, then: Term, otherwise: Term = lambda: False) -> Term:
    return lambda: then() if _number(condition()) else otherwise()


class _Parser:
    def __init__(self, text: str, look_up: Callable[[str], Block]) -> None:
        tokens = Tokenizer("=" + text.removeprefix("=")).items
        self.tokens = [token for token in reversed(tokens) if token.type != Token.WSPACE]  # the next is the last
        self.look_up = look_up

    def whole(self) -> Term:
        term = self.expression()
        if self.tokens:
            raise Incalculable
        return term

    def take(self, kind: str, *values: str) -> str | None:
        """The next token's text, if it is one of these."""
        if self.tokens and self.tokens[-1].type == kind and self.tokens[-1].value in values:
            return self.tokens.pop().value
        return None

    def expression(self, level: int = 0) -> Term:
        if level == len(_OPERATORS):
            return self.signed()
        term = self.expression(level + 1)
        while symbol := self.take(Token.OP_IN, *_OPERATORS[level]):
            term = _applied(_OPERATORS[level][symbol], term, self.expression(level + 1))
        return term

    def signed(self) -> Term:
        """A sign binds more tightly than a power: -2^2 is 4."""
        if sign := self.take(Token.OP_PRE, "+", "-"):
            return self.signed() if sign == "+" else _applied(lambda value: 0 - _number(value), self.signed())
        term = self.operand()
        while self.take(Token.OP_POST, "%"):
            term = _applied(lambda value: _number(value) / 100, term)
        return term

    def operand(self) -> Term:
        token = self.tokens.pop()
        match token.type, token.subtype:
            case Token.OPERAND, Token.NUMBER:
                return lambda: float(token.value)
            case Token.OPERAND, Token.TEXT:
                return lambda: token.value[1:-1].replace('""', '"')
            case Token.OPERAND, Token.LOGICAL:
                return lambda: token.value == "TRUE"
            case Token.OPERAND, Token.RANGE:
                return lambda: self.look_up(token.value)
            case Token.FUNC, Token.OPEN:
                return self.call(token.value.removesuffix("(").upper())
            case Token.PAREN, Token.OPEN:
                term = self.expression()
                if self.take(Token.PAREN, ")"):
                    return term
        raise Incalculable

    def call(self, name: str) -> Term:
        arguments: list[Term] = []
        while not self.take(Token.FUNC, ")"):
            if arguments and not self.take(Token.SEP, ","):
                raise Incalculable
            arguments.append(self.expression())
        if name == "IF":
            return _choice(*arguments)
        if name not in FUNCTIONS:
            raise Incalculable
        return _applied(FUNCTIONS[name], *arguments)
