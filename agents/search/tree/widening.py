"""The tree for continuous actions: progressive widening (Couëtoux, Hoock, Sokolovska, Teytaud and Bonnard, 2011).

A node with N visits may have k * N^a children. A decision node's actions are a run of the box's low-discrepancy
sequence. Past its limit, a chance node hands a new outcome to its nearest child, as nodes hold no state to go back to.
"""

import math
from typing import Annotated, Any

import numpy as np

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE, Pool, Vectors
from ....core.native.structs import Floats, struct
from ....envs.dynamics.cursor import Position
from ....envs.dynamics.task import Task
from .tree import Tree

# Of a decision node. `next` lists those under one chance node; the first also counts them, and the arrivals there.
LINK = np.dtype([("next", "i4"), ("outcomes", "i4"), ("arrivals", "i8")])
RADII = (1e-9, 0.03, 0.06, 0.125, 0.18, 0.25, 0.35, 0.5)  # as shares of the box
SURE = 4.0  # standard errors, enough for the best of many actions
CANDIDATES = 128  # that are pooled around


@struct
class Links(Pool):
    rows: Annotated[np.ndarray, LINK, 1]


@struct
class WideningTree(Tree):
    factor: float
    power: float
    strides: Floats
    links: Links
    places: Vectors  # of each decision node: its observation, then its accrued return
    squares: Vectors  # of each chance node: its utilities' squared deviations
    low: Floats  # the range of the places
    high: Floats

    def __init__(self, factor: float, power: float, task: Task, *settings: Any) -> None:
        assert task.box is not None
        super().__init__(task, *settings)
        self.factor, self.power, self.strides = factor, power, task.box.strides
        size = task.layout.size + len(task.objectives)
        self.links, self.places, self.squares = Links(), Vectors(size), Vectors(1)
        self.low, self.high = np.full(size, np.inf), np.full(size, -np.inf)

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | self.export("links", "places", "squares", "low", "high")

    @inline_kernel
    def has_room(self, children: int, visits: int) -> bool:
        return children < self.factor * (visits + 1) ** self.power

    @kernel
    def visits_of(self, node: int) -> int:
        chance, visits = self.decisions.rows[node].first_child, 0
        while chance != NONE:
            chance, visits = self.chances.rows[chance].sibling, visits + self.chances.rows[chance].visits
        return visits

    @kernel
    def is_complete(self, node: int, at: Position) -> bool:
        return not self.has_room(self.decisions.rows[node].tried, self.visits_of(node))

    @kernel
    def untried(self, node: int, at: Position) -> int:
        self.squares.append()
        newest = self.decisions.rows[node].first_child
        return at.random_action(self.rng) if newest == NONE else self.chances.rows[newest].action + 1

    @kernel
    def back_up(self, chance: int, utility: float) -> None:
        row = self.chances.rows[chance]
        if row.visits:
            self.squares.rows[chance, 0] += (utility - row.total / row.visits) ** 2 * row.visits / (row.visits + 1)
        row.total += utility
        row.visits += 1

    @inline_kernel
    def place(self, at: Position, i: int) -> float:
        return at.observation[i] if i < len(at.observation) else at.accrued[i - len(at.observation)]

    @kernel
    def stand_in(self, top: int, at: Position) -> int:
        if top == NONE:
            return NONE
        first = self.links.rows[top]
        first.arrivals += self.searching
        if self.searching and not self.watch.full and self.has_room(first.outcomes, first.arrivals):
            return NONE
        node, nearest, least = top, top, np.inf
        while node != NONE:
            distance = 0.0
            for i in range(len(self.low)):
                if self.high[i] > self.low[i]:
                    distance += ((self.place(at, i) - self.places.rows[node, i]) / (self.high[i] - self.low[i])) ** 2
            if distance < least and (self.searching or self.decisions.rows[node].tried):
                nearest, least = node, distance
            node = self.links.rows[node].next
        return nearest

    @kernel
    def add_decision(self, top: int, at: Position) -> int:
        node = self.decisions.append()
        self.links.append()
        self.places.append()
        for i in range(len(self.low)):
            value = self.places.rows[node, i] = self.place(at, i)
            self.low[i], self.high[i] = min(self.low[i], value), max(self.high[i], value)
        self.links.rows[node].next = NONE if top == NONE else self.links.rows[top].next
        if top != NONE:
            self.links.rows[top].next = node
        self.links.rows[node if top == NONE else top].outcomes += 1
        return node

    @kernel
    def best_action(self, at: Position) -> int:
        """The best mean among many noisy ones is mostly luck, so nearby actions pool their utilities.

        They do so over the radius that makes surest of a high utility. Without noise that is none.
        """
        tried = 0 if self.root == NONE else self.decisions.rows[self.root].tried
        if tried == 0:
            return at.random_action(self.rng)
        points, rows, squares = np.empty((tried, len(self.strides))), np.empty(tried, np.int64), 0.0
        for i in range(tried):
            rows[i] = self.chances.rows[rows[i - 1]].sibling if i else self.decisions.rows[self.root].first_child
            squares += self.squares.rows[rows[i], 0]
            for axis, stride in enumerate(self.strides):
                points[i, axis] = self.chances.rows[rows[i]].action * stride % 1
        noise = math.sqrt(squares / max(self.visits_of(self.root) - tried, 1))
        choice, surest = 0, -np.inf
        for radius in RADII:
            self.best.clear()
            sure = -np.inf
            for i in range(max(0, tried - CANDIDATES), tried):
                mean, error = self.pooled(points, rows, i, radius)
                self.best.offer(self.chances.rows[rows[i]].action, mean - noise * error)
                sure = max(sure, mean - SURE * noise * error)
            if sure > surest:
                choice, surest = self.best.item, sure
        return choice

    @kernel
    def pooled(self, points: np.ndarray, rows: np.ndarray, centre: int, radius: float) -> tuple[float, float]:
        """The mean utility around an action, by Epanechnikov's kernel, and its standard error for a noise of 1."""
        total = weight = squares = 0.0
        for i in range(len(rows)):
            distance = 0.0
            for axis in range(points.shape[1]):
                distance += (points[i, axis] - points[centre, axis]) ** 2
            share, row = max(0.0, 1 - distance / (radius**2 * points.shape[1])), self.chances.rows[rows[i]]
            total, weight = total + share * row.total, weight + share * row.visits
            squares += share**2 * row.visits
        return total / weight, math.sqrt(squares) / weight

    @kernel
    def used_bytes(self) -> int:
        more = self.links.used_bytes() + self.places.used_bytes() + self.squares.used_bytes()
        return self.decisions.used_bytes() + self.chances.used_bytes() + more
