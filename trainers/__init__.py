"""The one episode loop, the `n_exec` budget, logging and checkpoints."""

from ..core.errors import BudgetExceeded
from .run import Result, train

__all__ = ["BudgetExceeded", "Result", "train"]
