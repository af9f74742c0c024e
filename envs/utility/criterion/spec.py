"""Reads a criterion's spec, such as `cvar(0.2)`."""

import ast
from typing import Any

from ....core.errors import InputError, suggestion
from .base import MEAN, Criterion, Mean
from .cvar import Cvar, MeanCvar
from .quantile import Quantile

CRITERIA: dict[str, type[Criterion]] = {kind.name: kind for kind in (Mean, Cvar, MeanCvar, Quantile)}


def parse_criterion(text: Any) -> Criterion:
    if text is None or isinstance(text, Criterion):
        return text or MEAN
    forms = f"Write {', '.join(kind.example for kind in CRITERIA.values())} or cvar(0.2, threshold=14)."
    name, bracket, rest = str(text).strip().partition("(")
    name = name.strip().lower()
    if name not in CRITERIA:
        raise InputError(f"Unknown criterion {str(text)[:100]!r}.{suggestion(name, CRITERIA)} {forms}")
    try:
        call = ast.parse(f"criterion({rest if bracket else ')'}"[:1000], mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
            raise ValueError
        keywords = {keyword.arg or "": ast.literal_eval(keyword.value) for keyword in call.keywords}
        return CRITERIA[name].checked(*map(ast.literal_eval, call.args), **keywords)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the criterion {text[:100]!r}. {forms}") from None
