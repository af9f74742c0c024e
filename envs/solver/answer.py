"""What each of the solver's methods gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from ..dynamics.environment import Unsolvable
from ..dynamics.transitions import Plan
from .induction import Decisions, StateSpace

Bounds = tuple[float, float]  # lower, upper
Status = Literal["exact", "bounded", "estimate"]
WIDEST = 0.25  # bounds further apart than this share of (optimum - random) give no optimum, and no score


def status_of(bounds: Bounds | None) -> Status:
    if bounds is None:
        return "estimate"
    return "exact" if bounds[0] == bounds[1] else "bounded"


@dataclass(frozen=True, kw_only=True)
class Answer:
    optimum: float  # the middle of the bounds, unless it is exact
    random: float  # the criterion's value under the uniformly random policy
    decisions: Callable[[], Iterator[Decisions]]  # of a policy that reaches the lower bound
    bounds: Bounds | None = None  # None for an estimate
    random_bounds: Bounds | None = None
    is_too_wide: bool = False  # the bounds are so far apart that their middle says nothing
    lowest: float | None = None  # utility that any episode can have
    highest: float | None = None
    plan: Plan | None = None  # a policy under which the environment can be tested against its table
    mean: float | None = None  # the policy's expected utility, where the method knows it
    threshold: float | None = None
    first_action_bounds: list[Bounds] = field(default_factory=list)  # on the optimum after each first action
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    space: StateSpace | None = None

    @property
    def exact(self) -> bool:
        return status_of(self.bounds) == "exact"

    @property
    def gap(self) -> float:
        """Between the bounds. An estimate has none."""
        return self.bounds[1] - self.bounds[0] if self.bounds else 0.0


class TooLarge(Unsolvable):
    def __init__(self, cause: str) -> None:
        super().__init__(f"The problem is too large to solve: {cause}. A shorter --horizon may fit.")
