"""Translates a utility expression into a postfix program. Only the forms listed here are accepted; nothing is run."""

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence

from ...core.errors import InputError, suggestion
from .program import Code, Op, arity

MAX_LENGTH = 10_000
MAX_DEPTH = 200

_OPERATORS = {
    ast.Add: Op.ADD,
    ast.Sub: Op.SUBTRACT,
    ast.Mult: Op.MULTIPLY,
    ast.Div: Op.DIVIDE,
    ast.FloorDiv: Op.FLOOR_DIVIDE,
    ast.Mod: Op.MODULO,
    ast.Pow: Op.POWER,
}
_UNARY = {op.name.lower(): op for op in (Op.ABS, Op.SQRT, Op.EXP, Op.LOG, Op.FLOOR, Op.CEIL, Op.TANH)}
_FOLDS = {"min": Op.MIN, "max": Op.MAX, "sum": Op.ADD, "prod": Op.MULTIPLY}
_RISK_MEASURES = {"cvar": "cvar", "avar": "cvar", "quantile": "quantile", "percentile": "quantile", "var": "quantile"}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_TYPOGRAPHY = str.maketrans({"−": "-", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">=", "²": "**2", "³": "**3"})
_CARET_OR_QUOTE = re.compile(r"""\^|"[^"]*"|'[^']*'""")


def identifier(objective: str) -> str:
    """How an objective is typed in an expression: 'Side effects' is side_effects."""
    return re.sub(r"\W+", "_", unicodedata.normalize("NFKC", objective)).strip("_").lower()


def written(objective: str) -> str:
    """How an objective is shown: one that has only a number is r[0], r[1] and so on."""
    return f"r[{objective}]" if objective.isdigit() else objective


def translate(
    text: str, objectives: Sequence[str], named: Iterable[str] = (), parameters: Mapping[str, float] = {}
) -> Code:
    translator = _Translator(text, objectives, list(named), parameters)
    code = translator.translate()
    for name in parameters.keys() - translator.used:
        raise translator.error(f"it does not have the parameter '{name}'.")
    return code


def is_linear(code: Code) -> bool:
    """Whether the program is a weighted sum of objectives plus a constant."""
    varies: list[bool] = []
    for op, _ in code:
        inputs = [varies.pop() for _ in range(arity(op))][::-1]
        scales = (op == Op.MULTIPLY and not all(inputs)) or (op == Op.DIVIDE and not inputs[1])
        if any(inputs) and not scales and op not in (Op.ADD, Op.SUBTRACT, Op.NEGATE):
            return False
        varies.append(op == Op.OBJECTIVE or any(inputs))
    return bool(code)


