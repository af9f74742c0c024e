"""Reads the transition table `P` as toy-text environments publish it, or as arrays. `audit.py` tests it."""

from numbers import Real
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from ...core.errors import InputError
from ..dynamics.environment import Unsolvable
from ..dynamics.rewards import as_typed
from ..dynamics.transitions import Outcome, Transitions, tabulate
from ..tables.arrays import from_dense
from .copies.twin import Env


def published_transitions(name: str, env: Env) -> Transitions:
    """`P[state][action]` lists (probability, next state, reward, terminated)."""
    inner: Any = env.unwrapped
    if not isinstance(inner.observation_space, Discrete):
        raise Unsolvable(f"{name} cannot be solved exactly: it publishes no transition table `P` over Discrete states.")
    if not isinstance(inner.action_space, Discrete):
        raise Unsolvable(f"{name} cannot be solved exactly: its actions are not Discrete.")
    if env.action_space != inner.action_space:
        raise Unsolvable(f"{name} cannot be solved exactly: a wrapper changes its actions.")
    if _holds_arrays(inner):
        return _from_arrays(name, inner)
    first, n_actions = int(inner.action_space.start), int(inner.action_space.n)
    masked = "action_mask" in env.reset(seed=0)[1]

    def legal(state: int) -> list[int]:
        listed = inner.P.get(state, {}) if isinstance(inner.P, dict) else inner.P[state]
        actions = [
            a for a in range(n_actions) if (a + first in listed if isinstance(listed, dict) else a < len(listed))
        ]
        if masked and callable(getattr(inner, "action_mask", None)):
            actions = [action for action in actions if inner.action_mask(state)[action]]
        return [action for action in actions if len(listed[action + first])]

    def outcomes(state: int, action: int) -> list[Outcome]:
        rows = inner.P[state][action + first]
        chances = as_typed([row[0] for row in rows])
        if abs(chances.sum() - 1) > 1e-6 or chances.min() < 0:
            raise Unsolvable(
                f"{name} cannot be solved: the probabilities in P[{state}][{action + first}] do not sum to 1."
            )
        return [
            Outcome(chance, int(following), as_typed(reward).tolist(), bool(end))
            for chance, (_, following, reward, end) in zip(chances, rows)
        ]

    return tabulate(_start(name, inner), legal, outcomes)


def _holds_arrays(inner: Any) -> bool:
    """As pymdptoolbox's users hold them."""
    try:
        first = inner.P[0]
        return hasattr(first, "tocsr") or isinstance(first[0][0], Real)
    except (TypeError, LookupError):
        return False


def _from_arrays(name: str, inner: Any) -> Transitions:
    if not hasattr(inner, "R"):
        raise Unsolvable(f"{name} cannot be solved: beside an array `P` it must publish the rewards, as `R`.")
    chances = _start(name, inner)
    start = [chances.get(state, 0.0) for state in range(inner.observation_space.n)]
    try:  # the environment's own steps will show if the axes are in another order
        return from_dense(inner.P, [inner.R], start, "ASS" if len(inner.P) == inner.action_space.n else "SAS")
    except InputError as error:
        raise Unsolvable(f"{name} cannot be solved. {error}") from None


def _start(name: str, inner: Any) -> dict[int, float]:
    if hasattr(inner, "initial_state_distrib"):
        offset = int(inner.observation_space.start)
        chances = as_typed(np.asarray(inner.initial_state_distrib))
        return {offset + state: p for state, p in enumerate(chances / chances.sum()) if p > 0}
    starts = {int(inner.reset(seed=seed)[0]) for seed in range(500)}
    if len(starts) > 1:
        raise Unsolvable(f"{name} starts at random. To solve it, publish the chances as `initial_state_distrib`.")
    return {starts.pop(): 1.0}
