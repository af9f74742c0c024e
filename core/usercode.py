"""Finding the user's own classes and functions by `file.py:name` or `module:name`, and explaining their errors."""

import errno
import hashlib
import importlib
import linecache
import os
import re
import sys
import tokenize
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from . import modules
from .errors import BudgetExceeded, InputError, unknown

SOURCES: dict[str, str] = {}  # path -> text of each file loaded, for workers that cannot see it
_REFERENCE = re.compile(r"(.+\.py|[^\W\d][\w.]*):([^\W\d][\w.]*)", re.DOTALL)
OUR_FOLDERS = [Path(__file__).parent.parent / name for name in ("core", "envs", "agents", "trainers", "experiments")]
_NOT_THEIRS = (*(f"{folder}{os.sep}" for folder in OUR_FOLDERS), "<frozen")


def is_reference(text: str) -> bool:
    return _REFERENCE.fullmatch(text) is not None


def load(reference: str) -> Any:
    where, _, name = reference.rpartition(":")
    with blamed(f"Loading {where}"), modules.importing():
        modules.look_in(str(Path(where).expanduser().resolve().parent) if where.endswith(".py") else os.getcwd())
        if modules.forget_if_changed():
            SOURCES.clear()
        found = _load_file(where) if where.endswith(".py") else _import(where)
    for part in name.split("."):
        if not hasattr(found, part):
            public = [key for key, value in vars(found).items() if key[0] != "_" and callable(value)]
            raise unknown(f"name in {where}:", part, public)
        found = getattr(found, part)
    return found


def _import(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"There is no module '{name}'. Install it, or name a file: path/to/file.py:Name.") from None


def _load_file(where: str) -> ModuleType:
    path = Path(where).expanduser().resolve()
    if not path.is_file():
        raise InputError(f"There is no file '{where}' (looked for {path}).")
    with tokenize.open(path) as file:
        return run_source(str(path), file.read())


def run_source(path: str, source: str) -> ModuleType:
    """The module for a user's file, run once per text. Its name is the same in every process, so pickles travel."""
    name = f"esrlab_user_{digest(path)}"
    if SOURCES.get(path) != source:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
        modules.look_in(os.path.dirname(path))  # for the files beside it
        SOURCES.pop(path, None)
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        SOURCES[path] = source
    return sys.modules[name]


def reference_to(thing: Any) -> str | None:
    """A reference that `load` resolves to `thing` from any folder. None for lambdas and for scripts' own code."""
    module, name = sys.modules.get(getattr(thing, "__module__", "")), getattr(thing, "__qualname__", "<")
    if module is None or module.__name__ == "__main__" or "<" in name:
        return None
    path = getattr(module, "__file__", None) or ""
    return f"{path if path in SOURCES else module.__name__}:{name}"


def digest(*parts: str | bytes) -> str:
    return hashlib.sha256(b"\0".join(p.encode() if isinstance(p, str) else p for p in parts)).hexdigest()[:16]


def explain(error: BaseException) -> str:
    """Our own message for bad input. For anything else the traceback, cut to the user's frames if it has any."""
    if isinstance(error, InputError | BudgetExceeded):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS):
        return f"Cannot write: {error.strerror}. Make room, then run the same command again; finished work is kept."
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not frame.filename.startswith(_NOT_THEIRS)]
    shown = theirs if theirs or isinstance(error, SyntaxError) else frames
    lines = [*traceback.format_list(shown), *traceback.format_exception_only(error)]
    return "Traceback (most recent call last):\n" + "".join(lines).rstrip()


@contextmanager
def blamed(doing: str) -> Iterator[None]:
    """Report an exception from the user's code as bad input, with their traceback."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{doing} failed.\n{explain(error)}") from error
