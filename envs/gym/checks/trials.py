"""The short episodes that the checks play, and the marks by which they compare them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ....core.waiting import Effort
from ...dynamics.cursor import POINTS, Position
from ...dynamics.task import Situation
from ...dynamics.world import World
from ..world import GymWorld

STEPS = 120
Opener = Callable[[int], GymWorld]  # from a seed


class CannotTell(Exception):
    """A check met nothing that it could judge by."""


def mark(at: Position) -> tuple[Any, ...]:
    """All that an agent is shown."""
    legal = None if at.done else at.actions[: at.n_legal].tobytes()
    return hash(at.observation.tobytes()), at.reward.tobytes(), at.done, legal


def scripted(at: Position, script: int) -> int:
    """A legal action that looks random, and depends only on the script and the timestep."""
    turn = (script * 1009 + at.timestep + 1) * 0x9E3779B97F4A7C15 % 2**64
    draw = (turn ^ turn >> 31) * 0xBF58476D1CE4E5B9 % 2**64 >> 32
    return int(at.actions[draw % at.n_legal]) if at.n_legal else draw % POINTS


def follow(world: GymWorld, episode: int, script: int, steps: int) -> Iterator[Position]:
    """The positions of a real episode, for at most that many steps."""
    at = world.real.at
    world.reset(episode)
    yield at
    while not at.done and at.timestep < steps:
        world.step(scripted(at, script))
        yield at


def random_action(legal: Sequence[int], rng: np.random.Generator) -> int:
    """With none to choose from, actions are continuous, and this is the number of a point."""
    return legal[int(rng.integers(len(legal)))] if legal else int(rng.integers(POINTS))


def walk(world: World, effort: Effort, steps: int = STEPS) -> Iterator[tuple[Situation, int]]:
    """Random real steps, at most 30 an episode. Yields before each; the step is taken when the caller returns."""
    rng, episode = np.random.default_rng(0), 0
    situation = world.reset(episode)
    for _ in effort.count(steps):
        if situation.done or situation.timestep >= 30:
            episode += 1
            situation = world.reset(episode)
        action = random_action(situation.actions, rng)
        yield situation, action
        situation = world.step(action)
