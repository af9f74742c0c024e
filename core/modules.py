"""Imports users' own modules from text that is kept, so that every process runs the same code, and never old code."""

import functools
import importlib.util
import os
import sys
import sysconfig
import time
import tokenize
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

_LIBRARIES = {"esrlab", "gymnasium", "mo_gymnasium", "numpy", "scipy", "numba", "torch"}
_STARTED = time.time()
_FOLDERS: list[str] = []  # that we put on the import path


def is_library(module: str) -> bool:
    """Whether it is one that esrlab itself stands on, and so never counts as the user's code."""
    return module.partition(".")[0] in _LIBRARIES


@functools.cache
def is_installed(path: str) -> bool:
    packages = any(f"{os.sep}{folder}{os.sep}" in path for folder in ("site-packages", "dist-packages"))
    return packages or path.startswith(sysconfig.get_path("stdlib") + os.sep)


def read_source(path: str) -> str | None:
    try:
        with tokenize.open(path) as file:
            return file.read()
    except (OSError, SyntaxError, UnicodeError):
        return None


class _TextLoader(SourceFileLoader):
    """It passes by Python's cache of bytecode, which misses an edit that keeps a file's size and second."""

    def __init__(self, name: str, path: str, text: str) -> None:
        super().__init__(name, path)
        self.text = text

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self.text, self.path, "exec", dont_inherit=True)


class _Finder:
    def __init__(self, given: Mapping[str, tuple[str, str]]) -> None:
        self.given = given

    def find_spec(self, name: str, *where: Any) -> ModuleSpec | None:
        if name in self.given:
            path, text = self.given[name]
            return importlib.util.spec_from_file_location(name, path, loader=_TextLoader(name, path, text))
        if is_library(name) or name.partition(".")[0] in sys.stdlib_module_names:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _Finder))
        spec = next(filter(None, (finder.find_spec(name, *where) for finder in others)), None)
        if spec and type(spec.loader) is SourceFileLoader and not is_installed(path := spec.loader.path):
            source = read_source(path)
            spec.loader = spec.loader if source is None else _TextLoader(name, path, source)
        return spec


@contextmanager
def importing(given: Mapping[str, tuple[str, str]] | None = None) -> Iterator[None]:
    """Within this, users' modules keep their text. Those `given`, as `kept()` gives them, need no file."""
    sys.meta_path.insert(0, finder := _Finder(given or {}))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def kept() -> dict[str, tuple[str, str]]:
    """The path and the text of each module that was imported that way."""
    loaders = {name: vars(module).get("__loader__") for name, module in _loaded()}
    return {name: (each.path, each.text) for name, each in loaders.items() if isinstance(each, _TextLoader)}


def edited() -> list[ModuleType]:
    """Modules that the user imported, whose files were written lately and so may not hold the code that runs."""
    loaders = [(module, vars(module).get("__loader__")) for name, module in _loaded() if not is_library(name)]
    return [
        module
        for module, loader in loaders
        if type(loader) is SourceFileLoader and module.__name__ != "__main__" and not is_installed(loader.path)
        if not os.path.exists(loader.path) or os.path.getmtime(loader.path) > _STARTED
    ]


def _loaded() -> list[tuple[str, ModuleType]]:
    return [(name, module) for name, module in list(sys.modules.items()) if type(module) is ModuleType]


def look_in(folder: str) -> None:
    """Put a folder on the import path: after the libraries, but before the other folders of users."""
    if folder in sys.path and folder not in _FOLDERS:
        return
    _FOLDERS[:] = [folder, *(other for other in _FOLDERS if other != folder)]
    sys.path[:] = [*(path for path in sys.path if path not in _FOLDERS), *_FOLDERS]


def forget_if_changed() -> bool:
    """If a kept module's file has changed, forget them all, as they may hold parts of each other."""
    importlib.invalidate_caches()
    found = kept()
    changed = any(read_source(path) != text or _is_shadowed(name, path) for name, (path, text) in found.items())
    for name in found if changed else ():
        del sys.modules[name]
    return changed


def _is_shadowed(name: str, path: str) -> bool:
    spec = None if "." in name else PathFinder.find_spec(name)
    return spec is not None and spec.origin not in (None, path)


def module_of(kind: type) -> str:
    """A native engine's classes may name none."""
    return str(getattr(kind, "__module__", ""))
