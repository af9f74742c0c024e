"""Problems: dynamics, utilities, adapters and the solver. Importing this registers the Gymnasium views."""

from ..core.errors import EsrlabWarning, InputError
from .catalogue import make
from .dynamics.environment import Environment
from .dynamics.task import Situation, Task
from .gym.view import register_problems as _register_problems
from .solving import solve
from .suite.problems import register_suite as _register_suite
from .tables.arrays import from_arrays

__all__ = ["Environment", "EsrlabWarning", "InputError", "Situation", "Task", "from_arrays", "make", "solve"]

_register_problems()
_register_suite()
