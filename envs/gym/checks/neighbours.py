"""Finds hidden state where no two episodes look the same, as with real-valued observations.

With the same actions and simulated luck, what follows a present is a function of the environment's state. If the
observations show all of that state, the nearest of many presents go on nearly alike, unless a threshold lies between
them, and the chance of that is about their distance. If such neighbours part far more often, something else decides.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from ....core.waiting import Effort
from ..world import GymWorld
from .trials import CannotTell, execution, follow

PRESENTS, FEWEST = 500, 100
PAIRS = 32  # the nearest ones
DEEPEST = 8  # timestep at which presents are compared
WIDEST = 256  # numbers in a history; among more, no two are near
STEPS = 50  # simulated from a present
EXECUTIONS = 8  # from a present, if episodes are short
EARLY = 5  # steps in which neighbours may not drift apart; after those, chaos may have parted them
NEAR = 0.1  # a distance, where 1 is a coordinate's whole range
SECONDS = 1.0  # for each of the sampling and the simulating
Worlds = Callable[[], AbstractContextManager[GymWorld]]


@dataclass(frozen=True)
class Verdict:
    is_hidden: bool = False
    is_clear: bool = False
    rewards_are_unexplained: bool = False  # neighbours' rewards differ about as much as any two presents'


def first_unique_depth(worlds: Worlds, episodes: int = 20) -> int | None:
    """The first timestep by which nearly every episode has a history of its own."""
    histories: list[list[bytes]] = []
    for episode in Effort(SECONDS).count(episodes):
        with worlds() as world:
            seen = [at.observation.tobytes() + at.reward.tobytes() for at in follow(world, episode, 0, DEEPEST)]
            histories.append(seen[: len(seen) - world.real.at.done])
    for depth in range(DEEPEST + 1):
        reached = [tuple(history[: depth + 1]) for history in histories if len(history) > depth]
        if len(reached) >= len(histories) / 2 and len(set(reached)) > 0.9 * len(reached):
            return depth
    return None


def compare_neighbours(worlds: Worlds, depth: int) -> Verdict:
    """Of the presents at that timestep."""
    episodes, histories, is_amount = _sample(worlds, depth)
    pairs, distances = _nearest_pairs(histories, is_amount)
    deadline = Effort(4 * SECONDS).count(np.inf)
    futures = {}
    for present in np.unique(pairs).tolist():
        if next(deadline, None) is None:
            raise CannotTell("there was no time to simulate enough of them")
        with worlds() as world:
            _go_to(world, episodes[present], depth)
            futures[present] = _futures(world)
    objectives = len(world.task.objectives)
    values = np.array([[futures[present] for present in pair] for pair in pairs.tolist()])
    gaps = _gaps(values)  # [pair, execution, step, feature]
    excess, allowed = _partings(gaps, distances, objectives)
    if (excess >= 5 + 5 * allowed).any():
        place = tuple(map(int, np.unravel_index(np.argmax(excess - 5 * allowed), excess.shape)))
        widest = pairs[np.argsort([-gap[place] for gap in gaps])[:3]].tolist()
        with worlds() as world:
            _go_to(world, episodes[widest[0][0]], depth)
            if not np.array_equal(_futures(world), futures[widest[0][0]], equal_nan=True):
                raise CannotTell("each depends on those before it")
        suspects = [[episodes[present] for present in pair] for pair in widest]
        if not (world.twin and world.twin.restorable):
            return Verdict(is_hidden=True)
        is_hidden = all(_means_differ(worlds, pair, depth, place) for pair in suspects)
        return Verdict(is_hidden=is_hidden, is_clear=not is_hidden)
    is_clear = np.median(distances) < NEAR and (excess <= 2 + 2 * allowed).all()
    unexplained = (gaps[:, :, :EARLY, :objectives] ** 2).mean(axis=0).max() > 0.7
    return Verdict(is_clear=bool(is_clear), rewards_are_unexplained=bool(unexplained))


def _go_to(world: GymWorld, episode: int, depth: int) -> list[float] | None:
    """All that was shown on the way, with a number for each mask; None if the episode ended first."""
    history: list[float] = []
    for at in follow(world, episode, 0, depth):
        history += [*at.observation.tolist(), *at.reward.tolist(), hash(at.actions[: at.n_legal].tobytes()) % 2**40]
    return None if world.real.at.done else history


def _sample(worlds: Worlds, depth: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The episodes that reach the depth, their histories, and which of those numbers are not always whole."""
    found = {}
    for episode in Effort(SECONDS).count(PRESENTS):
        with worlds() as world:
            if world.task.layout.size > WIDEST:
                raise CannotTell("they have too many numbers for any two to be near")
            if (history := _go_to(world, episode, depth)) is not None:
                found[episode] = history
    if len(found) < FEWEST:
        raise CannotTell("there was no time to find any that are near")
    histories = np.nan_to_num(np.array(list(found.values())))
    histories = histories[:, np.ptp(histories, axis=0) > 0]
    return list(found), histories, (histories != histories.round()).any(axis=0)


