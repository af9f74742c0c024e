"""The search that NLU-MCTS and DMCTS share (Hayes, Reymond, Roijers, Howley and Mannion, *Monte Carlo Tree Search
Algorithms for Risk-Aware and Multi-Objective Reinforcement Learning*). They differ only in their *rule*.

What makes it optimise E[u(R)]: it backs up the utility of the whole return, the accrued part included.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ....core.native.compiled import bound, entry, kernel
from ....core.native.containers import NONE
from ....core.native.streams import Stream
from ....core.options import option
from ....envs.dynamics.cursor import Cursor, Position
from ....envs.dynamics.task import Situation, Task
from ..flat import roll_out
from ..migrations import migrate_tree_search
from ..planner import Planner
from .tree import Tree
from .widening import WideningTree


class Rule(Protocol):
    def select(self, tree: Tree, node: int) -> int:
        """The chance node to follow from a decision node whose actions have all been tried."""

    def update(self, tree: Tree, chance: int, utility: float) -> None: ...

    def used_bytes(self) -> int: ...

    def state_dict(self) -> dict[str, Any]: ...

    def load_state_dict(self, state: dict[str, Any]) -> None: ...


@entry
def search(tree: Tree, rule: Rule, cursor: Cursor) -> int:
    tree.searching = cursor.executions_left > 0
    tree.move_root(cursor.present)
    while cursor.executions_left > 0:
        tree.watch.weigh(tree.used_bytes() + rule.used_bytes())
        if tree.root == NONE or (tree.watch.full and not tree.is_complete(tree.root, cursor.present)):
            return tree.flat.run(cursor)
        execute(tree, rule, cursor)
    return tree.best_action(cursor.present)


@kernel
def execute(tree: Tree, rule: Rule, cursor: Cursor) -> None:
    """One execution: select, expand, roll out, back up."""
    cursor.restart()
    now, node, depth = cursor.now, tree.root, 0
    while node != NONE:
        all_tried = tree.is_complete(node, now)
        if tree.watch.full and not all_tried:
            break
        chance = rule.select(tree, node) if all_tried else tree.expand(node, now)
        tree.path[depth] = chance
        depth += 1
        cursor.step(tree.chances.rows[chance].action)
        node = tree.child(chance, now) if all_tried and not now.done else NONE
    utility = roll_out(cursor, tree.rng)
    tree.lowest, tree.highest = min(tree.lowest, utility), max(tree.highest, utility)
    for chance in tree.path[:depth]:
        tree.back_up(chance, utility)
        rule.update(tree, chance, utility)


@entry
def _recall(tree: Tree, at: Position) -> int:
    tree.searching = False
    tree.move_root(at)
    tree.last_action = tree.best_action(at)  # unless `observe` says otherwise
    return tree.last_action


class TreeSearch(Planner):
    """The tree is kept across episodes; a real step only moves its root."""

    needs_simulator = continuous = True

    normalize: bool = option(
        False, "Rescale utilities by the lowest and highest seen, for selection.", tune=[False, True]
    )
    widening: float = option(
        1.0, "With continuous actions, k: a node with N visits may have k * N^a children.", above=0
    )
    widening_power: float = option(0.5, "And a.", least=0, most=1)

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        settings = task, self.resolution or 0.0, self.normalize, Stream.spawn(rng), self.watch
        self.tree = WideningTree(self.widening, self.widening_power, *settings) if task.box else Tree(*settings)
        self._box = task.box
        self._point = NONE  # the number of the continuous action that it last chose
        self.rule = self.make_rule()

    def make_rule(self) -> Rule:
        raise NotImplementedError

    def searcher(self, cursor: Cursor) -> Callable[[], int]:
        return bound(search, self.tree, self.rule, cursor)

    def recall(self, at: Position) -> int:
        return _recall(self.tree, at)

    def act(self, situation: Situation) -> Any:
        if not self._box:  # the usual case spares a call, which is felt at five microseconds a step
            return self._choice if situation is self._planned else super().act(situation)
        self._point = super().act(situation)
        return self._box.point(self._point)

    def observe(self, action: Any, situation: Situation) -> None:
        if action is self._choice and self._present is self._planned and type(situation) is Situation and not self._box:
            self.tree.last_action = action  # its own choice needs no check, which would take a tenth of a step's time
            return
        checked = self._observed(action, situation)
        if self._box:
            checked = self._point if np.array_equal(action, self._box.point(self._point)) else NONE
        self.tree.last_action = checked  # the root moves when the next search starts, which saves a compiled call

    def metrics(self) -> dict[str, float]:
        return {"tree_size": self.tree.decisions.size + self.tree.chances.size}

    def state_dict(self) -> dict[str, Any]:
        return {"tree": self.tree.state_dict(), "rule": self.rule.state_dict()} | self._task_state()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        state = migrate_tree_search(self._without_task(state))
        self.tree.load_state_dict(state["tree"])
        self.rule.load_state_dict(state["rule"])
