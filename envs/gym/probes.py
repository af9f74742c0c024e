"""Random play on an environment as it comes, by which the adapter learns what it is."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.seeding import global_marks
from ..dynamics.cursor import POINTS
from .copies.twin import Env, layers
from .masks import Masks


def random_action(legal: Sequence[int], rng: np.random.Generator) -> int:
    """With none to choose from, actions are continuous, and this is the number of a point."""
    return legal[int(rng.integers(len(legal)))] if legal else int(rng.integers(POINTS))


def random_play(env: Env, seed: int, most: int, seconds: float = 1.0) -> Iterator[Any]:
    """What `reset` gives, and then each `step`, with its shape checked. Time allows at least one step."""
    deadline = time.monotonic() + seconds
    rng, result = np.random.default_rng(seed), env.reset(seed=seed)
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict)):
        raise InputError("reset() must return (observation, info), with info a dict.")
    masks = Masks(env)
    yield result
    yield from _random_steps(env, masks, result, rng, most, deadline)


def _random_steps(
    env: Env, masks: Masks, result: Any, rng: np.random.Generator, most: int, deadline: float
) -> Iterator[Any]:
    for steps in range(most):
        shown = layers(env), result[0], result[-1]
        try:
            if masks.actions.count:
                action = masks.actions.own(random_action(masks.legal(*shown), rng))
            else:
                action = masks.actions.own(random_action((), rng), masks.legal_values(*shown))
        except InputError:
            if steps:  # past the horizon there may be no action left
                return
            raise
        result = env.step(action)
        if not (isinstance(result, tuple) and len(result) == 5 and isinstance(result[4], dict)):
            raise InputError("step() must return (observation, reward, terminated, truncated, info).")
        yield result
        if has_ended(result) or time.monotonic() > deadline:
            return


def has_ended(result: Any) -> bool:
    return len(result) == 5 and bool(result[2] or result[3])


def uses_globals(env: Env, horizon: int) -> bool | None:
    """Whether its steps draw from the global generators. Keeping those apart is slow, so it is done only then."""
    deadline = time.monotonic() + 1
    for seed in range(max(4, 200 // horizon)):
        play = random_play(env, seed, horizon, deadline - time.monotonic())
        next(play)
        before = global_marks()
        for _ in play:
            pass
        if before != global_marks():
            return True
        if time.monotonic() > deadline:
            return None
    return False
