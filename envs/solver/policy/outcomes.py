"""The distribution of a policy's return, by the forward recursion

    P_(t+1)(s', z + discount^t r) = sum P_t(s, z) P(s', r | s, policy(t, s, z))

It is exact while the pairs (s, z) are few. Beyond that they are thinned by stratified resampling, which is unbiased:
neighbours form a bin, and one of them, drawn by its probability, takes the whole bin's. Noise on rewards is sampled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....core.native.decimals import accrue_rows
from ...dynamics.transitions import Transitions
from .rules import Policy

WORK = 20_000_000  # outcomes followed over all timesteps
MAX_BINS = 10_000
ENDED = -1  # as a state
# It is given the timestep, and each situation's state, return, probability and action.
Watcher = Callable[[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]


class Distribution(NamedTuple):
    returns: np.ndarray  # [outcomes, objectives], by rising utility
    probabilities: np.ndarray  # [outcomes]
    utilities: np.ndarray  # [outcomes]
    is_exact: bool

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.utilities)


class _Atoms(NamedTuple):
    """A discrete distribution over (state, accrued return)."""

    states: np.ndarray  # [atoms]
    returns: np.ndarray  # [atoms, objectives]
    probabilities: np.ndarray  # [atoms]

    def rows(self, which: np.ndarray) -> "_Atoms":
        return _Atoms(self.states[which], self.returns[which], self.probabilities[which])


def distribution(
    policy: Policy, table: Transitions, horizon: int, work: int = WORK, watch: Watcher | None = None
) -> Distribution:
    task, rng = policy.task, np.random.default_rng(0)
    n_outcomes = np.diff(table.first_outcome)  # [choices]
    limit = int(np.clip(work // horizon, work // 1000, work // 20))  # of the outcomes of one timestep
    is_exact = not table.noise

    samples = limit // 4 if table.noise else 1  # of each start state
    starts = np.repeat(np.flatnonzero(table.start), samples)
    live = _Atoms(starts, np.zeros((len(starts), len(task.objectives))), table.start[starts] / samples)
    ended = []
    for t in range(horizon):
        choices = policy.choices(table, t, live.states, live.returns)
        if watch:
            watch(t, live.states, live.returns, live.probabilities, table.action[choices])
        if (needed := n_outcomes[choices].sum()) > limit:
            size = max(100, int(limit * len(choices) / needed))
            kept, probabilities = _resampled(live.states, live.probabilities, size, rng)
            is_exact = is_exact and len(kept) == len(choices)
            live, choices = live.rows(kept)._replace(probabilities=probabilities), choices[kept]
        after = _merged(_step(table, live, choices, discount=task.weights[t], is_last=t + 1 == horizon, rng=rng))
        n_ended = np.searchsorted(after.states, ENDED, side="right")  # they are sorted first
        ended.append(_Atoms(*(column[:n_ended].copy() for column in after)))
        live = _Atoms(*(column[n_ended:] for column in after))
        if not len(live.states):
            break

    _, returns, probabilities = map(np.concatenate, zip(*ended))
    final = _merged(_Atoms(np.zeros(len(returns), np.int64), returns, probabilities))
    utilities = task.utility.of_each(final.returns)
    order = np.argsort(utilities, kind="stable")
    found = Distribution(final.returns[order], final.probabilities[order], utilities[order], is_exact)
    return found if is_exact else coarser(found, MAX_BINS)


def coarser(found: Distribution, size: int) -> Distribution:
    """With about that many returns, if it has more."""
    count = len(found.probabilities)
    kept, probabilities = _resampled(np.zeros(count), found.probabilities, size, np.random.default_rng(0))
    is_exact = found.is_exact and len(kept) == count
    return Distribution(found.returns[kept], probabilities, found.utilities[kept], is_exact)


def _step(
    table: Transitions, live: _Atoms, choices: np.ndarray, *, discount: float, is_last: bool, rng: np.random.Generator
) -> _Atoms:
    """One atom for each outcome of each atom's choice."""
    parents, outcomes = table.outcomes_of(choices)
    rewards = table.reward[outcomes]
    if table.noise:
        rewards = rewards + rng.normal(0, table.noise, rewards.shape)
    returns = live.returns[parents]
    accrue_rows(returns, discount, rewards)
    states = np.where(table.ends[outcomes] | is_last, ENDED, table.next_state[outcomes])
    return _Atoms(states, returns, live.probabilities[parents] * table.probability[outcomes])


def _merged(atoms: _Atoms) -> _Atoms:
    """Sorted by state, then roughly by return, with each pair of those once."""
    returns = atoms.returns
    scaled = (returns - returns.min(axis=0)) / np.ptp(returns, axis=0).clip(1e-300)
    # One key sorts faster than several. Irrational weights keep different returns apart, and the sum stays below 1.
    within_state = scaled @ np.pi ** -np.arange(returns.shape[1]) / 2
    states, returns, probabilities = atoms.rows(np.argsort(atoms.states + within_state))
    differs = (states[1:] != states[:-1]) | (returns[1:] != returns[:-1]).any(axis=1)
    firsts = np.flatnonzero(np.r_[True, differs])
    return _Atoms(states[firsts], returns[firsts], np.add.reduceat(probabilities, firsts))


def _resampled(
    states: np.ndarray, probabilities: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """About `size` of the rows, and their new probabilities.

    A bin lies within one state. Bins hold equal sums of the root of the probability, so the tails keep their detail.
    """
    if len(probabilities) <= size:
        return np.arange(len(probabilities)), probabilities
    cumulative_roots = np.cumsum(np.sqrt(probabilities))
    strata = np.floor(cumulative_roots * size / cumulative_roots[-1])
    firsts = np.flatnonzero(np.r_[True, (np.diff(strata) > 0) | (np.diff(states) != 0)])
    lasts = np.r_[firsts[1:], len(probabilities)] - 1
    totals = np.add.reduceat(probabilities, firsts)

    # Each bin spans 1 of this cumulative sum, so one uniform number picks a row from it.
    cumulative = np.cumsum(probabilities / np.repeat(totals, lasts - firsts + 1).clip(1e-320))
    drawn = np.searchsorted(cumulative, cumulative[lasts] - rng.random(len(firsts)))
    return np.clip(drawn, firsts, lasts), totals
