"""A tree that corrects the heads' values.

A chance node holds no value of its own, only its *residuals*: what its executions paid beyond what the heads foretold.
So an outcome may share a node with another, as progressive widening needs, and still start from its own values.

The residuals at a decision node are weighed as in a random-effects model. What all actions have in common is the heads'
error about the situation, and decides nothing. An action's difference from that counts n / (n + noise / doubt), after
n executions. `noise` is the variance of one execution, and `doubt` that of the heads' errors about the actions.
"""

import math
from typing import Annotated

import numpy as np

from .....core.native.compiled import kernel
from .....core.native.containers import NONE, Pool, Vectors
from .....core.native.streams import Stream
from .....core.native.structs import Struct, struct

DECISION = np.dtype(
    [
        ("key", "i8"),  # a hash of the situation that made it
        ("value", "f8"),  # the heads' payoff for that situation
        ("disagreement", "f8"),  # the heads' variance about the actions there
        ("offset", "f8"),  # the residual that its actions have in common
        ("prior_count", "f8"),  # noise / doubt: how many executions the heads' values are worth here
        ("visits", "i8"),
        ("tried", "i8"),
        ("first_child", "i4"),
        ("sibling", "i4"),
    ]
)
CHANCE = np.dtype(
    [
        ("mean", "f8"),  # of the residuals
        ("squares", "f8"),  # their squared deviations
        ("visits", "i8"),
        ("action", "i8"),
        ("outcomes", "i8"),
        ("first_child", "i4"),
        ("sibling", "i4"),
    ]
)
FEWEST_REPEATS = 3  # executions beyond each action's first, before a node measures its own noise
BY_CHANCE = 3.0  # the actions' means may vary this many times as much as noise explains, before the heads are doubted
LEAST_COUNT, MOST_COUNT = 0.5, 1e6


@struct
class Decisions(Pool):
    rows: Annotated[np.ndarray, DECISION, 1]


@struct
class Chances(Pool):
    rows: Annotated[np.ndarray, CHANCE, 1]


