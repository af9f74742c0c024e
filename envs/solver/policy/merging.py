"""Compresses all that a policy does into a few rules.

For each state, the space of (timestep, accrued return) is partitioned recursively, one axis after another, into boxes
with one action each. A box may grow over situations that the policy never meets, and is cut at short decimals.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...dynamics.task import Task
from ...dynamics.transitions import Transitions
from ..induction import Decisions
from ..model import Model
from .rules import Policy, Rule, first_fitting, state_name


class Boxes(NamedTuple):
    low: np.ndarray  # [boxes, dimensions]: the timestep, then the axes
    high: np.ndarray
    labels: np.ndarray  # [boxes]: action + n_actions * (the number to remember)

    def rows(self, which: np.ndarray | slice) -> "Boxes":
        return Boxes(self.low[which], self.high[which], self.labels[which])

    @staticmethod
    def concatenated(parts: Iterable["Boxes"]) -> "Boxes":
        return Boxes(*map(np.concatenate, zip(*parts)))


def policy_of(model: Model, decisions: Iterable[Decisions]) -> Policy:
    return merged(model.task, model.table, model.axes.names, decisions)


def merged(task: Task, table: Transitions, axes: list[str], decisions: Iterable[Decisions]) -> Policy:
    """`decisions` come by timestep. A choice c + m * (the table's number of choices) means c, and to remember m."""
    states, visited = _as_boxes(task, table, decisions)
    by_observation = np.lexsort((states, *table.observation[states].T[::-1]))
    rules = []
    for rows in np.split(by_observation, np.flatnonzero(np.diff(states[by_observation])) + 1):
        name = state_name(task, table.observation[states[rows[0]]])
        partition = _partition(visited.rows(rows), dimension=0)
        for low, below, label in zip(partition.low.tolist(), partition.high.tolist(), partition.labels.tolist()):
            remember, action = divmod(label, task.n_actions)
            rules.append(Rule(name, tuple(low), tuple(below), action, remember))
    return _without_idle_axes(task, axes, rules)


def _as_boxes(task: Task, table: Transitions, decisions: Iterable[Decisions]) -> tuple[np.ndarray, Boxes]:
    """And the state of each."""
    states, boxes = [], []
    for timestep, now in enumerate(decisions):
        timesteps = np.full(len(now.states), timestep)
        remember, choices = np.divmod(now.choices, len(table.action))
        labels = table.action[choices] + task.n_actions * remember
        states.append(now.states)
        boxes.append(Boxes(np.c_[timesteps, now.low], np.c_[timesteps, now.high], labels))
    return np.concatenate(states), Boxes.concatenated(boxes)


def _without_idle_axes(task: Task, axes: list[str], rules: list[Rule]) -> Policy:
    """Leaves out the axes along which nothing was cut."""
    cut = [i for i in range(1, len(rules[0].low)) if any(math.isfinite(rule.low[i]) for rule in rules)]
    kept = [0, *cut]  # the timestep always stays
    rules = [
        rule._replace(low=tuple(rule.low[i] for i in kept), below=tuple(rule.below[i] for i in kept)) for rule in rules
    ]
    return Policy(task, [axes[i - 1] for i in cut], rules)


def _partition(visited: Boxes, dimension: int) -> Boxes:
    """Half-open boxes that fill the space from this dimension on, and hold each visited box in one with its label."""
    n_dimensions = visited.low.shape[1]
    if (visited.labels == visited.labels[0]).all():
        return Boxes(np.full((1, n_dimensions), -np.inf), np.full((1, n_dimensions), np.inf), visited.labels[:1])

    # A *slab* is a run of the sorted boxes, and has a partition of the later dimensions to itself.
    visited = visited.rows(np.argsort(visited.low[:, dimension], kind="stable"))
    starts = np.flatnonzero(np.r_[True, np.diff(visited.low[:, dimension]) > 0])
    if dimension == n_dimensions - 1:  # two actions for one point are equally good, so the first stands
        starts = starts[np.r_[True, np.diff(visited.labels[starts]) != 0]]
        slabs = [_partition(visited.rows(slice(start, start + 1)), dimension) for start in starts]
    else:
        starts, slabs = _joined_slabs(visited, starts, dimension)

    highest_so_far = np.maximum.accumulate(visited.high[:, dimension])
    cuts = [_short_decimal(highest_so_far[start - 1], visited.low[start, dimension]) for start in starts[1:]]
    for slab, low, below in zip(slabs, [-math.inf, *cuts], [*cuts, math.inf]):
        slab.low[:, dimension], slab.high[:, dimension] = low, below
    return Boxes.concatenated(slabs)


def _joined_slabs(visited: Boxes, starts: np.ndarray, dimension: int) -> tuple[np.ndarray, list[Boxes]]:
    """The slabs' first rows and their partitions, with neighbours joined while the partition of one suits both."""
    kept_starts: list[int] = []
    slabs: list[Boxes] = []
    for start, end in zip(starts, [*starts[1:], len(visited.labels)]):
        here = visited.rows(slice(start, end))
        if slabs and _agrees(slabs[-1], here):
            continue
        partition = _partition(here, dimension + 1)
        if slabs and _agrees(partition, visited.rows(slice(kept_starts[-1], start))):
            slabs[-1] = partition
        else:
            kept_starts.append(start)
            slabs.append(partition)
    return np.array(kept_starts), slabs


def _agrees(partition: Boxes, visited: Boxes) -> bool:
    """Whether each visited box has both its corners in one box of the partition, with its label."""
    corners, n_boxes = np.vstack([visited.low, visited.high]), len(partition.labels)
    holders = first_fitting(
        low=partition.low,
        below=partition.high,
        candidates=np.arange(n_boxes),
        first_candidate=np.array([0, n_boxes]),
        groups=np.zeros(len(corners), np.int64),
        points=corners,
    )
    of_low, of_high = holders.reshape(2, -1)
    return bool((of_low == of_high).all() and (partition.labels[of_low] == visited.labels).all())


def _short_decimal(above: float, at_most: float) -> float:
    """The shortest decimal in that range; of several, the nearest to the middle."""
    if above < 0 <= at_most:
        return 0.0
    leading_place = -math.floor(math.log10(max(abs(above), abs(at_most), 1e-300)))
    for places in range(leading_place, leading_place + 16):
        for candidate in (round(float(above + at_most) / 2, places), round(float(at_most), places)):
            if above < candidate <= at_most:
                return candidate + 0.0  # never -0.0
    return float(at_most)
