"""The one grammar for naming environments and agents: `name` or `name(option=literal, ...)`. Parsed, never run."""

import ast
import re
from dataclasses import dataclass, field
from typing import Any

from .errors import InputError

MAX_LENGTH, MAX_LABEL = 100_000, 200
_FILE = re.compile(r".*?(\.py:[\w.]+|\.(?:csv|tsv|txt|xls[xm]?|ods|npz))(?=\s*(\(.*)?$)", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Spec:
    name: str
    options: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{self.name}({options})" if options else self.name


def parse_spec(text: str) -> Spec:
    text = text.strip()
    if len(text) > MAX_LENGTH:
        raise InputError(f"A spec may have at most {MAX_LENGTH:,} characters; this one has {len(text):,}.")
    file = _FILE.match(text)  # a path may itself hold brackets
    name = file.group() if file else text.partition("(")[0]
    arguments = text[len(name) :].strip()
    if not name.strip():
        raise _malformed(text, "it has no name")
    if not arguments:
        return Spec(name.strip())
    try:
        node = ast.parse(f"f{arguments}", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise _malformed(text, getattr(error, "msg", "it is nested too deeply")) from None
    if not isinstance(node, ast.Call) or not isinstance(node.func, ast.Name) or node.args:
        raise _malformed(text, "each option needs a name")
    options = {}
    for keyword in node.keywords:
        if keyword.arg is None or keyword.arg in options:
            raise _malformed(text, "each option needs a name of its own")
        try:
            options[keyword.arg] = ast.literal_eval(keyword.value)
        except (ValueError, TypeError, RecursionError):
            cause = f"'{keyword.arg}' must be a literal: a number, quoted text, True, False, None or a tuple"
            raise _malformed(text, cause) from None
    return Spec(name.strip(), options)


def split_label(text: str) -> tuple[str, str | None]:
    """An agent's `SPEC as LABEL`. Paths and quoted options may hold " as " too, so the spec must be complete."""
    if len(text) > MAX_LENGTH or _is_complete(text):
        return text, None
    for word in reversed(list(re.finditer(r"\sas(?=\s|$)", text))[-20:]):
        spec, label = text[: word.start()], text[word.end() :].strip()
        if _is_complete(spec):
            if not label or len(label) > MAX_LABEL or not label.isprintable():
                raise InputError(
                    f"The label after 'as' must be one line of 1 to {MAX_LABEL} characters; got {label[:250]!r}."
                )
            return spec.strip(), label
    return text, None


def _is_complete(text: str) -> bool:
    try:
        name = parse_spec(text).name
    except InputError:
        return False
    return len(name.split()) == 1 or re.search(r"\.py:[\w.]+$", name, re.IGNORECASE) is not None


def _malformed(text: str, cause: str) -> InputError:
    return InputError(f"Cannot read the spec '{text[:200]}': {cause}. Write name or name(option=value, ...).")
