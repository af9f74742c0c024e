"""Problems: dynamics, utilities, adapters and the exact solver. Importing this registers the Gymnasium views."""

from .catalogue import make
from .environment import Environment
from .errors import EsrlabWarning, InputError
from .gym_view import register_problems as _register_problems
from .solver import solve
from .task import Situation, Task

__all__ = ["Environment", "EsrlabWarning", "InputError", "Situation", "Task", "make", "solve"]

_register_problems()
