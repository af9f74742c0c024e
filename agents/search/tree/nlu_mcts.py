"""NLU-MCTS (Hayes et al.): the search of `mcts.py`, selecting the highest  v/N + C * sqrt(ln N_parent / N)."""

import math

import numpy as np

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE
from ....core.native.structs import Struct, struct
from ....core.options import option
from .mcts import TreeSearch
from .tree import Tree

_LOGS = np.array([math.log(max(n, 1)) for n in range(1024)])  # most nodes have few visits


@struct
class UpperConfidence(Struct):
    exploration: float

    @inline_kernel
    def select(self, tree: Tree, node: int) -> int:
        chances, first = tree.chances.rows, tree.decisions.rows[node].first_child
        chance, parent_visits = first, 0
        while chance != NONE:
            parent_visits += chances[chance].visits
            tree.anticipate(chance)
            chance = chances[chance].sibling
        offset, factor = tree.scale()
        chance, log_visits = first, _LOGS[parent_visits] if parent_visits < len(_LOGS) else math.log(parent_visits)
        tree.best.clear()
        while chance != NONE:
            row = chances[chance]
            mean = (row.total / row.visits - offset) * factor
            tree.best.offer(chance, mean + self.exploration * math.sqrt(log_visits / row.visits))
            chance = row.sibling
        return tree.best.item

    @kernel
    def update(self, tree: Tree, chance: int, utility: float) -> None:
        """The tree's own totals and visits are all that this rule needs."""

    @kernel
    def used_bytes(self) -> int:
        return 0


class NluMcts(TreeSearch):
    """Expectimax tree search with upper confidence bounds."""

    exploration: float = option(
        math.sqrt(2), "C, the weight of the confidence bonus.", least=0, tune=(0.05, 10), log=True
    )

    def make_rule(self) -> UpperConfidence:
        return UpperConfidence(exploration=self.exploration)
