"""Checks, before a study starts, that a Python environment can be simulated. One that fails them is refused."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.seeding import seed_globals
from .copying import generators_in, independent_copy, reseed
from .trials import Opener, mark, walk
from .world import GymWorld

STEPS = 120
_REMEDY = (
    "Give it snapshot() and restore(snapshot) methods that save and set all of its state, "
    "or train the learners on real episodes alone with --n-exec 0."
)


def _record(open_world: Opener, simulate: bool) -> list[Any]:
    marks, rng = [], np.random.default_rng(1)
    with closing(open_world(0)) as world:
        for _ in walk(world, STEPS):
            marks.append(mark(world.real.at))
            if simulate:
                world.restart()
                for _ in range(8):
                    if not (now := world.cursor.now).done:
                        world.simulate(int(now.actions[rng.integers(now.n_legal)]))
    return marks


def same_seed_same_episode(open_world: Opener) -> None:
    if _record(open_world, False) != _record(open_world, False):
        raise InputError(
            "The environment plays differently from the same seed. Call super().reset(seed=seed) in reset(), "
            "draw from self.np_random, and keep no state outside the instance."
        )


def simulation_leaves_reality_alone(open_world: Opener) -> None:
    if _record(open_world, False) != _record(open_world, True):
        raise InputError(f"The environment cannot be copied: stepping a copy changes the real episode. {_REMEDY}")


def copies_are_faithful(open_world: Opener) -> None:
    """Given the same luck, the copy and the original must take the same step."""
    with closing(open_world(0)) as world:
        world.uses_globals, expected = False, None
        for luck, (situation, action) in enumerate(walk(world, STEPS)):
            if situation.timestep and expected not in (None, mark(world.real.at)):
                raise InputError(f"The environment cannot be copied: a copy does not go on as the original. {_REMEDY}")
            world.restart()
            world.simulate(action)  # so that the next restart has something to undo
            world.restart()
            _give_luck(world, luck, to_copy=True)
            world.simulate(action)
            expected = mark(world.cursor.now)
            _give_luck(world, luck, to_copy=False)


def _give_luck(world: GymWorld, luck: int, to_copy: bool) -> None:
    assert world.twin is not None
    env = world.twin.layers[0] if to_copy else world.env
    _reseed_all(env, luck)
    for real, copy in world.twin.restorable:  # restore may draw what is hidden, so both must draw it alike
        (copy if to_copy else real).restore(independent_copy(real.snapshot()))
    _reseed_all(env, luck + STEPS)


def _reseed_all(env: Any, luck: int) -> None:
    seed_globals(luck)
    for generator in generators_in(env):
        reseed(generator, luck)


CHECKS: dict[str, Callable[[Opener], None]] = {
    "same seed, same episode": same_seed_same_episode,
    "simulation leaves the real episode alone": simulation_leaves_reality_alone,
    "copies are faithful": copies_are_faithful,
}
