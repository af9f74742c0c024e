"""Finds state that outlives `reset`, by playing the same episodes on a new instance and on a used one."""

from contextlib import closing, suppress
from typing import Any

from ...core.identity.contents import code_digest
from ...core.usercode import digest
from ..dynamics.world import Cautions
from .trials import Opener, follow
from .twin import layers
from .world import GymWorld

KIND = "carry-over"
EPISODES, STEPS = 8, 200  # the most that one rehearsal plays


def rehearse(world: GymWorld, digits: int | None = None) -> str:
    """A digest of a few episodes with fixed luck and actions, whatever the world's seed."""
    seen: list[Any] = []
    key, world.real.key = world.real.key, 0
    for episode in range(EPISODES):
        for at in follow(world, episode, episode, STEPS // 2) if len(seen) < STEPS else ():
            numbers = [*at.observation[:: 1 + len(at.observation) // 256].tolist(), *at.reward.tolist()]
            shown = numbers if digits is None else [f"{number:.{digits}g}" for number in numbers]
            seen.append((shown, at.done or at.actions[: at.n_legal].tolist()))
    world.real.key = key
    return digest(repr(seen))


def carry_over(open_world: Opener, used: GymWorld, when_new: str) -> Cautions:
    """`when_new` is the rehearsal of a new instance."""
    with suppress(Exception):  # a used instance that fails, as when its data run out, differs from a new one
        if rehearse(used) == when_new:
            return {}
    causes: list[str] = []
    with suppress(Exception), closing(open_world(0)) as new:
        new.real.key = used.real.key
        new.reset(0)
        used.reset(0)
        causes = [
            f"{type(layer).__name__}.{name}"
            for layer, fresh in zip(layers(used.env), layers(new.env))
            for name, value in vars(layer).items()
            if name != "env" and code_digest(value) != code_digest(vars(fresh).get(name))
        ]
    where = f" ({', '.join(causes[:4])})" if causes else ""
    return {
        KIND: f"The environment keeps state that outlives reset(){where}, so an episode depends on "
        "those before it. That state is not saved: resumed runs, `evaluate` and the random level each meet a different "
        "environment from training. Set it in reset(), or use fixed statistics in place of running ones."
    }
