"""Reads the transition table `P` that Gymnasium's toy-text environments publish, after checking it against them."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from ..dynamics.environment import Unsolvable
from ..dynamics.transitions import Outcome, Transitions, tabulate
from .twin import Env, layers


def published_transitions(name: str, env: Env) -> Transitions:
    """`P[state][action]` lists (probability, next state, reward, terminated)."""
    inner: Any = env.unwrapped
    if not hasattr(inner, "P") or not isinstance(inner.observation_space, Discrete):
        raise Unsolvable(f"{name} cannot be solved exactly: it publishes no transition table `P` over Discrete states.")
    if env.action_space != inner.action_space:
        raise Unsolvable(f"{name} cannot be solved exactly: a wrapper changes its actions.")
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
        if abs(sum(row[0] for row in rows) - 1) > 1e-6:
            raise Unsolvable(
                f"{name} cannot be solved: the probabilities in P[{state}][{action + first}] do not sum to 1."
            )
        return [
            Outcome(p, int(following), np.atleast_1d(reward).tolist(), bool(end)) for p, following, reward, end in rows
        ]

    transitions = tabulate(_start(name, inner), legal, outcomes)
    if not _agrees(env, transitions, first):
        raise Unsolvable(f"{name} cannot be solved exactly: its steps, wrappers included, differ from its table `P`.")
    return transitions


def _start(name: str, inner: Any) -> dict[int, float]:
    if hasattr(inner, "initial_state_distrib"):
        offset = int(inner.observation_space.start)
        return {offset + state: float(p) for state, p in enumerate(inner.initial_state_distrib) if p > 0}
    starts = {int(inner.reset(seed=seed)[0]) for seed in range(500)}
    if len(starts) > 1:
        raise Unsolvable(f"{name} starts at random. To solve it, publish the chances as `initial_state_distrib`.")
    return {starts.pop(): 1.0}


def _agrees(env: Any, table: Transitions, first_action: int) -> bool:
    """Whether 3,000 random steps through the wrappers are all steps that the table allows."""
    number = {int(state): i for i, state in enumerate(table.observation[:, 0])}
    seen: list[int] = []  # the innermost observations, as a wrapper may recode them
    inner: Any = env.unwrapped
    step, reset = inner.step, inner.reset
    inner.step = lambda action: _noted(seen, step(action))
    inner.reset = lambda **keywords: _noted(seen, reset(**keywords))
    rng, over, wrapped = np.random.default_rng(0), True, len(layers(env)) > 1
    for seed in range(3000):
        if over:
            info = env.reset(seed=seed)[1]
        state = number.get(seen[-1])
        offered = np.flatnonzero(info.get("action_mask", np.ones(inner.action_space.n)))
        if state is None or table.legal(state) != tuple(offered):
            return False
        pick = rng.integers(len(offered))
        _, reward, terminated, truncated, info = env.step(int(offered[pick]) + first_action)
        rows = slice(*table.first_outcome[table.first_choice[state] + pick :][:2])
        fits = (table.next_state[rows] == number.get(seen[-1])) & (table.ends[rows] == terminated)
        if np.size(reward) != table.reward.shape[1] or (truncated and not wrapped and not terminated):
            return False
        if not (fits & np.isclose(table.reward[rows], np.atleast_1d(reward)).all(axis=1)).any():
            return False
        over = terminated or truncated
    return True


def _noted(seen: list[int], result: Any) -> Any:
    seen.append(int(result[0]))
    return result
