"""Finds state that a copy reveals and the observations do not.

If two episodes look the same so far, yet their copies go on differently under the same actions and the same simulated
luck, then the copy knows something that the agent should not.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ....core.waiting import Effort
from ...dynamics.cursor import Position
from ...dynamics.world import HIDDEN_STATE, Cautions
from ..world import GymWorld
from .trials import CannotTell, Opener, follow, mark, scripted

EPISODES = 320
SECONDS = 2.0  # a slow environment gets fewer
SCRIPTS = 16
STEPS = 32  # simulated from each position, if that many executions reach it
EXECUTIONS = 8  # from each position, at the most
SHARING = 8  # episodes that look the same share a simulator stream, and then the next is tried
LONGEST = 100  # execution
CAUTION = (
    "Simulation reveals hidden state: episodes that look the same have copies that go on differently, so it foretells "
    "what an agent could not know, and agents that simulate may beat the true optimum. No winner is named. Put that "
    "state in the observation; or give the environment or a wrapper snapshot() and a restore(snapshot) that draws the "
    "hidden part anew; or use --n-exec 0."
)
Place = tuple[int, int, int]  # episode, script, timestep


def hidden_state(open_world: Opener, effort: Effort, anew: bool = False) -> Cautions:
    """With `anew` each episode gets a new instance, so that state which outlives `reset` is not taken for hidden."""
    seen: dict[tuple[int, int], tuple[Place, list[Any]]] = {}
    visits: Counter[int] = Counter()
    compared, doubts, allowance = 0, 0, Effort(SECONDS, min(effort.steps, 2000)).count(math.inf)
    with closing(open_world(0)) as shared:
        assert shared.twin is not None
        for place in _places(shared):
            world = open_world(0) if anew else shared
            history = _go_to(world, place)
            if history is not None:
                stream = visits[history] // SHARING
                visits[history] += 1
                if (futures := _futures(world, stream, allowance)) is None:
                    break
                other, theirs = seen.setdefault((history, stream), (place, futures))
                compared += other != place
                if futures != theirs:
                    script = EXECUTIONS * stream + next(
                        i for i, pair in enumerate(zip(futures, theirs)) if pair[0] != pair[1]
                    )
                    if not shared.twin.restorable or _chances_differ(world, place, other, script):
                        return {HIDDEN_STATE: CAUTION}
                    doubts += 1
            if anew:
                world.close()
            never_repeats = len(seen) > 100 and not compared and world.task.layout.real.any()
            if doubts == 5 or never_repeats:
                break
    if not compared:
        raise CannotTell("No two episodes looked the same in the time allowed, so state that is hidden would not show.")
    return {}


def _places(world: GymWorld) -> Iterator[Place]:
    """Every other one is the start. The rest lie along the scripts, each at a depth that its episodes can reach."""
    depths: dict[int, int] = {}
    for episode in range(EPISODES):
        script = episode // 2 % SCRIPTS
        if episode % 2 and script not in depths:
            length = sum(not at.done for at in follow(world, episode, script, 2 * SCRIPTS))
            depths[script] = min(1 + script % max(length - 1, 1), length - 1)
        yield episode, script, depths[script] if episode % 2 else 0


def _go_to(world: GymWorld, place: Place) -> int | None:
    """Gives a hash of all that was shown and done on the way, or None if the episode ended first."""
    history = [
        (mark(at), at.timestep < place[2] and not at.done and scripted(at, place[1])) for at in follow(world, *place)
    ]
    return None if world.real.at.done else hash(tuple(history))


def _execution(world: GymWorld, script: int) -> Iterator[Position]:
    now, last = world.cursor.now, world.real.at.timestep + LONGEST
    world.restart()
    while not now.done and now.timestep < last:
        world.simulate(scripted(now, SCRIPTS + script))
        yield now


def _futures(world: GymWorld, stream: int, allowance: Iterator[int]) -> list[Any] | None:
    """None if the steps of the allowance run out."""
    world.rewind_simulator(1000 * stream)
    futures: list[list[Any]] = []
    while sum(map(len, futures)) < STEPS and len(futures) < EXECUTIONS:
        futures.append([])
        for now in _execution(world, EXECUTIONS * stream + len(futures) - 1):
            if next(allowance, None) is None:
                return None
            futures[-1].append(mark(now))
    return futures


def _chances_differ(world: GymWorld, place: Place, other: Place, script: int, n: int = 300) -> bool:
    """A `restore` that shuffles the hidden cards as they lie gives other executions, but with the same chances."""
    features: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros((2, n)))
    for side, each in enumerate((place, other)):
        _go_to(world, each)
        for i in range(n):
            for now in _execution(world, script):
                features[now.timestep, mark(now)][side, i] = 1
                for number, value in enumerate([*now.reward, now.observation.sum()]):
                    features[now.timestep, number][side, i] = value
    values = np.array(list(features.values()))
    gaps, errors = np.ptp(values.mean(axis=2), axis=1), np.sqrt(values.var(axis=2).sum(axis=1) / n)
    return bool((gaps > 5.5 * errors).any())
