"""DMCTS (Hayes et al.): the search of `mcts.py`, selecting by bootstrap Thompson sampling.

Each chance node has a bootstrap distribution. Selection draws one replicate per child and takes the highest.
"""

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE
from ....core.native.structs import Struct, struct
from ....core.options import option
from .bootstrap import Bootstrap
from .mcts import TreeSearch
from .tree import Tree


@struct
class ThompsonSampling(Struct):
    bootstrap: Bootstrap

    @inline_kernel
    def select(self, tree: Tree, node: int) -> int:
        offset, factor = tree.scale()
        chance = tree.decisions.rows[node].first_child
        tree.best.clear()
        while chance != NONE:
            row = tree.chances.rows[chance]
            tree.anticipate(chance)
            j = tree.rng.below(self.bootstrap.replicates)
            tree.best.offer(chance, self.bootstrap.replicate(row, chance, j, offset, factor))
            chance = row.sibling
        return tree.best.item

    @inline_kernel
    def update(self, tree: Tree, chance: int, utility: float) -> None:
        self.bootstrap.update(tree.chances.rows[chance], chance, utility, not tree.watch.full)

    @kernel
    def used_bytes(self) -> int:
        return self.bootstrap.blocks.used_bytes()


class Dmcts(TreeSearch):
    """Expectimax tree search with bootstrap Thompson sampling."""

    replicates: int = option(
        100, "J, bootstrap replicates per chance node.", least=1, most=10**5, tune=(10, 500), log=True
    )
    alpha: float = option(
        1.0, "Prior total; alpha / beta is the prior mean, and so the optimism.", tune=(0.25, 8), log=True
    )
    beta: float = option(1.0, "Prior count.", above=0, tune=(0.25, 4), log=True)

    def make_rule(self) -> ThompsonSampling:
        return ThompsonSampling(bootstrap=Bootstrap(self.replicates, self.alpha, self.beta, self.rng))
