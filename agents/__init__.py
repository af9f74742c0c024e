"""The `Agent` interface. The built-in agents are named by spec, so that importing this does not import torch."""

from ..envs.options import option
from ..envs.task import Situation, Task
from .interface import Agent, Simulator

__all__ = ["Agent", "Simulator", "Situation", "Task", "option"]
