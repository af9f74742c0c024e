"""Trading an asset whose price reverts to 0, after Coache and Jaimungal (2024)."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.lib.stride_tricks import sliding_window_view

from ...core.options import option
from ..dynamics.task import Situation
from .risk_grid import Grid, Payoff, nearest, normal_weights, reach
from .risky import RiskyEnv

POSITIONS = (-1, 0, 1)


class MeanReversion(RiskyEnv):
    """Go short, flat or long on a price that reverts to 0. How much risk to take depends on the profit so far."""

    name = "mean-reversion"
    objectives = ("profit",)
    action_names = ("short", "flat", "long")
    horizon = 10
    utility = "profit"

    persistence: float = option(0.6, "The share of the price that remains after a step.", least=0, most=0.99)
    volatility: float = option(1.0, "The deviation of a step's noise.", least=1e-9, most=1e9)
    start_std: float | None = option(
        None, "The deviation of the first price. By default the stationary one, 1.25.", least=0, most=1e9
    )
    units: float = option(1.0, "The size of a position, which scales the rewards.", least=1e-9, most=1e9)

    price: float

    def prepare(self) -> None:
        self.action_space = Discrete(len(POSITIONS))
        self.observation_space = Box(-np.inf, np.inf, (1,), np.float64)  # the price
        self.restore((0.0, 0))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.restore((self.first_std * self.np_random.standard_normal(), 0))
        return np.array([self.price]), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        position, before = POSITIONS[self.checked(action)], self.price
        self.price = self.persistence * before + self.volatility * self.np_random.standard_normal()
        self.timestep += 1
        profit = self.units * position * (self.price - before)
        return np.array([self.price]), profit, self.timestep >= self.horizon, False, {}

    def snapshot(self) -> tuple[float, int]:
        return self.price, self.timestep

    def restore(self, snapshot: tuple[float, int]) -> None:
        self.price, self.timestep = snapshot

    @property
    def stationary_std(self) -> float:
        return self.volatility / math.sqrt(1 - self.persistence**2)

    @property
    def first_std(self) -> float:
        return self.stationary_std if self.start_std is None else self.start_std

    def grid(self, alpha: float, coarseness: float) -> Grid:
        return TradingGrid(self, alpha, coarseness)


class TradingGrid(Grid):
    """Prices and margins have one spacing, so a step's profit moves the margin by whole cells."""

    is_second_order = True

    def __init__(self, env: MeanReversion, alpha: float, coarseness: float) -> None:
        self.env, self.horizon = env, env.horizon
        self.spacing = env.volatility * coarseness / 16
        price_std = max(env.first_std, env.stationary_std)
        pull = (1 - env.persistence) * price_std
        spread = reach(alpha) * math.hypot(env.volatility, pull) * math.sqrt(self.horizon)  # of the return
        # Cells on each side of 0. Far from the threshold the values are linear in the margin.
        self.n_side = math.ceil(reach(alpha) * price_std / self.spacing)
        self.n_below = math.ceil((pull * self.horizon + spread) / self.spacing)
        self.n_above = math.ceil(spread / self.spacing)

    @property
    def work(self) -> float:
        n_prices = 2 * self.n_side + 1
        return self.horizon * n_prices * (self.n_below + self.n_above + n_prices) * (1 + n_prices / 200)

    @cached_property
    def prices(self) -> np.ndarray:
        return self.spacing * np.arange(-self.n_side, self.n_side + 1)

    @cached_property
    def margins(self) -> np.ndarray:
        return self.env.units * self.spacing * np.arange(-self.n_below, self.n_above + 1)

    @cached_property
    def start(self) -> np.ndarray:
        if self.env.first_std >= self.spacing:
            return np.asarray(normal_weights(self.prices, np.zeros(1), self.env.first_std)[0])
        variance = (self.env.first_std / self.spacing) ** 2
        return np.pad([variance / 2, 1 - variance, variance / 2], self.n_side - 1)

    @cached_property
    def transitions(self) -> np.ndarray:
        return normal_weights(self.prices, self.env.persistence * self.prices, self.env.volatility)

    def mean_backup(self, timestep: int, values: np.ndarray) -> np.ndarray:
        profits = self.env.units * np.outer(POSITIONS, (self.env.persistence - 1) * self.prices)
        return np.asarray(profits + self.transitions @ values)

    def final(self, payoff: Payoff) -> np.ndarray:
        return np.tile(payoff(self.margins), (len(self.prices), 1))

    def backup(self, timestep: int, values: np.ndarray, payoff: Payoff) -> np.ndarray:
        """A long position adds the next price to the margin, and takes off this one. A short one is its mirror."""
        n_prices, n_margins = values.shape
        rows, outwards = np.arange(n_prices), np.arange(1, n_prices)
        below = values[:, :1] + (values[:, :1] - values[:, 1:2]) * outwards[::-1]
        above = values[:, -1:] + (values[:, -1:] - values[:, -2:-1]) * outwards
        sold = sliding_window_view(np.hstack([below, values, above]), n_margins + n_prices - 1, axis=1)[rows, rows]
        long = sliding_window_view(self.transitions @ sold, n_margins, axis=1)[rows, rows[::-1]]
        return np.stack([long[::-1], self.transitions @ values, long])

    def state(self, situation: Situation) -> float:
        return float(situation.observation[0]) / self.spacing + self.n_side

    def column(self, situation: Situation, threshold: float) -> int:
        margin = float(situation.accrued[0]) - threshold
        return nearest(margin / (self.env.units * self.spacing) + self.n_below, len(self.margins))
