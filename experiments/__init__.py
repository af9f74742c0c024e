"""One file for each thing that users do with agents: compare, evaluate, tune, check, run a grid.

The functions load on first use, so that `esrlab --help` imports nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparison import compare
    from .evaluation import evaluate, load_agent
    from .grid import run
    from .paper.reproduction import reproduce
    from .tuning import tune

__all__ = ["compare", "evaluate", "load_agent", "reproduce", "run", "tune"]
_HOMES = dict(zip(__all__, ["comparison", "evaluation", "evaluation", "paper.reproduction", "grid", "tuning"]))


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
