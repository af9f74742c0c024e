"""Compresses all that a policy does into a few rules.

For each state, the space of (timestep, accrued return) is partitioned recursively, one axis after another, into boxes
with one action each. A box may grow over situations that the policy never meets, and is cut at short decimals.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ....core.native.compiled import entry
from ...dynamics.task import Task
from ...dynamics.transitions import Transitions
from ..induction import Decisions
from ..model import Model
from .rules import Policy, Rule, state_name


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
        boxes.append(Boxes(np.column_stack([timesteps, now.low]), np.column_stack([timesteps, now.high]), labels))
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
        return _unlimited(visited.labels[:1], n_dimensions)

    # A *slab* is a run of the sorted boxes, and has a partition of the later dimensions to itself.
    visited = visited.rows(np.argsort(visited.low[:, dimension], kind="stable"))
    starts = _changes(visited.low[:, dimension])
    if dimension == n_dimensions - 1:  # two actions for one point are equally good, so the first stands
        starts = starts[_changes(visited.labels[starts])]
        partition, slab_of_box = _unlimited(visited.labels[starts], n_dimensions), np.arange(len(starts))
    else:
        starts, slabs = _joined_slabs(visited, starts, dimension)
        partition = Boxes.concatenated(slabs)
        slab_of_box = np.repeat(np.arange(len(slabs)), [len(slab.labels) for slab in slabs])

    highest_before = np.maximum.accumulate(visited.high[:, dimension])[starts[1:] - 1]
    cuts = map(_short_decimal, highest_before.tolist(), visited.low[starts[1:], dimension].tolist())
    edges = np.array([-math.inf, *cuts, math.inf])
    partition.low[:, dimension], partition.high[:, dimension] = edges[slab_of_box], edges[slab_of_box + 1]
    return partition


def _unlimited(labels: np.ndarray, n_dimensions: int) -> Boxes:
    everywhere = np.full((len(labels), n_dimensions), np.inf)
    return Boxes(-everywhere, everywhere, labels)


def _changes(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return is_new.nonzero()[0]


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
    return _lies_within(partition.low, partition.high, partition.labels, visited.low, visited.high, visited.labels)


@entry
def _lies_within(
    low: np.ndarray,
    below: np.ndarray,
    labels: np.ndarray,
    visited_low: np.ndarray,
    visited_high: np.ndarray,
    visited_labels: np.ndarray,
) -> bool:
    """Whether each visited box lies within one box of the partition that has its label."""
    box, n_dimensions = 0, low.shape[1]
    for row in range(len(visited_labels)):
        for _ in range(len(labels)):  # from the last row's box on, as neighbours tend to share one
            i = 0
            while i < n_dimensions and low[box, i] <= visited_low[row, i] and visited_high[row, i] < below[box, i]:
                i += 1
            if i == n_dimensions:
                break
            box = (box + 1) % len(labels)
        else:
            return False
        if labels[box] != visited_labels[row]:
            return False
    return True


def _short_decimal(above: float, at_most: float) -> float:
    """The shortest decimal in that range; of several, the nearest to the middle."""
    if above < 0 <= at_most:
        return 0.0
    leading_place = -math.floor(math.log10(max(abs(above), abs(at_most), 1e-300)))
    for places in range(leading_place, leading_place + 16):
        for candidate in (round((above + at_most) / 2, places), round(at_most, places)):
            if above < candidate <= at_most:
                return candidate + 0.0  # never -0.0
    return at_most
