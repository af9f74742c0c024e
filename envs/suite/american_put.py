"""When to exercise an American put option, after Lim and Malik (2022)."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from ...core.options import option
from ..dynamics.task import Situation
from .risk_grid import Grid, Payoff, normal_weights, reach
from .risky import RiskyEnv

HOLD = 0


class AmericanPut(RiskyEnv):
    """Hold or exercise a put on a falling price. Holding to the end has the best mean, and often pays nothing."""

    name = "american-put"
    objectives = ("payout",)
    action_names = ("hold", "exercise")
    horizon = 10
    utility = "payout"

    start_price: float = option(1.0, "The price at the start.", least=1e-6, most=1e6)
    strike: float = option(1.0, "Exercising pays this less the price, or nothing.", least=1e-6, most=1e6)
    drift: float = option(-0.3, "The price's rate of growth over the option's life.", least=-10, most=10)
    volatility: float = option(0.3, "The deviation of the log price over the option's life.", least=1e-4, most=5)
    units: float = option(1.0, "The number of options, which scales the reward.", least=1e-9, most=1e9)

    price: float

    def prepare(self) -> None:
        """The horizon cuts the option's life into steps, so a longer one gives more dates to exercise on."""
        self.step_mean = (self.drift - self.volatility**2 / 2) / self.horizon  # of the log price
        self.step_std = self.volatility / math.sqrt(self.horizon)
        self.action_space = Discrete(2)
        self.observation_space = Box(0, np.inf, (1,), np.float64)  # the price
        self.restore((self.start_price, 0))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.restore((self.start_price, 0))
        return np.array([self.price]), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        holds = self.checked(action) == HOLD
        if holds:
            self.price *= math.exp(self.step_mean + self.step_std * self.np_random.standard_normal())
        self.timestep += 1
        is_exercised = not holds or self.timestep >= self.horizon
        payout = self.units * max(self.strike - self.price, 0.0) if is_exercised else 0.0
        return np.array([self.price]), payout, is_exercised, False, {}

    def snapshot(self) -> tuple[float, int]:
        return self.price, self.timestep

    def restore(self, snapshot: tuple[float, int]) -> None:
        self.price, self.timestep = snapshot

    def grid(self, alpha: float, coarseness: float) -> Grid:
        return PutGrid(self, alpha, coarseness)


class PutGrid(Grid):
    """A state is the log price less its mean at that timestep. Nothing accrues, so the margin stays at -b."""

    def __init__(self, env: AmericanPut, alpha: float, coarseness: float) -> None:
        self.env, self.horizon = env, env.horizon
        self.spacing = env.step_std * coarseness / 16
        self.n_side = math.ceil(reach(alpha) * env.volatility / self.spacing)
        self.n_thresholds = round(400 / math.sqrt(coarseness))

    @property
    def work(self) -> float:
        n_states = 2 * self.n_side + 1
        return self.horizon * n_states * self.n_thresholds * (1 + n_states / 200)

    @cached_property
    def noise(self) -> np.ndarray:
        return self.spacing * np.arange(-self.n_side, self.n_side + 1)

    @cached_property
    def start(self) -> np.ndarray:
        return np.pad([1.0], self.n_side)

    @cached_property
    def transitions(self) -> np.ndarray:
        return normal_weights(self.noise, self.noise, self.env.step_std)

    @cached_property
    def margins(self) -> np.ndarray:
        at_once = self.payouts(0)[self.n_side]
        most = max(self.payouts(0)[0], self.payouts(self.horizon)[0])
        return np.union1d(np.linspace(-most, 0, self.n_thresholds), [-at_once])

    def payouts(self, timestep: int) -> np.ndarray:
        prices = self.env.start_price * np.exp(timestep * self.env.step_mean + self.noise)
        return np.asarray(self.env.units * np.maximum(self.env.strike - prices, 0))

    def mean_backup(self, timestep: int, values: np.ndarray) -> np.ndarray:
        later = self.payouts(self.horizon) if timestep + 1 == self.horizon else values
        return np.stack([self.transitions @ later, self.payouts(timestep)])

    def final(self, payoff: Payoff) -> np.ndarray:
        return payoff(self.payouts(self.horizon)[:, None] + self.margins)

    def backup(self, timestep: int, values: np.ndarray, payoff: Payoff) -> np.ndarray:
        return np.stack([self.transitions @ values, payoff(self.payouts(timestep)[:, None] + self.margins)])

    def state(self, situation: Situation) -> float:
        noise = math.log(situation.observation[0] / self.env.start_price) - situation.timestep * self.env.step_mean
        return noise / self.spacing + self.n_side

    def column(self, situation: Situation, threshold: float) -> int:
        return int(np.searchsorted(self.margins, -threshold))
