"""The expectimax tree that NLU-MCTS and DMCTS search, in flat arrays. Nodes store no states.

A decision node has a chance node per tried action; a chance node has a decision node per (observation, reward) seen.
"""

from typing import Annotated, Any

import numpy as np

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE, Pool
from ....core.native.streams import Argmax, Stream, mix_number, mix_vector
from ....core.native.structs import Ints, Struct, prefetch, struct
from ....envs.dynamics.cursor import Position
from ....envs.dynamics.task import Task
from ..flat import FlatSearch
from ..planner import Watch, state_key

# The decision nodes under one chance node form a binary search tree, by the hash of their outcome.
DECISION = np.dtype([("key", "i8"), ("lower", "i4"), ("higher", "i4"), ("first_child", "i4"), ("tried", "i4")])
CHANCE = np.dtype(
    [
        ("total", "f8"),  # of the utilities backed up
        ("visits", "i8"),
        ("action", "i4"),
        ("sibling", "i4"),
        ("outcomes", "i4"),
        ("block", "i4"),  # where the selection rule keeps more about this node
        ("updates", "i8"),  # how many the rule has taken in
    ]
)


@struct
class Decisions(Pool):
    rows: Annotated[np.ndarray, DECISION, 1]


@struct
class Chances(Pool):
    rows: Annotated[np.ndarray, CHANCE, 1]


@struct
class Tree(Struct):
    decisions: Decisions
    chances: Chances
    starts: int  # the roots of episodes, one per first observation, hang here as outcomes do
    root: int  # the real present; NONE once off the tree
    parent: int  # the chance node above the root
    timestep: int  # of the root
    last_action: int  # the real action taken at the root
    resolution: float
    searching: bool  # false while it only recalls
    has_float32_keys: bool  # some keys may hash a reward as its float32, and not as its decimal
    normalize: bool
    lowest: float  # utility seen
    highest: float
    path: Ints  # the chance nodes of the current execution
    flat: FlatSearch
    rng: Stream
    best: Argmax
    watch: Watch

    def __init__(self, task: Task, resolution: float, normalize: bool, rng: Stream, watch: Watch) -> None:
        super().__init__(resolution=resolution, normalize=normalize, rng=rng, watch=watch)
        self.decisions, self.chances, self.starts, self.root, self.parent = Decisions(), Chances(), NONE, NONE, NONE
        self.lowest, self.highest = np.inf, -np.inf
        self.path, self.flat, self.best = np.zeros(task.horizon), FlatSearch(task, rng), Argmax(rng=rng)

    def state_dict(self) -> dict[str, Any]:
        return self.export("decisions", "chances", "starts", "lowest", "highest", "rng", "watch", "has_float32_keys")

    @kernel
    def move_root(self, at: Position) -> None:
        if at.timestep == 0:
            before = self.decisions.size
            self.root = self.outcome(self.starts, at)
            self.starts = self.root if self.starts == NONE else self.starts
            self.watch.saw_start(self.decisions.size == before)
        else:
            if at.timestep != self.timestep:  # the same one again is a user asking about another outcome
                follows = self.root != NONE and at.timestep == self.timestep + 1
                self.parent = self.chance_of(self.root, self.last_action) if follows else NONE
            self.root = NONE if self.parent == NONE else self.child(self.parent, at)
        self.timestep = at.timestep

    @kernel
    def chance_of(self, node: int, action: int) -> int:
        chance = self.decisions.rows[node].first_child
        while chance != NONE and self.chances.rows[chance].action != action:
            chance = self.chances.rows[chance].sibling
        return chance

    @inline_kernel
    def anticipate(self, chance: int) -> None:
        """A large tree's time goes on waiting for memory, so fetch what lies under a node while it is weighed."""
        prefetch(self.decisions.rows, self.chances.rows[chance].outcomes)

    @inline_kernel
    def child(self, chance: int, at: Position) -> int:
        top, before = self.chances.rows[chance].outcomes, self.decisions.size
        node = self.outcome(top, at)
        if top == NONE:
            self.chances.rows[chance].outcomes = node
        else:
            self.watch.saw_outcome(self.decisions.size == before)
        return node

    @inline_kernel
    def outcome(self, top: int, at: Position) -> int:
        """The decision node for this outcome among those under `top`. It is added if new, and if there is room."""
        key = mix_vector(state_key(at, self.resolution), at.reward, self.resolution)
        if self.has_float32_keys:
            key = self.float32_key(top, at, key)
        parent, node = NONE, top
        while node != NONE:
            row = self.decisions.rows[node]
            prefetch(self.chances.rows, row.first_child)
            if row.key == key:
                return node
            parent, node = node, row.lower if key < row.key else row.higher
        node = self.stand_in(top, at)
        if node != NONE or self.watch.full:
            return node
        node = self.add_decision(top, at)
        row = self.decisions.rows[node]
        row.key, row.lower, row.higher, row.first_child = key, NONE, NONE, NONE
        if parent != NONE and key < self.decisions.rows[parent].key:
            self.decisions.rows[parent].lower = node
        elif parent != NONE:
            self.decisions.rows[parent].higher = node
        return node

    @inline_kernel
    def stand_in(self, top: int, at: Position) -> int:
        """The node that answers for a new outcome, or NONE if it should get its own."""
        return NONE

    @inline_kernel
    def add_decision(self, top: int, at: Position) -> int:
        return self.decisions.append()

    @inline_kernel
    def is_complete(self, node: int, at: Position) -> bool:
        """Whether it has all the actions that it may have."""
        return self.decisions.rows[node].tried == at.n_legal

    @inline_kernel
    def untried(self, node: int, at: Position) -> int:
        action = at.random_action(self.rng)
        while self.chance_of(node, action) != NONE:
            action = at.random_action(self.rng)
        return action

    @inline_kernel
    def back_up(self, chance: int, utility: float) -> None:
        self.chances.rows[chance].total += utility
        self.chances.rows[chance].visits += 1

    @kernel
    def float32_key(self, top: int, at: Position, key: int) -> int:
        """This outcome's key with its reward rounded to float32, if a node under `top` has that. Otherwise `key`."""
        single = state_key(at, self.resolution)
        for reward in at.reward:
            single = mix_number(single, np.float64(np.float32(reward)), self.resolution)
        while top != NONE and self.decisions.rows[top].key != single:
            row = self.decisions.rows[top]
            top = row.lower if single < row.key else row.higher
        return key if top == NONE else single

    @kernel
    def expand(self, node: int, at: Position) -> int:
        """Add the chance node of an untried action."""
        action, chance = self.untried(node, at), self.chances.append()
        row, parent = self.chances.rows[chance], self.decisions.rows[node]
        row.action, row.sibling, row.outcomes = action, parent.first_child, NONE
        parent.first_child = chance
        parent.tried += 1
        return chance

    @inline_kernel
    def scale(self) -> tuple[float, float]:
        """The offset and the factor through which selection sees utilities."""
        if self.normalize and self.highest > self.lowest:
            return self.lowest, 1 / (self.highest - self.lowest)
        return (self.lowest, 0.0) if self.normalize else (0.0, 1.0)

    @kernel
    def best_action(self, at: Position) -> int:
        """The tried action with the highest mean utility."""
        self.best.clear()
        chance = NONE if self.root == NONE else self.decisions.rows[self.root].first_child
        while chance != NONE:
            row = self.chances.rows[chance]
            self.best.offer(row.action, row.total / row.visits)
            chance = row.sibling
        return self.best.item if self.best.ties else at.random_action(self.rng)

    @kernel
    def used_bytes(self) -> int:
        return self.decisions.used_bytes() + self.chances.used_bytes()
