"""The paper's two-objective bandit. The paper speaks of five arms and lists four; the second is ours."""

import math
from collections.abc import Iterator

from gymnasium.spaces import Discrete

from ...core.options import option
from ..dynamics.transitions import Outcome
from .problem import Problem


class Bandit(Problem):
    """One pull of one arm, with a normal reward on each objective."""

    name = "bandit"
    observation_space = Discrete(1)
    horizon = 1
    n_exec = 1
    utility = "6.25 * max(r[0], 0) * max(r[1], 0)"

    means: tuple[tuple[float, ...], ...] = option(
        ((0, 0.8), (0.1, 0.9), (0.4, 0.4), (0.9, 0.1), (0.8, 0)), "Each arm's mean reward."
    )
    variance: float = option(0.0005, "Variance of each objective's reward.", least=0)

    def prepare(self) -> None:
        lengths = set(map(len, self.means))
        self.require(len(lengths) == 1 and 0 not in lengths, "every arm in means needs one number per objective")
        self.objectives = tuple(map(str, range(len(self.means[0]))))
        self.n_actions = len(self.means)
        self.noise = math.sqrt(self.variance)

    def outcomes(self, state: int, action: int) -> Iterator[Outcome]:
        yield Outcome(1.0, 0, self.means[action])
