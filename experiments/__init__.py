"""One file for each verb: compare, score, evaluate, export, tune, check, run a grid, find a front, tabulate.

The functions load on first use, so that `esrlab --help` imports nothing heavy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparison import compare
    from .decisions.choosing import front
    from .decisions.tabulation import tabulate
    from .evaluation import evaluate, load_agent
    from .exporting import export
    from .frames import results
    from .grid import run
    from .paper.reproduction import reproduce
    from .scoring import scorecard
    from .tuning import tune

__all__ = ["compare", "evaluate", "front", "load_agent", "reproduce", "results", "run", "scorecard", "tabulate", "tune"]
__all__ += ["export"]
_HOMES = {
    "compare": "comparison",
    "evaluate": "evaluation",
    "export": "exporting",
    "front": "decisions.choosing",
    "load_agent": "evaluation",
    "reproduce": "paper.reproduction",
    "results": "frames",
    "run": "grid",
    "scorecard": "scoring",
    "tabulate": "decisions.tabulation",
    "tune": "tuning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
