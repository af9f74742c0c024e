"""The one episode loop, the budget, frozen evaluation, logging and checkpoints."""

from ..core.errors import BudgetExceeded
from .run import Result
from .single import train

__all__ = ["BudgetExceeded", "Result", "train"]
