"""The `Agent` interface, the built-in agents and the learners' parts.

The last two load on first use, so importing this does not import torch.
"""

from importlib import import_module
from typing import Any

from ..core.options import option
from ..envs.dynamics.task import Situation, Task
from . import registry
from .interface import Agent, Simulator

__all__ = ["Agent", "Simulator", "Situation", "Task", "option"]  # a star must not import torch
_CLASSES = ["C51", "DeepDmcts", "Dmcts", "EsrC51", "EsrPpo", "Eupg", "GraphMcts", "Mocac", "NluMcts", "QrDqn", "Sb3"]
_CLASSES += ["CappedPpo", "CvarPg", "EsrSac"]
_PARTS = {
    "Learner": "learner",
    "Features": "features",
    "Softmax": "policies",
    "EpsilonGreedy": "policies",
    "Gaussian": "policies",
    "Factored": "factored",
    "new_policy": "factored",
    "policy_outputs": "factored",
    "Rollouts": "experience",
    "Trajectories": "experience",
    "Histories": "recurrent.histories",
    "Replay": "experience",
    "Transitions": "experience",
}


def __getattr__(name: str) -> Any:
    if name in _PARTS:
        return getattr(import_module(f".neural.parts.{_PARTS[name]}", __name__), name)
    if name not in _CLASSES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return registry.find_class(registry.NAME_OF_CLASS[name])


def __dir__() -> list[str]:
    return [*__all__, *_CLASSES, *_PARTS]