def _nearest_pairs(histories: np.ndarray, is_amount: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By the largest gap in any coordinate, on a scale of its quantiles. Whole numbers may be names, so must be equal.

    No present is in two pairs, so that each pair is evidence of its own.
    """
    first, second = np.triu_indices(len(histories), 1)
    distances = np.zeros(len(first))
    for column, amount in zip(histories.T, is_amount):
        if amount:
            knots = np.unique(np.quantile(column, np.linspace(0, 1, 21)))
            column = np.interp(column, knots, np.linspace(0, 1, len(knots)))
        np.maximum(distances, np.minimum(np.abs(column[first] - column[second]), 1), out=distances)
    chosen: list[int] = []
    taken: set[int] = set()
    for pair in np.argsort(distances, kind="stable"):
        if taken.isdisjoint(members := (first[pair], second[pair])):
            chosen.append(pair)
            taken.update(members)
            if len(chosen) == PAIRS:
                break
    return np.column_stack([first[chosen], second[chosen]]), distances[chosen]


def _futures(world: GymWorld, stream: int = 0) -> np.ndarray:
    """[execution, step, feature]: the rewards, whether it has ended, and the observation. An ended one stands still."""
    left, objectives = world.task.horizon - world.real.at.timestep, len(world.task.objectives)
    steps = min(left, STEPS)
    futures = np.zeros((EXECUTIONS, steps, objectives + 1 + world.task.layout.size))
    spent = 0
    for script, future in enumerate(futures):
        world.rewind_simulator(1000 * (stream * EXECUTIONS + script))
        for step, now in enumerate(execution(world, script, steps)):
            future[step] = [*now.reward, now.done, *now.observation]
        future[step + 1 :, objectives:] = future[step, objectives:]
        spent += step + 1
        if spent + step + 1 > STEPS:
            futures[script + 1 :] = np.nan
            break
    return futures


def _gaps(values: np.ndarray) -> np.ndarray:
    """From [pair, 2, execution, step, feature]. The gap of two presents at random is about 1; rounding counts as 0."""
    values = np.nan_to_num(values[:, :, ~np.isnan(values).all(axis=(3, 4)).any(axis=(0, 1))], posinf=0, neginf=0)
    typical = np.sqrt(2) * values.std(axis=(0, 1))
    rounding = 1e-6 + 1e-5 * np.abs(values).max(axis=(0, 1, 2, 3))
    return np.abs(values[:, 0] - values[:, 1]) / np.where(typical > rounding, typical, np.inf)


def _partings(gaps: np.ndarray, distances: np.ndarray, objectives: int) -> tuple[np.ndarray, np.ndarray]:
    """For each [execution, step, feature], how many neighbours part there, and how many one threshold would part."""
    drift = np.maximum.accumulate(gaps[..., objectives + 1 :].max(axis=3), axis=2) / 2.5  # uniform gaps average 0.4
    before = np.zeros_like(drift)
    before[:, :, EARLY:] = drift[:, :, EARLY - 1 : -1]
    apart = np.maximum(before, distances[:, None, None])[..., None]
    are_near = apart < NEAR
    parted = are_near & (gaps > np.maximum(0.05, 10 * apart))
    return parted.sum(axis=0), np.where(are_near, apart, 0).sum(axis=0)


def _means_differ(worlds: Worlds, episodes: list[int], depth: int, place: tuple[int, ...], n: int = 100) -> bool:
    """A `restore` that shuffles the hidden cards as they lie gives other executions, but with the same chances."""
    samples = []
    for episode in episodes:
        with worlds() as world:
            _go_to(world, episode, depth)
            samples.append(np.nan_to_num([_futures(world, stream)[place] for stream in range(n)]))
    return bool(np.ptp(np.mean(samples, axis=1)) > 4 * np.sqrt(np.var(samples, axis=1).sum() / n))
