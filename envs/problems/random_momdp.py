"""A random multi-objective Markov decision process."""

from collections.abc import Iterator

import numpy as np
from gymnasium.spaces import Discrete

from ...core.options import Option, option
from ..dynamics.transitions import Outcome
from .problem import Problem


class RandomMomdp(Problem):
    """Random transitions, and a fixed random reward for each state and action."""

    name = "random-momdp"
    horizon = 5
    utility = "r[0]**2 + r[1]**2"

    states: int = option(20, "Number of states.", least=1)
    actions: int = option(2, "Number of actions.", least=1)
    objectives: tuple[str, ...]
    successors: int = option(8, "States that each state and action can lead to.", least=1)
    seed: int = option(0, "Seed of the problem itself.", least=0)

    @classmethod
    def declared(cls) -> dict[str, Option]:
        # `objectives` is a count among the options, and the tuple of names once prepared.
        return super().declared() | {"objectives": Option(2, "Number of objectives.", least=1, most=100, kind=int)}

    def prepare(self) -> None:
        self.require(self.successors <= self.states, f"successors ({self.successors}) cannot exceed states")
        self.require_size(self.states * self.actions * self.successors)
        self.objectives = tuple(map(str, range(self.options["objectives"])))
        self.utility = " + ".join(f"r[{name}]**2" for name in self.objectives)
        self.n_actions = self.actions
        self.observation_space = Discrete(self.states)

    def start(self) -> dict[int, float]:
        return dict.fromkeys(range(self.states), 1 / self.states)

    def outcomes(self, state: int, action: int) -> Iterator[Outcome]:
        rng = np.random.default_rng([self.seed, state, action])
        successors = rng.choice(self.states, self.successors, replace=False).tolist()
        weights = rng.random(self.successors)
        reward = rng.random(len(self.objectives)).tolist()
        for successor, probability in zip(successors, weights / weights.sum()):
            yield Outcome(probability, successor, reward)
