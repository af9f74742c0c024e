"""The betting game (Rigter, Duckworth, Lacerda and Hawes, 2022)."""

from collections.abc import Iterator

from gymnasium.spaces import Discrete

from ..dynamics.transitions import Outcome
from .problem import Problem

START, MOST_BET, MOST_MONEY = 5, 5, 100


class Betting(Problem):
    """Ten bets of up to 5, starting with 5: most are won, a few tenfold. The utility is the final money."""

    name = "betting"
    objectives = ("winnings",)
    action_names = tuple(f"bet {amount}" for amount in range(MOST_BET + 1))
    n_actions = MOST_BET + 1
    observation_space = Discrete(MOST_MONEY + 1)
    horizon = 10
    utility = f"{START} + winnings"

    def start(self) -> dict[int, float]:
        return {START: 1.0}

    def legal(self, state: int) -> range:
        return range(min(state, MOST_BET) + 1)

    def outcomes(self, state: int, action: int) -> Iterator[Outcome]:
        for chance, factor in ((0.7, 1), (0.05, 10), (0.25, -1)) if action else ((1.0, 0),):
            money = min(state + factor * action, MOST_MONEY)
            yield Outcome(chance, money, (money - state,))
