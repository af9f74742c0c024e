"""The shallow digest, which was all of a fingerprint in format 1.

It misses some changes, so it serves only to open those studies. It can be computed from the code alone, not from a
deeper digest, so every fingerprint of users' code begins with it.
"""

import functools
import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

from ..usercode import digest


def shallow_digest(thing: Any) -> str:
    return digest(*_parts(thing, getattr(thing, "__module__", None), set()))


def _parts(thing: Any, home: str | None, seen: set[int]) -> Iterator[str]:
    if isinstance(thing, int | float | str | bytes | None):
        yield repr(thing)
    elif hasattr(thing, "tolist") and not inspect.isclass(thing):
        yield repr(thing.tolist())
    elif id(thing) not in seen:
        seen.add(id(thing))
        for inner in _contents(thing, home):
            yield from _parts(inner, home, seen)


def _contents(thing: Any, home: str | None) -> list[Any]:
    if isinstance(thing, CodeType):
        return [thing.co_code, *thing.co_consts, *thing.co_names]
    if isinstance(thing, tuple | list):
        return list(thing)
    if isinstance(thing, dict):
        return [*thing, *thing.values()]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if getattr(thing, "__module__", None) != home:
        return []
    if inspect.isfunction(thing):
        used = inspect.getclosurevars(thing)
        outer = {**used.globals, **used.nonlocals}
        return [thing.__code__, thing.__defaults__, *(outer[name] for name in sorted(outer))]
    if inspect.isclass(thing):
        own = {name: value for name, value in vars(thing).items() if callable(value) or name[0] != "_"}
        return [*thing.__bases__, *(own[name] for name in sorted(own))]
    return [type(thing), *getattr(thing, "__dict__", {}).values()]
