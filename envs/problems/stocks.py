"""A stand-in for the investment task of Shen et al. (2014), whose numbers the paper does not give."""

from collections.abc import Iterator
from typing import Any

from gymnasium.spaces import Discrete

from ...core.options import option
from ..dynamics.task import Task
from ..dynamics.transitions import Outcome
from .problem import Problem


class Stocks(Problem):
    """Stake on three stocks in turn; the size of a stake also decides which stock comes next."""

    name = "stocks"
    objectives = ("profit",)
    n_exec = 10
    horizon = 3
    utility = "risk-averse"
    utilities = {"risk-seeking": "max(0, profit) ** 2", "risk-neutral": "profit", "risk-averse": "sqrt(profit + 150)"}

    chances: tuple[float, ...] = option((0.6, 0.5, 0.3, 0.3, 0.2, 0.9, 0.4), "Chance of a gain.", least=0, most=1)
    gains: tuple[float, ...] = option((10, 10, 30, 20, 10, 5, 40), "Each stock's price change on a gain.")
    losses: tuple[float, ...] = option((-15, -15, -15, -5, -5, -15, -20), "Each stock's price change on a loss.")
    max_stake: int = option(3, "Stakes are 0 to this.", least=1, most=1000)
    high_stake: int = option(2, "After stock s comes 2s + 1, or 2s + 2 from this stake up.", least=0)

    def prepare(self) -> None:
        stocks = len(self.chances)
        self.require(0 < stocks == len(self.gains) == len(self.losses), "chances, gains and losses need one length")
        self.require_size(2 * stocks * (self.max_stake + 1))
        self.n_actions = self.max_stake + 1
        self.action_names = tuple(f"stake {stake}" for stake in range(self.n_actions))
        self.observation_space = Discrete(stocks + 1)  # the last is the end
        self.horizon = stocks.bit_length()

    def legal(self, state: int) -> range:
        return range(self.n_actions if state < len(self.chances) else 0)

    def outcomes(self, state: int, action: int) -> Iterator[Outcome]:
        following = min(2 * state + 1 + (action >= self.high_stake), len(self.chances))
        yield Outcome(self.chances[state], following, (action * self.gains[state],))
        yield Outcome(1 - self.chances[state], following, (action * self.losses[state],))

    def agent_defaults(self, task: Task) -> dict[str, dict[str, Any]]:
        return {"dmcts": {"replicates": 500}}