class _Translator:
    def __init__(self, text: str, objectives: Sequence[str], named: list[str], parameters: Mapping[str, float]) -> None:
        self.text, self.objectives, self.named = text, objectives, named
        self.names = [identifier(objective) for objective in objectives]
        self.code: Code = []
        self.parameters, self.used = parameters, set[str]()

    def translate(self) -> Code:
        if len(self.text) > MAX_LENGTH:
            raise self.error(f"it is longer than {MAX_LENGTH:,} characters. Use file.py:function.")
        text = " ".join(self.text.translate(_TYPOGRAPHY).split())
        text = _CARET_OR_QUOTE.sub(lambda found: "**" if found.group() == "^" else found.group(), text)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text, mode="eval")
        except (SyntaxError, ValueError) as error:
            cause = getattr(error, "msg", error)
            raise self.error(f"{cause}. Write it like min(r[0], 2 * r[1]). {self.vocabulary()}") from None
        except (RecursionError, MemoryError):
            raise self.too_deep() from None
        self.emit(tree.body, 0)
        return self.code

    def emit(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_DEPTH or len(self.code) > 10 * MAX_LENGTH:
            raise self.too_deep()
        match node:
            case ast.Constant(value=int() | float() as value):
                self.code.append((Op.CONSTANT, float(value) if abs(value) < 1e308 else math.inf))
            case ast.Name(id=name):
                self.code.append(self.lookup(name))
            case ast.Subscript(value=ast.Name(id="r" | "R"), slice=index):
                self.code.append((Op.OBJECTIVE, self.position(index)))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                self.emit(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub() | ast.Not() as op, operand=operand):
                self.apply(Op.NEGATE if isinstance(op, ast.USub) else Op.NOT, [operand], depth)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                self.apply(_OPERATORS[type(op)], [left, right], depth)
            case ast.BoolOp(op=op, values=values):
                self.fold(Op.AND if isinstance(op, ast.And) else Op.OR, values, depth)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                self.apply(Op.IF, [test, body, orelse], depth)
            case ast.Compare():
                self.comparison(node, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments) if (
                not node.keywords or name.lower() in _RISK_MEASURES
            ):
                self.function(name.lower(), arguments, depth)
            case _:
                raise self.forbidden(node)

    def apply(self, op: Op, operands: Sequence[ast.expr], depth: int) -> None:
        for operand in operands:
            self.emit(operand, depth + 1)
        self.code.append((op, 0))

    def fold(self, op: Op, operands: Sequence[ast.expr], depth: int) -> None:
        self.emit(operands[0], depth + 1)
        for operand in operands[1:]:
            self.apply(op, [operand], depth)

    def comparison(self, node: ast.Compare, depth: int) -> None:
        terms = [node.left, *node.comparators]
        for i, op in enumerate(node.ops):
            if isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot):
                raise self.forbidden(node)
            pair = [terms[i + 1], terms[i]] if isinstance(op, ast.Gt | ast.GtE) else terms[i : i + 2]
            strict, equality = isinstance(op, ast.Lt | ast.Gt), isinstance(op, ast.Eq | ast.NotEq)
            self.apply(Op.LESS if strict else Op.EQUAL if equality else Op.LESS_EQUAL, pair, depth)
            if isinstance(op, ast.NotEq):
                self.code.append((Op.NOT, 0))
            if i:
                self.code.append((Op.AND, 0))

    def function(self, name: str, arguments: list[ast.expr], depth: int) -> None:
        if name in _UNARY and len(arguments) == 1:
            self.apply(_UNARY[name], arguments, depth)
        elif name in _FOLDS and arguments:
            match arguments:
                case [ast.Name(id="r" | "R")]:
                    arguments = [ast.Subscript(ast.Name("r"), ast.Constant(i)) for i in range(len(self.names))]
                case [ast.List(elts=[_, *_] as items) | ast.Tuple(elts=[_, *_] as items)]:
                    arguments = items
            self.fold(_FOLDS[name], arguments, depth)
        elif name in _RISK_MEASURES:
            raise self.error(
                f"{name} is a measure over many episodes, and a utility judges one. Give the utility of one return, "
                f'and add --criterion "{_RISK_MEASURES[name]}(0.2)", where 0.2 is the worst share of episodes.'
            )
        elif name in _UNARY | _FOLDS:
            raise self.error(f"{name} takes {'one argument' if name in _UNARY else 'one or more arguments'}.")
        else:
            known = _FOLDS | _UNARY
            raise self.error(f"there is no function '{name}'.{suggestion(name, known)} There are: {', '.join(known)}.")

    def lookup(self, name: str) -> tuple[Op, float]:
        if name in self.parameters:
            self.used.add(name)
            return Op.CONSTANT, self.parameters[name]
        if self.names.count(name.lower()) == 1:
            return Op.OBJECTIVE, self.names.index(name.lower())
        if name in ("r", "R") and len(self.names) == 1:
            return Op.OBJECTIVE, 0
        if name in _CONSTANTS:
            return Op.CONSTANT, _CONSTANTS[name]
        hint = suggestion(self.text, self.named) or suggestion(name, filter(str.isidentifier, self.names))
        raise self.error(f"'{name}' is not an objective.{hint} {self.vocabulary()}")

    def position(self, index: ast.expr) -> int:
        match index:
            case ast.Constant(value=str() as name) if name.lower() in (lower := [o.lower() for o in self.objectives]):
                return lower.index(name.lower())
            case ast.Constant(value=int() as i) if i < len(self.names):
                return i
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as i)) if 0 < i <= len(self.names):
                return len(self.names) - i
        raise self.error(f"r[{self.quote(index)}] is not an objective. {self.vocabulary()}")

    def vocabulary(self) -> str:
        terms = [
            f"{name} (r[{i}])" if name.isidentifier() and not keyword.iskeyword(name) else f"r[{i}]"
            for i, name in enumerate(self.names)
        ]
        named = f" Named utilities: {', '.join(self.named)}." if self.named else ""
        return f"The objectives are: {', '.join(terms)}.{named}"

    def quote(self, node: ast.expr) -> str:
        try:
            return ast.unparse(node)[:60]
        except RecursionError:
            raise self.too_deep() from None

    def forbidden(self, node: ast.expr) -> InputError:
        return self.error(
            f"'{self.quote(node)}' is not allowed. Use numbers, objectives, arithmetic, comparisons, 'a if c else b' "
            f"and the functions {', '.join(_FOLDS | _UNARY)}; or file.py:function."
        )

    def too_deep(self) -> InputError:
        return self.error(f"it is nested more than {MAX_DEPTH} deep, or is too large. Use file.py:function.")

    def error(self, cause: str) -> InputError:
        shown = self.text if len(self.text) <= 120 else self.text[:120] + "..."
        return InputError(f"Cannot use the utility '{shown}': {cause}")
