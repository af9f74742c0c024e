"""The distribution of a policy's return, by the forward recursion

    P_(t+1)(s', z + discount^t r) = sum P_t(s, z) P(s', r | s, policy(t, s, z))

It is exact while the pairs (s, z) are few. Beyond that, neighbours form bins, which `thinning.py` reduces to a few of
their members with the same probability and the same mean return. So the means of a policy that ignores the return stay
exact, and every other figure is estimated without bias. Noise on rewards is sampled.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....core.native.decimals import accrue_rows
from ...dynamics.transitions import Transitions
from .rules import Policy
from .thinning import bins_by_root, bins_by_tail, thinned

WORK = 20_000_000  # outcomes followed over all timesteps
ENDED = -1  # as a state
# It is given the timestep, and each situation's state, return, probability and action.
Watcher = Callable[[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray], None]


class Distribution(NamedTuple):
    returns: np.ndarray  # [outcomes, objectives], by rising utility
    probabilities: np.ndarray  # [outcomes]
    utilities: np.ndarray  # [outcomes]
    is_exact: bool
    is_value_exact: bool  # only returns that are alike along the given axes shared a bin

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
    policy: Policy,
    table: Transitions,
    horizon: int,
    work: int = WORK,
    watch: Watcher | None = None,
    *,
    axes: Callable[[np.ndarray], np.ndarray] | None = None,
    binned_work: int | None = None,
    seed: int = 0,
) -> Distribution:
    """`axes` gives all that the policy and the criterion depend on, of each return, apart from its mean.

    `binned_work` takes the place of `work` once the value can no longer be exact.
    """
    task, rng = policy.task, np.random.default_rng(seed)
    n_outcomes = np.diff(table.first_outcome)  # [choices]
    exact_limit, binned_limit = (_per_timestep(each, horizon) for each in (work, binned_work or work))
    is_exact = is_value_exact = not table.noise

    samples = max(1, binned_limit // 4) if table.noise else 1  # of each start state
    starts = np.repeat(np.flatnonzero(table.start), samples)
    live = _Atoms(starts, np.zeros((len(starts), len(task.objectives))), table.start[starts] / samples)
    ended = []
    for t in range(horizon):
        choices = policy.choices(table, t, live.states, live.returns)
        if watch:
            watch(t, live.states, live.returns, live.probabilities, table.action[choices])
        if is_value_exact and axes and n_outcomes[choices].sum() > exact_limit:
            kept, live = _thinned_where_alike(live, axes(live.returns), rng)
            is_exact, choices = is_exact and len(kept) == len(choices), choices[kept]
        if (needed := n_outcomes[choices].sum()) > (exact_limit if is_value_exact else binned_limit):
            size = max(100, int(binned_limit * len(choices) / needed))
            bins = bins_by_root(live.states, live.probabilities, size / (len(task.objectives) + 1))
            kept, probabilities = thinned(live.returns, live.probabilities, bins, rng)
            if len(kept) < len(choices):
                is_exact = is_value_exact = False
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
    return Distribution(final.returns[order], final.probabilities[order], utilities[order], is_exact, is_value_exact)


def expected_return(policy: Policy, table: Transitions, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Of a policy that ignores the return, from the probability of each state at each timestep.

    Gives [objectives] twice: the expected return, and the expected sum of the rewards' absolute values.
    """
    uses = np.zeros(len(table.probability))  # of each outcome: the expected number, discounted
    occupancy = table.start
    for t in range(horizon):
        states = np.flatnonzero(occupancy)
        if not len(states):
            break
        choices = policy.choices(table, t, states, np.zeros((len(states), table.reward.shape[1])))
        parents, outcomes = table.outcomes_of(choices)
        flow = occupancy[states[parents]] * table.probability[outcomes]
        uses[outcomes] += policy.task.weights[t] * flow
        occupancy = np.bincount(table.next_state[outcomes], flow * ~table.ends[outcomes], minlength=len(occupancy))
    return uses @ table.reward, uses @ np.abs(table.reward)


def coarser(found: Distribution, size: int) -> Distribution:
    """With about that many returns, if it has more. The mean utility and the mean return stay as they are."""
    if len(found.probabilities) <= size:
        return found
    kept_means = np.column_stack([found.returns, found.utilities])
    bins = bins_by_tail(found.probabilities, size / (kept_means.shape[1] + 1))
    kept, probabilities = thinned(kept_means, found.probabilities, bins, np.random.default_rng(0))
    return Distribution(found.returns[kept], probabilities, found.utilities[kept], False, False)


def _per_timestep(work: int, horizon: int) -> int:
    return int(np.clip(work // horizon, work // 1000, work // 20))


def _thinned_where_alike(live: _Atoms, points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, _Atoms]:
    """Atoms with the same state and point form a bin. Gives the rows that are kept, and those atoms."""
    keys = np.column_stack([points, live.states])
    order = np.lexsort(keys.T)
    bins = np.cumsum(np.r_[True, np.diff(keys[order], axis=0).any(axis=1)])
    kept, probabilities = thinned(live.returns[order], live.probabilities[order], bins, rng)
    return order[kept], live.rows(order[kept])._replace(probabilities=probabilities)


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
    firsts = np.flatnonzero(np.concatenate([[True], differs]))
    return _Atoms(states[firsts], returns[firsts], np.add.reduceat(probabilities, firsts))
