"""The project's errors and its warning, and the phrases that their messages share."""

import difflib
import importlib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from types import ModuleType


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the fix."""


class BudgetExceeded(Exception):
    """An agent asked for more than `n_exec` executions before one real step."""


class EsrlabWarning(UserWarning):
    """The work goes on, but the user should know."""


def warn(message: str) -> None:
    warnings.warn(message, EsrlabWarning, stacklevel=2)


_objections: ContextVar[list[str] | None] = ContextVar("objections", default=None)


def object_to(message: str) -> None:
    """Refuse an input that an earlier release took. Within `tolerating` it returns, and the caller goes on."""
    objections = _objections.get()
    if objections is None:
        raise InputError(message)
    if message not in objections:
        objections.append(message)


def is_tolerating() -> bool:
    return _objections.get() is not None


@contextmanager
def tolerating(objections: list[str] | None = None) -> Iterator[list[str]]:
    """For a stored study, which must open though its inputs would now be refused. It gives the objections.

    They are added to `objections`, if that is given.
    """
    objections = [] if objections is None else objections
    token = _objections.set(objections)
    try:
        yield objections
    finally:
        _objections.reset(token)


def plain_warning(message: object) -> str:
    """Without the colour codes and the prefix that Gymnasium gives its own."""
    return re.sub(r"\x1b\[[\d;]*m", "", str(message)).removeprefix("WARN: ")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=1)
    return f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    known = list(known)
    choices = f"Choose from: {', '.join(known)}." if known else "There are none."
    return InputError(f"Unknown {kind} '{name}'.{suggestion(name, known)} {choices}")


def require_count(name: str, value: object, least: int = 1, most: int = 10**9) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most:,}; got {value!r}.")
    return int(value)


def install_hint(extra: str) -> str:
    return f'Install it from the esrlab checkout: pip install ".[{extra}]"'


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"This needs '{module}', from the extra esrlab[{extra}]. {install_hint(extra)}") from error
