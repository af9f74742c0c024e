"""Fishwood (Roijers, Steckelmacher and Nowé, 2018)."""

from collections.abc import Iterator
from typing import Any

from gymnasium.spaces import Discrete

from ...core.options import option
from ..dynamics.task import Task
from ..dynamics.transitions import Outcome
from .problem import Problem

RIVER, WOODS = 0, 1


class Fishwood(Problem):
    """Fish at the river or gather in the woods; a meal needs one fish and two wood."""

    name = "fishwood"
    objectives = ("fish", "wood")
    action_names = ("river", "woods")
    n_actions = 2
    observation_space = Discrete(2)
    horizon = 13
    utility = "min(fish, wood // 2)"
    utilities = {
        "u1": "max(fish / 2, wood / 2)",
        "u2": "fish / 2 + wood ** 4",
        "u3": "min(fish / 2, wood / 4)",
        "u4": "fish ** 2 + wood ** 2",
    }

    fish: float = option(0.25, "Chance of a fish in a step at the river.", least=0, most=1)
    wood: float = option(0.65, "Chance of a piece of wood in a step in the woods.", least=0, most=1)

    def start(self) -> dict[int, float]:
        return {WOODS: 1.0}

    def outcomes(self, state: int, action: int) -> Iterator[Outcome]:
        # The action is the next place; the reward comes from the place before the move.
        chance, catch = (self.fish, (1, 0)) if state == RIVER else (self.wood, (0, 1))
        yield Outcome(chance, action, catch)
        yield Outcome(1 - chance, action, (0, 0))

    def agent_defaults(self, task: Task) -> dict[str, dict[str, Any]]:
        return {"c51": {"v_min": 0.0, "v_max": 2.0}} if self.is_the_papers(task) else {}
