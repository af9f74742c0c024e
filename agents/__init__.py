"""The `Agent` interface and the built-in agents. Those load on first use, so importing this does not import torch."""

from typing import TYPE_CHECKING, Any

from ..core.options import option
from ..envs.dynamics.task import Situation, Task
from . import registry
from .interface import Agent, Simulator

if TYPE_CHECKING:
    from .neural.c51 import C51 as C51
    from .neural.esr_c51 import EsrC51 as EsrC51
    from .neural.eupg import Eupg as Eupg
    from .neural.mocac import Mocac as Mocac
    from .search.dmcts import Dmcts as Dmcts
    from .search.graph_mcts import GraphMcts as GraphMcts
    from .search.nlu_mcts import NluMcts as NluMcts

__all__ = ["Agent", "Simulator", "Situation", "Task", "option"]  # a star must not import torch
_CLASSES = ["C51", "Dmcts", "EsrC51", "Eupg", "GraphMcts", "Mocac", "NluMcts"]


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return registry.find_class(registry.NAME_OF_CLASS[name])


def __dir__() -> list[str]:
    return [*__all__, *_CLASSES]
