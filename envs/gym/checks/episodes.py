"""Plays the same episodes through the adapter and on the environment as its user would make it, and compares them.

The plain side shares the seeding with the adapter, and nothing of how that builds, limits or steps an environment.
"""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from ....core.seeding import seed_globals
from ....core.waiting import Effort
from ...dynamics.world import Cautions
from ..copies.copying import generators_in, reseed
from ..copies.twin import Env
from ..probes import has_ended, random_action, random_play
from ..world import GymWorld
from .trials import CannotTell, Opener

KIND = "episodes"
EPISODES = 20
STEPS = 200  # after which no further episode is begun
LONGEST = 5000  # of all episodes together


class Step(NamedTuple):
    reward: np.ndarray
    ends: bool

    def __str__(self) -> str:
        paid = ", ".join(f"{number:.7g}" for number in self.reward.tolist())
        return f"paid {paid} and {'ended the episode' if self.ends else 'went on'}"


@dataclass
class Episode:
    key: int  # of its luck
    actions: list[Any] = field(default_factory=list)  # as the environment takes them
    steps: list[Step] = field(default_factory=list)


@dataclass(frozen=True)
class Plain:
    """The environment without esrlab."""

    make: Callable[[], Env]
    cut: int | None  # the step at which its user would stop an episode; None if a time limit of its own must


def equal_plain_episodes(open_world: Opener, plain: Plain, effort: Effort) -> Cautions:
    with closing(open_world(0)) as world:
        episodes, seeds_each_step = _play(world, effort), world.uses_globals is not False
    theirs = _play_plainly(plain, episodes, seeds_each_step)
    if (difference := _first_difference([episode.steps for episode in episodes], theirs)) is None:
        if not episodes[0].steps[-1].ends and not world.is_stuck:
            raise CannotTell(
                f"The first {len(episodes[0].steps):,} steps equal those of the environment without esrlab, but there "
                "was no time to reach an episode's end, so endings were not compared."
            )
        return {}
    if _first_difference(theirs, _play_plainly(plain, episodes, seeds_each_step)):
        raise CannotTell(
            "Whether its episodes equal those of the environment without esrlab could not be checked, as it does not "
            "repeat itself from the same seed and actions. Draw all of its luck from self.np_random.",
            KIND,
        )
    number, timestep = difference
    ours, plainly = episodes[number].steps[timestep], theirs[number][timestep]
    remedy = (
        "Give a --horizon that lets every episode end."
        if ours.ends and timestep + 1 == world.task.horizon and not plainly.ends
        else "If it is an instance, pass a function that makes it instead."
    )
    return {
        KIND: "Episodes here differ from those of the environment without esrlab, so every figure may be wrong. With "
        f"the same seed and actions, step {timestep + 1:,} of trial episode {number + 1} {ours} here, but {plainly} "
        f"there. {remedy}"
    }


def _play(world: GymWorld, effort: Effort) -> list[Episode]:
    episodes: list[Episode] = []
    rng, now = np.random.default_rng(0), None
    for count in effort.count(LONGEST):
        if now is None or now.done:
            if count >= STEPS or len(episodes) == EPISODES:
                break
            now = world.reset(len(episodes))
            episodes.append(Episode(world.real.rng.key % 2**63))
        action = random_action(now.actions, rng)
        episodes[-1].actions.append(world.env_action(action))
        now = world.step(action)
        episodes[-1].steps.append(Step(now.reward, now.done and not world.is_stuck))
        if world.is_stuck:  # an ending of the adapter's own, which has its own caution
            break
    return episodes


def _play_plainly(plain: Plain, episodes: list[Episode], seeds_each_step: bool) -> list[list[Step]]:
    with warnings.catch_warnings(action="ignore"), closing(plain.make()) as env:  # the adapter has passed them on
        layer: Any = env
        while layer is not None:  # a space has no generator until it is seeded
            for value in vars(layer).values():
                if isinstance(value, gymnasium.Space):
                    value.seed(0)
            layer = layer.env if isinstance(layer, gymnasium.Wrapper) else None
        seed_globals(0)
        env.reset(seed=0)
        return [list(_replay(env, episode, plain.cut, seeds_each_step)) for episode in episodes]


def _replay(env: Env, episode: Episode, cut: int | None, seeds_each_step: bool) -> Iterator[Step]:
    seed_globals(episode.key)
    for number, generator in enumerate(generators_in(env)):
        reseed(generator, episode.key + number)
    env.reset(seed=episode.key % 2**32)
    for number, generator in enumerate(generators_in(env)):
        reseed(generator, episode.key + 1001 + number)
    for timestep, action in enumerate(episode.actions, 1):
        if seeds_each_step:
            seed_globals(episode.key + timestep)
        reward: Any
        _, reward, terminated, truncated, _ = env.step(copy.deepcopy(action))
        parts = reward if isinstance(reward, list | tuple) else [reward]
        yield Step(
            np.concatenate([np.asarray(part).ravel() for part in parts]), terminated or truncated or timestep == cut
        )
        if terminated or truncated:
            return


def _first_difference(ours: list[list[Step]], theirs: list[list[Step]]) -> tuple[int, int] | None:
    """Its episode and timestep. Episodes of different lengths differ in an ending."""
    for number, pair in enumerate(zip(ours, theirs)):
        for timestep, (one, other) in enumerate(zip(*pair)):
            if bool(one.ends) != bool(other.ends) or not _are_equal(one.reward, other.reward):
                return number, timestep
    return None


def _are_equal(ours: np.ndarray, theirs: np.ndarray) -> bool:
    precision = float(np.finfo(np.float16 if theirs.dtype == np.float16 else np.float32).eps)
    return len(ours) == len(theirs) and all(
        abs(one - float(other)) <= precision * abs(one) + 1e-44 for one, other in zip(ours.tolist(), theirs.tolist())
    )


def declared_horizon_is_its_end(plain: Plain, horizon: int) -> Cautions:
    """An attribute `horizon` may mean something else, such as how far a forecast looks."""
    lengths = set()
    with suppress(Exception), warnings.catch_warnings(action="ignore"), closing(plain.make()) as env:
        for seed in range(3):  # one that relies on the attribute may fail past it
            *earlier, last = random_play(env, seed, min(LONGEST, 100 * horizon, horizon + 1000), seconds=0.2)
            lengths.add(len(earlier))
            if len(earlier) <= horizon or not has_ended(last) or len(lengths) > 1:
                return {}
        return {
            "horizon": f"Episodes are cut after {horizon:,} steps, as the environment's attribute `horizon` says, but "
            f"left to itself it ends after {len(earlier):,}. For whole episodes give --horizon {len(earlier)}."
        }
    return {}
