"""Settings of torch that hold even if users' code imports it only later, without our importing it for them."""

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class TorchSetting:
    """While torch is not loaded a value waits, and the setting stands among the import system's finders."""

    def __init__(self, read: Callable[[Any], Any], write: Callable[[Any, Any], None]) -> None:
        self.read, self.write = read, write
        self.waiting: Any = None
        self.found: Any = None  # what torch had when it loaded

    def get(self) -> Any:
        """None stands for whatever torch starts with."""
        return self.read(sys.modules["torch"]) if sys.modules.get("torch") else self.waiting

    def set(self, value: Any) -> None:
        if not (torch := sys.modules.get("torch")):
            self.waiting = value
            if self not in sys.meta_path:
                sys.meta_path.insert(0, self)
        elif value is not None or self.found is not None:
            self.write(torch, self.found if value is None else value)

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name != "torch" or self.waiting is None:
            return None
        waiting, self.waiting = self.waiting, None  # so that the search passes this finder
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.waiting = waiting
        if spec is None:
            return None
        execute = spec.loader.exec_module

        def execute_then_set(torch: ModuleType) -> None:
            execute(torch)
            self.found = self.read(torch)
            self.set(self.waiting)

        spec.loader.exec_module = execute_then_set
        return spec
