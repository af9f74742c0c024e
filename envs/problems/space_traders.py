"""Space Traders (Vamplew, Foale and Dazeley, 2022). The default utility is ours."""

from collections.abc import Iterator

from gymnasium.spaces import Discrete

from ..dynamics.transitions import Outcome
from .problem import Problem

# By leg and action: the chance of success, the time of a success, and that of a failure.
LEGS = (((1.0, 12, 0), (0.9, 6, 1), (0.85, 0, 0)), ((1.0, 10, 0), (0.9, 8, 7), (0.85, 0, 0)))


class SpaceTraders(Problem):
    """Deliver a cargo and come home, in two legs. Quicker ways can fail, which ends the episode."""

    name = "space-traders"
    objectives = ("success", "time")
    action_names = ("indirect", "direct", "teleport")
    n_actions = 3
    observation_space = Discrete(3)
    horizon = 2
    utility = "success * (50 + time)"

    def legal(self, state: int) -> range:
        return range(self.n_actions if state < len(LEGS) else 0)

    def outcomes(self, state: int, action: int) -> Iterator[Outcome]:
        chance, time, time_lost = LEGS[state][action]
        yield Outcome(chance, state + 1, (state, -time))
        yield Outcome(1 - chance, len(LEGS), (0, -time_lost))
