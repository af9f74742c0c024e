"""Repeated bets of a share of one's wealth (Kelly, 1956)."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ...core.options import option
from ..dynamics.task import Situation
from ..utility.criterion import Criterion, Cvar, Mean, MeanCvar
from .base import Known, Policy, SuiteEnv

RESERVE = 1e-11  # the share of the highest wealth so far that is never staked; below it, 1 + gain would round to 0
LARGEST_LOG = 600  # of a wealth that floating point holds with room to spare
BISECTIONS = 80  # enough for every digit of a threshold


class Stake(SuiteEnv):
    """Stake a share of your wealth on each of ten favourable bets. The utility is the log of the final wealth."""

    name = "stake"
    objectives = ("gain",)
    utility = "log(1 + gain)"
    horizon = 10

    chance: float = option(0.6, "Chance of winning a bet.", least=0.01, most=0.99)
    odds: float = option(1.0, "What a won bet pays for each unit staked.", least=0.01, most=100)
    most: float = option(0.9, "The largest share of the wealth that may be staked.", least=0.01, most=0.99)

    wealth: float
    peak: float  # the highest wealth so far

    def prepare(self) -> None:
        longest = int(LARGEST_LOG / max(math.log1p(self.odds * self.most), 0.1))
        self.require(self.horizon <= longest, f"the wealth could overflow; the longest horizon is {longest:,}")
        self.action_space = Box(0, np.float32(self.most), (1,))
        highest = self.horizon * math.log1p(self.odds * self.most)
        lowest = max(self.horizon * math.log1p(-self.most), math.log(RESERVE))
        self.observation_space = Box(lowest - 0.01, highest + 0.01, (1,), np.float64)  # the log of the wealth
        self.restore((1.0, 1.0, 0))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.restore((1.0, 1.0, 0))
        return np.zeros(1), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        # Without its float32 noise. The return would drop that from a gain, and could then fall below -1.
        share = min(max(round(float(action[0]), 7), 0.0), self.most)
        staked = min(self.wealth * share, self.wealth - RESERVE * self.peak)
        gain = staked * self.odds if self.np_random.random() < self.chance else -staked
        self.wealth += gain
        self.peak = max(self.peak, self.wealth)
        self.timestep += 1
        return np.array([math.log(self.wealth)]), gain, self.timestep >= self.horizon, False, {}

    def snapshot(self) -> tuple[float, float, int]:
        return self.wealth, self.peak, self.timestep

    def restore(self, snapshot: tuple[float, float, int]) -> None:
        self.wealth, self.peak, self.timestep = snapshot

    # The optimum

    @property
    def kelly_share(self) -> float:
        """The share with the best expected log growth, were there no limit on it."""
        return max(self.chance - (1 - self.chance) / self.odds, 0.0)

    def known(self, criterion: Criterion, horizon: int) -> Known | None:
        share, wins = min(self.kelly_share, self.most), np.arange(horizon + 1)
        chances = np.exp(_log_binomial(horizon, self.chance))
        neutral = wins * math.log1p(self.odds * share) + (horizon - wins) * math.log1p(-share)
        if isinstance(criterion, Mean):
            return Known(criterion.of(neutral, chances), floor=0.0, accuracy=0.0)  # the floor is never betting
        if not isinstance(criterion, Cvar | MeanCvar) or self.kelly_share > self.most:
            return None
        best, threshold = self._best_log_wealths(criterion, horizon)
        return Known(criterion.of(best, chances), criterion.of(neutral, chances), 0.0, threshold)

    def reference(self, criterion: Criterion, horizon: int) -> Policy:
        if not isinstance(criterion, Cvar | MeanCvar):
            return lambda situation: np.array([min(self.kelly_share, self.most)], np.float32)
        fair = 1 / (1 + self.odds)
        wealths = [np.exp(self._best_log_wealths(criterion, horizon)[0])]  # by timestep, then by wins so far
        for _ in range(horizon):
            wealths.insert(0, fair * wealths[0][1:] + (1 - fair) * wealths[0][:-1])
        wins = 0

        def act(situation: Situation) -> np.ndarray:
            nonlocal wins
            t = situation.timestep
            wins = wins + int(situation.reward[0] > 0) if t else 0
            return np.array([max(1 - wealths[t + 1][wins] / wealths[t][wins], 0)], np.float32)

        return act

    def _best_log_wealths(self, criterion: Cvar | MeanCvar, horizon: int) -> tuple[np.ndarray, float]:
        """The best final log wealth by the number of wins, and its threshold b.

        Let P be the true chances, and Q those at which the bets would be fair. Any final wealth W with E_Q[W] = 1 can
        be reached by some stakes. Under that constraint, the best W for w CVaR + (1 - w) mean is exp(b), clipped to lie
        between (1 - w) P / Q and (1 - w + w / alpha) P / Q, with the b at which the constraint holds. Those stakes
        never exceed Kelly's share.
        """
        if not self.kelly_share:
            return np.zeros(horizon + 1), 0.0
        true, fair = _log_binomial(horizon, self.chance), _log_binomial(horizon, 1 / (1 + self.odds))
        kelly, weight = true - fair, criterion.weight
        least = kelly + (math.log1p(-weight) if weight < 1 else -math.inf)
        most = kelly + math.log(1 - weight + weight / criterion.alpha)
        low, high = float(kelly[0]), float(most[-1])
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_affordable = np.logaddexp.reduce(fair + np.clip(middle, least, most)) <= 0
            low, high = (middle, high) if is_affordable else (low, middle)
        return np.clip(low, least, most), low


def _log_binomial(n: int, chance: float) -> np.ndarray:
    """The log of the chance of each number of wins in n bets."""
    wins = np.arange(n + 1)
    log_ways = np.r_[0, np.cumsum(np.log((n - wins[:-1]) / wins[1:]))]
    return log_ways + wins * math.log(chance) + (n - wins) * math.log1p(-chance)
