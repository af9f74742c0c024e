"""Checks, before a study starts, that a Python environment can be simulated. One that fails them is refused."""

import time
from contextlib import closing
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....core.seeding import seed_globals
from ....core.waiting import Effort
from ..copies.copying import generators_in, independent_copy, reseed
from ..copies.replay import REMEDY, Replay
from ..probes import random_action
from ..settings import differing
from ..world import GymWorld
from .trials import STEPS, Opener, mark, walk


class CannotCopy(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"The environment cannot be copied: {cause}. {REMEDY}")


def _record(world: GymWorld, effort: Effort, steps: int = STEPS, simulate: bool = False) -> list[Any]:
    marks, rng = [], np.random.default_rng(1)
    for _ in walk(world, effort, steps):
        marks.append(mark(world.real.at))
        if simulate:
            now = world.restart()
            for _ in Effort(effort.seconds / 4, 1).count(8):
                now = now if now.done else world.simulate(random_action(now.actions, rng))
    return marks


def _repeats(world: GymWorld, marks: list[Any]) -> bool:
    return _record(world, Effort(steps=len(marks)), len(marks)) == marks


def same_seed_same_episode(open_world: Opener, effort: Effort, may_retry: bool = True) -> int:
    """Gives the number of steps that there was time for."""
    with closing(open_world(0)) as world, closing(open_world(0)) as other:
        marks, started = _record(world, effort), time.monotonic()
        if _repeats(other, marks):
            if len(marks) < STEPS / 2 and time.monotonic() - started < effort.seconds / 4 and may_retry:
                return same_seed_same_episode(open_world, effort, may_retry=False)  # the time went on compiling
            return len(marks)
        if not _repeats(world, marks):
            raise InputError(
                "The environment plays differently from the same seed. Call super().reset(seed=seed) in reset(), "
                "draw from self.np_random, and keep no state outside the instance."
            )
    with closing(open_world(0)) as world, closing(open_world(0)) as other:
        raise InputError(
            f"Each instance of the environment is a different problem{differing(world.env, other.env)}: its "
            "constructor draws without a seed, so runs would not be comparable. Give it a seed or fixed data as an "
            "option, if it takes one; or draw in reset(); or make one instance, and pass that from Python."
        )


def simulation_leaves_reality_alone(open_world: Opener, effort: Effort) -> None:
    with closing(open_world(0)) as world, closing(open_world(0)) as other:
        if not _repeats(other, _record(world, effort, simulate=True)):
            raise CannotCopy("stepping a copy changes the real episode")


def copies_are_faithful(open_world: Opener, effort: Effort) -> None:
    """Given the same luck, the copy and the original must take the same step."""
    with closing(open_world(0)) as world:
        if isinstance(world.twin, Replay):  # which tests that at every restart
            return
        world.uses_globals, expected = False, None
        for luck, (situation, action) in enumerate(walk(world, effort)):
            if situation.timestep and expected not in (None, mark(world.real.at)):
                raise CannotCopy("a copy does not go on as the original")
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
