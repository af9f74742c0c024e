"""Finds state that outlives `reset`, by playing the same episodes on a new instance and on a used one."""

import math
from contextlib import closing, suppress
from typing import Any

from ....core.usercode import digest
from ....core.waiting import Effort
from ...dynamics.world import Cautions
from ..settings import differing
from ..world import GymWorld
from .trials import Opener, follow

KIND = "carry-over"
EPISODES, STEPS = 8, 200  # the most that one rehearsal plays


def rehearse(
    world: GymWorld, effort: Effort, most: float = math.inf, digits: int | None = None
) -> tuple[list[str], bool]:
    """Digests of the positions of a few episodes with fixed luck and actions, whatever the world's seed; and whether
    the effort reached their end."""
    key, world.real.key = world.real.key, 0
    positions = _positions(world, digits)
    try:
        return [seen for _, seen in zip(effort.count(most), positions)], positions.gi_frame is None
    finally:
        world.real.key = key


def _positions(world: GymWorld, digits: int | None) -> Any:
    count = 0
    for episode in range(EPISODES):
        for at in follow(world, episode, episode, STEPS // 2) if count < STEPS else ():
            numbers = [*at.observation[:: 1 + len(at.observation) // 256].tolist(), *at.reward.tolist()]
            shown = numbers if digits is None else [f"{number:.{digits}g}" for number in numbers]
            count += 1
            yield digest(repr((shown, at.done or at.actions[: at.n_legal].tolist())))


def carry_over(open_world: Opener, used: GymWorld, when_new: list[str]) -> Cautions:
    """`when_new` is the rehearsal of a new instance."""
    with suppress(Exception):  # a used instance that fails, as when its data run out, differs from a new one
        if rehearse(used, Effort(steps=len(when_new)), len(when_new))[0] == when_new:
            return {}
    where = ""
    with suppress(Exception), closing(open_world(0)) as new:
        new.real.key = used.real.key
        new.reset(0)
        used.reset(0)
        where = differing(used.env, new.env)
    return {
        KIND: f"The environment keeps state that outlives reset(){where}, so an episode depends on "
        "those before it. That state is not saved: resumed runs, `evaluate` and the random level each meet a different "
        "environment from training. Set it in reset(), or use fixed statistics in place of running ones."
    }
