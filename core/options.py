"""Options of agents and problems: typed class attributes with a default, a line of help, bounds and a search range."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ClassVar, Literal, Union, get_args, get_origin, get_type_hints

from .errors import InputError, suggestion, unknown


@dataclass(frozen=True)
class Option:
    default: Any
    help: str = ""
    least: float | None = None
    above: float | None = None
    most: float | None = None
    tune: tuple[float, float] | list[Any] | None = None
    log: bool = False
    kind: Any = Any

    def checked(self, label: str, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        try:
            return self._convert(self.kind, value)
        except (TypeError, OverflowError):
            limits = {"at least": self.least, "above": self.above, "at most": self.most}
            bounds = "".join(f", {words} {limit:,}" for words, limit in limits.items() if limit is not None)
            hint = suggestion(value, map(str, get_args(self.kind))) if isinstance(value, str) else ""
            raise InputError(f"{label} must be {_describe(self.kind)}{bounds}; got {value!r}.{hint}") from None

    def _convert(self, kind: Any, value: Any) -> Any:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin in (UnionType, Union) and len(arguments) == 2 and arguments[1] is NoneType:
            return None if value is None else self._convert(arguments[0], value)
        if origin is tuple and arguments[-1] is ...:
            items = value if isinstance(value, tuple | list) else (value,)
            return tuple(self._convert(arguments[0], item) for item in items)
        if kind in (int, float):
            if not self._is_allowed_number(value) or (kind is int and not isinstance(value, Integral)):
                raise TypeError
            return kind(value)
        if (origin is Literal and value not in arguments) or (kind in (bool, str) and not isinstance(value, kind)):
            raise TypeError
        return value

    def _is_allowed_number(self, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            return False
        too_low = (self.least is not None and value < self.least) or (self.above is not None and value <= self.above)
        return not too_low and (self.most is None or value <= self.most)


def _describe(kind: Any) -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Literal:
        return "one of " + ", ".join(map(repr, arguments))
    if origin is tuple:
        return f"a tuple, each item {_describe(arguments[0])}"
    if arguments:
        return f"None or {_describe(arguments[0])}"
    return {int: "a whole number", float: "a number", bool: "True or False", str: "text"}[kind]


def option(
    default: Any,
    help: str = "",
    *,
    least: float | None = None,
    above: float | None = None,
    most: float | None = None,
    tune: tuple[float, float] | list[Any] | None = None,
    log: bool = False,
) -> Any:
    """Declare an option: `depth: int = option(2, "How far to look.", least=1, tune=(1, 8))`.

    `tune` is what `esrlab tune` searches: a (low, high) range, on a log scale if `log`, or a list of choices.
    """
    return Option(default, help, least, above, most, tune, log)


def declared_options(cls: type) -> dict[str, Option]:
    """The options set as class attributes: `option(...)`, or an annotated name with a plain default."""
    try:
        hints = get_type_hints(cls)
    except NameError:  # an annotation names something imported only for type checkers
        hints = {}
    found: dict[str, Option] = {}
    for base in reversed(cls.__mro__):
        for name, value in vars(base).items():
            if isinstance(value, Option):
                found[name] = replace(value, kind=hints.get(name, Any))
            elif name in found:
                found[name] = replace(found[name], default=value)
            elif name in hints and name[0] != "_" and get_origin(hints[name]) is not ClassVar:
                found[name] = Option(value, kind=hints[name])
    return found


def constructor_options(cls: type) -> dict[str, Option]:
    """The options that an agent's `__init__` takes by name, after the task and the generator."""
    parameters = list(inspect.signature(cls).parameters.values())[2:]
    return {p.name: Option(p.default) for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def resolve(owner: str, options: Mapping[str, Option], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option's checked value, defaults filled in."""
    for name in given:
        if name not in options:
            raise unknown(f"option of {owner}:", name, options)
    return {
        name: declared.checked(f"Option '{name}' of {owner}", given[name]) if name in given else declared.default
        for name, declared in options.items()
    }
