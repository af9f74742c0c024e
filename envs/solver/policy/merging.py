"""From all that a policy does to a few rules. A range may grow over situations that the policy never meets."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...dynamics.task import Task
from ...dynamics.transitions import Transitions
from ..answer import Visits
from ..stage import Stage
from .rules import Policy, Rule, first_fitting, state_name


class Boxes(NamedTuple):
    low: np.ndarray  # [boxes, axes], the timestep first
    high: np.ndarray
    actions: np.ndarray

    def rows(self, which: np.ndarray | slice) -> "Boxes":
        return Boxes(*(column[which] for column in self))


def policy_of(stage: Stage, visits: Iterable[Visits]) -> Policy:
    return merged(stage.task, stage.table, stage.axes.names, visits)


def merged(task: Task, table: Transitions, axes: list[str], visits: Iterable[Visits]) -> Policy:
    """A choice past the table's stands for a choice and a number to remember."""
    parts = []
    for t, (states, low, top, choices) in enumerate(visits):
        times, (memory, choices) = np.full(len(states), t), np.divmod(choices, len(table.action))
        parts.append((states, np.c_[times, low], np.c_[times, top], table.action[choices] + task.n_actions * memory))
    states, *columns = map(np.concatenate, zip(*parts))
    order, rules = np.lexsort((states, *table.observation[states].T[::-1])), []
    for rows in np.split(order, np.flatnonzero(np.diff(states[order])) + 1):
        name = state_name(task, table.observation[states[rows[0]]])
        rules += [
            Rule(name, tuple(low), tuple(below), action % task.n_actions, action // task.n_actions)
            for low, below, action in zip(*(part.tolist() for part in _cover(Boxes(*columns).rows(rows), 0)))
        ]
    looked_at = [0, *(i for i in range(1, columns[0].shape[1]) if any(math.isfinite(rule.low[i]) for rule in rules))]
    rules = [
        rule._replace(low=tuple(rule.low[i] for i in looked_at), below=tuple(rule.below[i] for i in looked_at))
        for rule in rules
    ]
    return Policy(task, [axes[i - 1] for i in looked_at[1:]], rules)


def _cover(seen: Boxes, axis: int) -> Boxes:
    """Half-open boxes that fill the space from this axis on, and hold each of `seen` in one with its action."""
    d = seen.low.shape[1]
    if (seen.actions == seen.actions[0]).all():
        return Boxes(np.full((1, d), -np.inf), np.full((1, d), np.inf), seen.actions[:1])
    seen = seen.rows(np.argsort(seen.low[:, axis], kind="stable"))
    starts = np.flatnonzero(np.r_[True, np.diff(seen.low[:, axis]) > 0])
    if axis == d - 1:  # two actions for one point are equally good
        starts = starts[np.r_[True, np.diff(seen.actions[starts]) != 0]]
        covers = [_cover(seen.rows(slice(start, start + 1)), axis) for start in starts]
    else:
        starts, covers = _joined(seen, starts, axis)
    reached = np.maximum.accumulate(seen.high[:, axis])
    cuts = [-math.inf, *(_between(reached[start - 1], seen.low[start, axis]) for start in starts[1:]), math.inf]
    for cover, low, below in zip(covers, cuts, cuts[1:]):
        cover.low[:, axis], cover.high[:, axis] = low, below
    return Boxes(*map(np.concatenate, zip(*covers)))


def _joined(seen: Boxes, starts: np.ndarray, axis: int) -> tuple[np.ndarray, list[Boxes]]:
    """Slices along the axis, with neighbours joined while the rules of one serve both."""
    kept: list[int] = []
    covers: list[Boxes] = []
    for start, end in zip(starts, [*starts[1:], len(seen.actions)]):
        if covers and _serves(covers[-1], seen.rows(slice(start, end))):
            continue
        cover = _cover(seen.rows(slice(start, end)), axis + 1)
        if covers and _serves(cover, seen.rows(slice(kept[-1], start))):
            covers[-1] = cover
        else:
            kept.append(start)
            covers.append(cover)
    return np.array(kept), covers


def _serves(cover: Boxes, seen: Boxes) -> bool:
    n, count = len(seen.actions), len(cover.actions)
    found, slots = np.empty(2 * n, np.int64), np.zeros(2 * n, np.int64)
    first_fitting(*cover[:2], np.arange(count), np.array([0, count]), slots, np.vstack(seen[:2]), found)
    return bool((found[:n] == found[n:]).all() and (cover.actions[found[:n]] == seen.actions).all())


def _between(under: float, limit: float) -> float:
    """The shortest decimal above `under` and at most `limit`; of several, the nearest to the middle."""
    if under < 0 <= limit:
        return 0.0
    first = -math.floor(math.log10(max(abs(under), abs(limit), 1e-300)))
    for places in range(first, first + 16):
        for near in (round(float(under + limit) / 2, places), round(float(limit), places)):
            if under < near <= limit:
                return near + 0.0
    return float(limit)
