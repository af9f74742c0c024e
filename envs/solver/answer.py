"""What each of the solver's methods gives."""

from dataclasses import dataclass

from ..dynamics.environment import Unsolvable
from ..dynamics.transitions import Plan


@dataclass(frozen=True)
class Answer:
    optimum: float
    random: float
    lowest: float | None = None  # utility that any episode can have
    highest: float | None = None
    plan: Plan | None = None  # reaches the optimum


def too_large(cause: str) -> Unsolvable:
    return Unsolvable(f"The problem is too large to solve exactly: {cause}. A shorter --horizon may fit.")
