"""What both kinds of front give."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....envs.solver.policy.rules import Policy


class Choice(NamedTuple):
    policy: Policy
    returns: np.ndarray  # [outcomes, objectives]
    probabilities: np.ndarray
    actions: np.ndarray  # [timestep, action]: the probability of taking it
    is_exact: bool = True  # or it was binned

    @property
    def mean(self) -> np.ndarray:
        return self.probabilities @ self.returns


@dataclass(frozen=True)
class Front:
    choices: list[Choice]
    complete: bool = True
    max_regret: float = 0.0
    checked: int | None = None  # points of a family at which the optimum was solved for
    ticks: dict[str, np.ndarray] = field(default_factory=dict)  # some values of each parameter
    values: np.ndarray | None = None  # [*ticks, choices]: expected utilities
    best: np.ndarray | None = None  # [*ticks]
    switches: list[tuple[float, int, int]] = field(default_factory=list)  # with one parameter: where, from, to
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
