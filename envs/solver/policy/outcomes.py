"""The distribution of a policy's returns: exact while they are few, and otherwise binned without bias."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....core.native.decimals import accrue_rows
from ...dynamics.transitions import Transitions
from .rules import Policy

WORK = 20_000_000  # outcomes followed over all timesteps
MAX_BINS = 10_000
# It is given the timestep, and each situation's state, return, chance and action.
Watcher = Callable[[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]


class Distribution(NamedTuple):
    returns: np.ndarray  # [outcomes, objectives], by rising utility
    chances: np.ndarray
    utilities: np.ndarray
    is_exact: bool

    @property
    def mean(self) -> float:
        return float(self.chances @ self.utilities)


def distribution(
    policy: Policy, table: Transitions, horizon: int, work: int = WORK, watch: Watcher | None = None
) -> Distribution:
    task, rng, counts = policy.task, np.random.default_rng(0), np.diff(table.first_outcome)
    limit, is_exact = int(np.clip(work // horizon, work // 1000, work // 20)), not table.noise
    copies = limit // 4 if table.noise else 1
    states = np.repeat(np.flatnonzero(table.start), copies)
    returns, chances = np.zeros((len(states), len(task.objectives))), table.start[states] / copies
    finals = [(returns[:0], chances[:0])]
    for t in range(horizon):
        choices = policy.choices(table, t, states, returns)
        if watch:
            watch(t, states, returns, chances, table.action[choices])
        if counts[choices].sum() > limit:
            kept, chances = _binned(states, chances, max(100, int(limit * len(chances) / counts[choices].sum())), rng)
            is_exact, choices, returns = is_exact and len(kept) == len(choices), choices[kept], returns[kept]
        parents, rows = table.outcomes_of(choices)
        rewards = table.reward[rows] + (rng.normal(0, table.noise, table.reward[rows].shape) if table.noise else 0)
        accrue_rows(returns := returns[parents], task.weights[t], rewards)
        states = np.where(table.ends[rows] | (t + 1 == horizon), -1, table.next_state[rows])
        states, returns, chances = _merged(states, returns, chances[parents] * table.probability[rows])
        ended = np.searchsorted(states, 0)
        finals.append((returns[:ended].copy(), chances[:ended].copy()))
        states, returns, chances = states[ended:], returns[ended:], chances[ended:]
        if not len(states):
            break
    returns, chances = map(np.concatenate, zip(*finals))
    _, returns, chances = _merged(np.zeros(len(chances), np.int64), returns, chances)
    utilities = task.utility.of_each(returns)
    order = np.argsort(utilities, kind="stable")
    found = Distribution(returns[order], chances[order], utilities[order], is_exact)
    return found if is_exact else coarser(found, MAX_BINS)


def _merged(states: np.ndarray, returns: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sorted by state, then roughly by return, with each pair of those once."""
    scaled = (returns - returns.min(axis=0)) / np.ptp(returns, axis=0).clip(1e-300)
    order = np.argsort(states + scaled @ np.pi ** -np.arange(returns.shape[1]) / 2)
    states, returns = states[order], returns[order]
    firsts = np.flatnonzero(np.r_[True, (states[1:] != states[:-1]) | (returns[1:] != returns[:-1]).any(axis=1)])
    return states[firsts], returns[firsts], np.add.reduceat(chances[order], firsts)


def _binned(
    states: np.ndarray, chances: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """About `size` rows, and their new chances. Neighbours in one state form a bin, and one is drawn to stand for it.

    Bins hold equal sums of the root of the chance, so the tails keep their detail.
    """
    if len(chances) <= size:
        return np.arange(len(chances)), chances
    roots = np.cumsum(np.sqrt(chances))
    firsts = np.flatnonzero(np.r_[True, (np.diff(np.floor(roots * size / roots[-1])) > 0) | (np.diff(states) != 0)])
    totals, lasts = np.add.reduceat(chances, firsts), np.r_[firsts[1:], len(chances)] - 1
    shares = np.cumsum(chances / np.repeat(totals, lasts - firsts + 1).clip(1e-320))
    drawn = np.searchsorted(shares, shares[lasts] - rng.random(len(firsts)))
    return np.clip(drawn, firsts, lasts), totals


def coarser(found: Distribution, size: int) -> Distribution:
    """With about that many returns, if it has more."""
    kept, chances = _binned(np.zeros(len(found.chances)), found.chances, size, np.random.default_rng(0))
    return Distribution(
        found.returns[kept], chances, found.utilities[kept], found.is_exact and len(kept) == len(found.chances)
    )
