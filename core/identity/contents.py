"""The digest of a user's class, function or object: the source that bears on it, and the values that it now holds.

The source cannot miss an edit. The values add what no source shows: closures, arguments, and data read from files.
A script's own top level is left out, as it also holds the call that runs the study.
"""

import dataclasses
import dis
import functools
import inspect
import random
import sys
import zlib
from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium
import numpy as np

from .. import modules
from ..usercode import SOURCES, digest
from .source import function_digest, module_digests, nested

_ATOMS = {type(None), bool, int, float, complex, str, bytes, range}
_GENERATORS = np.random.Generator | np.random.RandomState | random.Random
# Objects of these packages are no settings, and change from process to process.
_MACHINERY = {"logging", "threading", "_thread", "io", "_io", "os", "socket", "queue", "multiprocessing", "_abc"}
_MACHINERY |= {"typing", "weakref", "pygame", "matplotlib", "tensorboard", "tqdm", "rich", "itertools"}
MAX_DEPTH = 40


def code_digest(thing: Any, held_by: type | None = None) -> str:
    """`held_by` is the class that it is an attribute of, whose package then counts in place of its own."""
    home = sys.modules.get(getattr(thing, "__module__", None) or "")
    if (
        not (isinstance(thing, type | FunctionType) and getattr(home, "__file__", None) in SOURCES)
        or "<" in thing.__qualname__
    ):
        return _Walk(thing, held_by).result()
    known = vars(home).setdefault(
        "__digests__", {}
    )  # a file that we ran counts as it was then, whatever it has cached since
    return known.get(thing) or known.setdefault(thing, _Walk(thing).result())


class _Walk:
    def __init__(self, root: Any, held_by: type | None = None) -> None:
        self.root, self.depth = root, 0
        self.home = str(getattr(held_by or root, "__module__", None)).partition(".")[0]
        self.seen: dict[int, tuple[Any, str]] = {}
        self.wanted: dict[str, set[str]] = {}  # by module: the names whose source counts

    def result(self) -> str:
        return digest(self.of(self.root), *module_digests(self.wanted, self.is_own))

    def is_own(self, module: str, path: str | None = None) -> bool:
        """An installed package counts only if the thing itself comes from it."""
        top = module.partition(".")[0]
        path = getattr(sys.modules.get(module), "__file__", None) or "" if path is None else path
        if (
            not top
            or modules.is_library(top)
            or (top in sys.stdlib_module_names and (not path or modules.is_installed(path)))
        ):
            return False
        return top == self.home or not modules.is_installed(path)

    def of(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return repr(value)
        if id(value) not in self.seen and self.depth < MAX_DEPTH:
            self.seen[id(value)], self.depth = (value, "itself"), self.depth + 1
            self.seen[id(value)], self.depth = (value, digest(*self.parts(value))), self.depth - 1
        return self.seen.get(id(value), (None, "deep"))[1]

    def each(self, values: Iterable[Any]) -> list[str]:
        return [self.of(value) for value in values]

    def named(self, values: Mapping[Any, Any]) -> list[str]:
        return sorted(f"{self.of(name)}={self.of(value)}" for name, value in list(values.items()))

    def parts(self, value: Any) -> list[Any]:
        kind, torch = type(value), sys.modules.get("torch")
        if torch and isinstance(value, torch.Tensor):
            value = value.detach().cpu().double().numpy()
        if isinstance(value, np.ndarray | np.generic):
            return (
                [self.of(value.tolist())]
                if value.dtype.hasobject
                else [
                    value.dtype.str,
                    str(value.shape),
                    str(checksum(value)) if value.nbytes > 2**20 else value.tobytes(),
                ]
            )
        if isinstance(value, list | tuple | deque):
            return self.each(value)
        if isinstance(value, set | frozenset):
            return sorted(self.each(value))
        if isinstance(value, dict):
            return self.named(value)
        if isinstance(value, FunctionType):
            return self.function(value)
        if isinstance(value, type):
            return self.kind(value)
        if isinstance(value, ModuleType | PurePath):
            return [value.name if isinstance(value, PurePath) else value.__name__.rpartition(".")[2]]
        if isinstance(value, _GENERATORS) or modules.module_of(kind).partition(".")[0] in _MACHINERY:
            return [kind.__name__]
        return self.each(self.held_by(value))

    def held_by(self, value: Any) -> list[Any]:
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, staticmethod | classmethod):
            return [value.__func__]
        state = getattr(value, "__dict__", {})
        if self.is_own(modules.module_of(type(value))) or isinstance(value, gymnasium.Env | gymnasium.Space):
            slots = {name: getattr(value, name, None) for name in getattr(type(value), "__slots__", ())}
            held = {name: item for name, item in {**state, **slots}.items() if not isinstance(item, _GENERATORS | None)}
            return [type(value), held]
        if wrapped := [state[name] for name in ("__wrapped__", "py_func", "func") if name in state]:
            return wrapped[:1]
        try:
            reduced = value.__reduce_ex__(2)  # what the library itself takes for its state
        except Exception:
            return [type(value)]
        return [reduced] if isinstance(reduced, str) else [*reduced[:3], *(list(rest or ()) for rest in reduced[3:5])]

    def want(self, module: str, qualname: str) -> None:
        if module != "__main__" and "<" not in qualname:
            self.wanted.setdefault(module, set()).add(qualname.partition(".")[0])

    def function(self, function: FunctionType) -> list[str]:
        cells = [value for cell in function.__closure__ or () for value in _filling(cell)]
        module = function.__globals__.get("__name__") or "__main__"
        if not self.is_own(module):  # a decorator's wrapper holds the user's function
            return [function.__name__, *self.each(cell for cell in cells if callable(cell))]
        self.want(module, function.__code__.co_qualname)
        names = {name for code in nested(function.__code__) for name in code.co_names if not name.startswith("__")}
        used = {name: function.__globals__[name] for name in _globals_read(function) if name in function.__globals__}
        for name, value in list(used.items()):
            if isinstance(value, ModuleType) and self.is_own(value.__name__):
                used |= {f"{name}.{key}": vars(value)[key] for key in names & vars(value).keys()}
        settings = function.__defaults__, function.__kwdefaults__, vars(function), cells
        return [function_digest(function.__code__), *self.each(settings), *self.named(used)]

    def kind(self, cls: type) -> list[str]:
        if not self.is_own(modules.module_of(cls)):
            return [cls.__name__]
        self.want(cls.__module__, cls.__qualname__)
        is_made_up = dataclasses.is_dataclass(cls) or hasattr(cls, "_fields")  # its special methods are Python's work
        members = {
            name: member
            for name, member in vars(cls).items()
            if not name.startswith("__") or (inspect.isfunction(member) and not (is_made_up and _is_generated(member)))
        }
        return [*self.each(cls.__bases__), *self.named(members)]


def checksum(array: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)


def _filling(cell: CellType) -> list[Any]:
    try:
        return [cell.cell_contents]
    except ValueError:  # not yet assigned
        return []


def _globals_read(function: FunctionType) -> set[str]:
    reads = (each for code in nested(function.__code__) for each in dis.get_instructions(code))
    return {each.argval for each in reads if each.opname in ("LOAD_GLOBAL", "LOAD_NAME") and each.argval[:2] != "__"}


def _is_generated(function: FunctionType) -> bool:
    path = inspect.unwrap(function).__code__.co_filename
    return path == "<string>" or modules.is_installed(path)
