"""What each of the solver's methods is asked, and what it gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..dynamics.environment import Unsolvable
from ..dynamics.transitions import Plan
from ..utility.criterion import MEAN, Criterion

# The columns of an induction. LOW and AVERAGE are the policy's own. HIGH is the best policy's, negated, so that the
# least of several is the safe one in every column.
LOW, HIGH, AVERAGE = range(3)


class Aim(NamedTuple):
    """What one induction maximises."""

    criterion: Criterion = MEAN
    threshold: float = 0.0
    lean: float = 0.0  # the weight of the expected utility, which breaks ties
    sticky: float = 0.0  # by how much an action must beat the risk-neutral one; it keeps the policy's table short
    uniform: bool = False  # evaluate acting at random instead

    @property
    def width(self) -> int:
        return 3 if self.lean else 2

    def columns(self, low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
        """Of final utilities between these."""
        return [self.criterion.payoff(low, self.threshold), -self.criterion.payoff(high, self.threshold), low][
            : self.width
        ]


class Visits(NamedTuple):
    """Where a policy can be at one timestep, and what it does there. Each row is a box of accrued returns."""

    states: np.ndarray
    low: np.ndarray  # [rows, axes]
    top: np.ndarray
    choices: np.ndarray


class Swept(NamedTuple):
    values: np.ndarray  # [roots, columns]
    visits: Callable[[], Iterator[Visits]]  # by timestep
    plan: Plan | None = None


class Space(Protocol):
    """The situations that an induction runs over."""

    is_exact: bool
    # Seconds are reckoned from sizes, so that answers do not depend on the clock.
    induction: float  # seconds of one
    seconds: float  # of a sweep at another threshold
    blur: float  # how far the best threshold can be from the nearest of `thresholds`

    def thresholds(self) -> np.ndarray: ...

    def extremes(self) -> tuple[float, float]:
        """No episode has a utility outside these."""

    def sweep(self, aim: Aim) -> Swept: ...


@dataclass(frozen=True)
class Answer:
    optimum: float  # the middle of the bounds, unless it is exact
    random: float
    visits: Callable[[], Iterator[Visits]]  # of a policy that reaches the lower bound
    bounds: tuple[float, float] | None = None  # None for an estimate
    lowest: float | None = None  # utility that any episode can have
    highest: float | None = None
    plan: Plan | None = None
    mean: float | None = None  # the policy's expected utility, where the method knows it
    threshold: float | None = None
    openings: list[tuple[float, float]] = field(default_factory=list)  # bounds on the optimum after each first action
    notes: tuple[str, ...] = ()
    space: Space | None = None

    @property
    def exact(self) -> bool:
        return self.bounds is not None and self.bounds[0] == self.bounds[1]


class TooLarge(Unsolvable):
    def __init__(self, cause: str) -> None:
        super().__init__(f"The problem is too large to solve: {cause}. A shorter --horizon may fit.")
