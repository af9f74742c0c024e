"""Checks, before a study starts, that a Python environment can be simulated without harm or foresight."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.seeding import seed_globals
from ..dynamics.cursor import Position
from ..dynamics.task import Situation
from .copying import generators_in, independent_copy, reseed
from .twin import offers_snapshots
from .world import GymWorld

Opener = Callable[[int], GymWorld]
STEPS = 120
_REMEDY = (
    "Give it snapshot() and restore(snapshot) methods that save and set all of its state, "
    "or train the learners on real episodes alone with --n-exec 0."
)


def _mark(at: Position) -> tuple[Any, ...]:
    return hash(at.observation.tobytes()), at.reward.tobytes(), at.done


def _walk(world: GymWorld, steps: int = STEPS) -> Iterator[tuple[Situation, int]]:
    """Random real steps, at most 30 an episode. Yields before each; the step is taken when the caller returns."""
    rng, episode = np.random.default_rng(0), 0
    situation = world.reset(episode)
    for _ in range(steps):
        if situation.done or situation.timestep >= 30:
            episode += 1
            situation = world.reset(episode)
        action = int(rng.choice(situation.actions))
        yield situation, action
        situation = world.step(action)


def _record(open_world: Opener, simulate: bool) -> list[Any]:
    marks, rng = [], np.random.default_rng(1)
    with closing(open_world(0)) as world:
        for _ in _walk(world):
            marks.append(_mark(world.real.at))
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
        assert world.twin is not None
        world.uses_globals, expected = False, None
        for luck, (situation, action) in enumerate(_walk(world)):
            if situation.timestep and expected not in (None, _mark(world.real.at)):
                raise InputError(f"The environment cannot be copied: a copy does not go on as the original. {_REMEDY}")
            world.restart()
            world.simulate(action)  # so that the next restart has something to undo
            world.restart()
            _give_luck(world.twin.env, luck, world.env)
            world.simulate(action)
            expected = _mark(world.cursor.now)
            _give_luck(world.env, luck, world.env)


def _give_luck(env: Any, luck: int, real: Any) -> None:
    _reseed_all(env, luck)
    if offers_snapshots(env):  # restore may draw what is hidden, so both must draw it alike
        env.unwrapped.restore(independent_copy(real.unwrapped.snapshot()))
        _reseed_all(env, luck + STEPS)


def _reseed_all(env: Any, luck: int) -> None:
    seed_globals(luck)
    for generator in generators_in(env):
        reseed(generator, luck)


def no_foretelling(open_world: Opener) -> None:
    """A simulator that is always right is fine, unless real episodes with the same history go on differently."""
    outcomes: dict[Any, set[Any]] = {}
    with closing(open_world(0)) as world:
        history: Any = None
        predicted = None
        for situation, action in _walk(world, 3 * STEPS):
            seen = _mark(world.real.at)
            if situation.timestep:
                if predicted != seen:
                    return
                outcomes.setdefault(history, set()).add(seen)
            history = hash((history if situation.timestep else None, seen, action))
            world.restart()
            world.simulate(action)
            predicted = _mark(world.cursor.now)
    if any(len(seen) > 1 for seen in outcomes.values()):
        raise InputError(
            "Simulation foretells the real next step: the environment holds luck that was drawn in advance, or "
            "hidden state. Draw from self.np_random in step(), put that state in the observation, or give it a "
            "restore(snapshot) that draws the hidden part anew. Or train the learners alone with --n-exec 0."
        )


CHECKS: dict[str, Callable[[Opener], None]] = {
    "same seed, same episode": same_seed_same_episode,
    "simulation leaves the real episode alone": simulation_leaves_reality_alone,
    "copies are faithful": copies_are_faithful,
    "no foretelling": no_foretelling,
}
