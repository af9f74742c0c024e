"""The short episodes that the checks play, and the marks by which they compare them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....core.waiting import Effort
from ...dynamics.cursor import POINTS, Position
from ...dynamics.task import Situation
from ...dynamics.world import Cautions, World
from ..probes import random_action
from ..world import GymWorld

STEPS = 120
SCRIPTS = 16  # of real episodes; executions have others
Opener = Callable[[int], GymWorld]  # from a seed


class CannotTell(Exception):
    """A check met too little to judge by. With a `kind` it met grounds for suspicion, and that is a caution."""

    def __init__(self, reason: str, kind: str | None = None) -> None:
        super().__init__(reason)
        self.kind = kind


@dataclass
class Findings:
    cautions: Cautions = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # on the checks that could not be made in full

    def add(self, check: Callable[[], Cautions | None]) -> None:
        try:
            self.cautions |= {kind: text for kind, text in (check() or {}).items() if kind not in self.cautions}
        except CannotTell as reason:
            if reason.kind:
                self.cautions[reason.kind] = str(reason)
            else:
                self.notes.append(str(reason))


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


def execution(world: GymWorld, script: int, steps: int = 100) -> Iterator[Position]:
    """The positions of a simulated future, for at most that many steps."""
    now, last = world.cursor.now, world.real.at.timestep + steps
    world.restart()
    while not now.done and now.timestep < last:
        world.simulate(scripted(now, SCRIPTS + script))
        yield now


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