@struct
class ResidualTree(Struct):
    decisions: Decisions
    chances: Chances
    replicates: Vectors  # of each chance node: each head's weighted sum of the residuals, then each one's weight
    root: int
    widening: float
    noise: float  # the root's, which serves the nodes with too few executions

    def __init__(self, heads: int, widening: float) -> None:
        super().__init__(decisions=Decisions(), chances=Chances(), replicates=Vectors(2 * heads))
        self.root, self.widening = NONE, widening

    @kernel
    def move_root(self, key: int, is_start: bool) -> None:
        """The subtree is kept where the real outcome is exactly one that was simulated."""
        chance = NONE if is_start or self.root == NONE else self.decisions.rows[self.root].first_child
        while chance != NONE:
            self.root = self.chances.rows[chance].first_child
            while self.root != NONE:
                if self.decisions.rows[self.root].key == key:
                    return
                self.root = self.decisions.rows[self.root].sibling
            chance = self.chances.rows[chance].sibling
        self.decisions.size = self.chances.size = self.replicates.size = 0
        self.root, self.noise = self.add_decision(key, 0.0), np.inf

    @kernel
    def has_room(self, children: int, visits: int) -> bool:
        return children < self.widening * math.sqrt(visits + 1)

    @kernel
    def chance_of(self, node: int, action: int) -> int:
        chance = self.decisions.rows[node].first_child
        while chance != NONE and self.chances.rows[chance].action != action:
            chance = self.chances.rows[chance].sibling
        return chance

    @kernel
    def add_decision(self, key: int, value: float) -> int:
        node = self.decisions.append()
        row = self.decisions.rows[node]
        row.key, row.value, row.first_child, row.sibling = key, value, NONE, NONE
        row.offset, row.prior_count, row.visits, row.tried = 0.0, MOST_COUNT, 0, 0
        return node

    @kernel
    def add_chance(self, node: int, action: int) -> int:
        chance = self.chances.append()
        self.replicates.append()
        self.replicates.rows[chance, :] = 0.0
        row, parent = self.chances.rows[chance], self.decisions.rows[node]
        row.mean, row.squares, row.visits, row.outcomes = 0.0, 0.0, 0, 0
        row.action, row.sibling, row.first_child = action, parent.first_child, NONE
        parent.first_child = chance
        parent.tried += 1
        return chance

    @kernel
    def child(self, chance: int, key: int, value: float) -> int:
        """This outcome's own node. Past the limit of children, the one of the nearest value stands in."""
        row = self.chances.rows[chance]
        node, nearest, least = row.first_child, NONE, np.inf
        while node != NONE:
            other = self.decisions.rows[node]
            if other.key == key:
                return node
            if abs(other.value - value) < least:
                nearest, least = node, abs(other.value - value)
            node = other.sibling
        if nearest != NONE and not self.has_room(row.outcomes, row.visits):
            return nearest
        node = self.add_decision(key, value)
        self.decisions.rows[node].sibling, row.first_child = row.first_child, node
        row.outcomes += 1
        return node

    @kernel
    def include(self, node: int, chance: int, residual: float, rng: Stream) -> None:
        """Each replicate takes it twice or not at all, by a coin, as in DMCTS."""
        row, replicates = self.chances.rows[chance], self.replicates.rows[chance]
        row.visits += 1
        deviation = residual - row.mean
        row.mean += deviation / row.visits
        row.squares += deviation * (residual - row.mean)
        heads = len(replicates) // 2
        for head in range(heads):
            weight = 2 * rng.below(2)
            replicates[head] += weight * residual
            replicates[heads + head] += weight
        self.decisions.rows[node].visits += 1
        self.set_prior_count(node)
        self.set_offset(node)

    @kernel
    def set_prior_count(self, node: int) -> None:
        """By an analysis of variance."""
        row = self.decisions.rows[node]
        total = squared_means = within = squared_visits = 0.0
        chance = row.first_child
        while chance != NONE:
            child = self.chances.rows[chance]
            total += child.visits * child.mean
            squared_means += child.visits * child.mean**2
            within += child.squares
            squared_visits += child.visits**2
            chance = child.sibling
        noise = within / (row.visits - row.tried) if row.visits - row.tried >= FEWEST_REPEATS else self.noise
        if node == self.root:
            self.noise = noise
        doubt = row.disagreement + 1e-12
        if row.tried > 1 and noise < np.inf:
            excess = squared_means - total**2 / row.visits - BY_CHANCE * (row.tried - 1) * noise
            doubt = max(doubt, excess / (row.visits - squared_visits / row.visits))
        row.prior_count = min(max(noise / doubt, LEAST_COUNT), MOST_COUNT)

    @kernel
    def set_offset(self, node: int) -> None:
        row = self.decisions.rows[node]
        chance, total, weight = row.first_child, 0.0, 0.0
        while chance != NONE:
            child = self.chances.rows[chance]
            share = child.visits / (child.visits + row.prior_count)
            chance, total, weight = child.sibling, total + share * child.mean, weight + share
        row.offset = total / weight

    @kernel
    def correction(self, node: int, chance: int) -> float:
        """What to add to the mean of the heads."""
        row, child = self.decisions.rows[node], self.chances.rows[chance]
        return (child.mean - row.offset) * child.visits / (child.visits + row.prior_count)

    @kernel
    def replicate(self, node: int, chance: int, head: int, deviation: float) -> float:
        """One bootstrap replicate of that correction. It starts from the head's own `deviation` from the mean."""
        row, replicates = self.decisions.rows[node], self.replicates.rows[chance]
        total, weight = replicates[head], replicates[len(replicates) // 2 + head]
        return (row.prior_count * deviation + total - weight * row.offset) / (row.prior_count + weight)
