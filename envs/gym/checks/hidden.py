"""Finds state that a copy reveals and the observations do not.

If two episodes look the same so far, yet their copies go on differently under the same actions and the same simulated
luck, then the copy knows something that the agent should not. Where none look the same, `neighbours.py` takes over.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, nullcontext, suppress
from typing import Any

import numpy as np

from ....core.waiting import Effort
from ...dynamics.world import HIDDEN_STATE, Cautions
from ..world import GymWorld
from .neighbours import DEEPEST, Worlds, compare_neighbours, first_unique_depth
from .trials import SCRIPTS, CannotTell, Opener, execution, follow, mark, scripted

EPISODES = 320
SECONDS = 2.0  # a slow environment gets fewer
ENOUGH = 10  # comparisons, for a test that ran out of time to count
STEPS = 32  # simulated from each position, if that many executions reach it
EXECUTIONS = 8  # from each position, at the most
SHARING = 8  # episodes that look the same share a simulator stream, and then the next is tried
CAUTION = (
    "Simulation reveals hidden state: episodes that look alike have copies that go on differently, so it foretells "
    "what an agent could not know, and agents that simulate may beat the true optimum. No winner is named. Put that "
    "state in the observation; or give the environment or a wrapper snapshot() and a restore(snapshot) that draws the "
    "hidden part anew; or use --n-exec 0."
)
UNTESTED = "hidden state untested"  # the kind of caution that rules no winner out
Place = tuple[int, int, int]  # episode, script, timestep


def hidden_state(open_world: Opener, effort: Effort, anew: bool = False) -> Cautions:
    """With `anew` each episode gets a new instance, so that state which outlives `reset` is not taken for hidden."""
    with closing(open_world(0)) as shared:
        worlds: Worlds = (lambda: closing(open_world(0))) if anew else (lambda: nullcontext(shared))
        compared = _compare_equals(shared, worlds, effort)
        if compared is None:
            return {HIDDEN_STATE: CAUTION}
        starts_repeat = compared[0] > 0
        all_repeat = all(count for timestep, count in compared.items() if timestep <= DEEPEST)
        if starts_repeat and (all_repeat or not shared.task.layout.real.any()):
            return {}
        depth = first_unique_depth(worlds)
        return {} if depth is None and starts_repeat else _compare_near(worlds, depth or 0)


def _untested(cause: str, is_suspect: bool = False) -> CannotTell:
    reason = f"The test for hidden state could not be made: {cause}."
    if not is_suspect:
        return CannotTell(f"{reason} If there is any, agents that simulate can read it.")
    return CannotTell(
        f"{reason} Rewards depend on something that the test could not trace to the observations. If that is hidden, "
        "agents that simulate can read it, and may beat the true optimum. With --n-exec 0 none can.",
        UNTESTED,
    )


def _compare_near(worlds: Worlds, depth: int) -> Cautions:
    """At the first timestep where histories differ; and at the next, for what is drawn on the way."""
    try:
        verdict = compare_neighbours(worlds, depth)
    except CannotTell as reason:
        raise _untested(f"no two episodes looked the same, and {reason}") from None
    is_hidden = verdict.is_hidden
    if not is_hidden and verdict.is_clear:
        with suppress(CannotTell):  # few episodes may get that far
            is_hidden = compare_neighbours(worlds, depth + 1).is_hidden
    if is_hidden:
        return {HIDDEN_STATE: CAUTION}
    if not verdict.is_clear:
        raise _untested("no two episodes looked near enough alike", verdict.rewards_are_unexplained)
    return {}


def _compare_equals(shared: GymWorld, worlds: Worlds, effort: Effort) -> Counter[int] | None:
    """How many presents looked like an earlier one and went on alike, by timestep. None if one went on differently."""
    assert shared.twin is not None
    seen: dict[tuple[int, int], tuple[Place, list[Any]]] = {}
    visits: Counter[int] = Counter()
    compared: Counter[int] = Counter()
    doubts, has_fractions = 0, False
    allowance = Effort(SECONDS, min(effort.steps, 2000)).count(math.inf)
    for place in _places(shared):
        with worlds() as world:
            if (history := _go_to(world, place)) is None:
                continue
            has_fractions |= bool((world.real.at.observation != world.real.at.observation.round()).any())
            stream = visits[history] // SHARING
            visits[history] += 1
            if (futures := _futures(world, stream, allowance)) is None:
                if compared.total() < ENOUGH:
                    raise _untested(
                        f"the environment is slow, and only {compared.total()} pairs of episodes looked alike"
                    )
                break
            other, theirs = seen.setdefault((history, stream), (place, futures))
            compared[place[2]] += other != place
            if futures != theirs:
                script = EXECUTIONS * stream + next(
                    i for i, pair in enumerate(zip(futures, theirs)) if pair[0] != pair[1]
                )
                if not shared.twin.restorable or _chances_differ(world, place, other, script):
                    return None
                doubts += 1
        never_repeats = has_fractions and len(seen) > 20 and not compared.total()
        if doubts == 5 or never_repeats:
            break
    return compared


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


def _futures(world: GymWorld, stream: int, allowance: Iterator[int]) -> list[Any] | None:
    """None if the steps of the allowance run out."""
    world.rewind_simulator(1000 * stream)
    futures: list[list[Any]] = []
    while sum(map(len, futures)) < STEPS and len(futures) < EXECUTIONS:
        futures.append([])
        for now in execution(world, EXECUTIONS * stream + len(futures) - 1):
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
            for now in execution(world, script):
                features[now.timestep, mark(now)][side, i] = 1
                for number, value in enumerate([*now.reward, now.observation.sum()]):
                    features[now.timestep, number][side, i] = value
    values = np.array(list(features.values()))
    gaps, errors = np.ptp(values.mean(axis=2), axis=1), np.sqrt(values.var(axis=2).sum(axis=1) / n)
    return bool((gaps > 5.5 * errors).any())
