"""Saves backups in a large graph. A node is *settled* while the data behind its choices have hardly grown:

    (n(greedy) + 2) (n(optimistic) + 2)  <=  GROWTH * support

n counts an action's tries now, and the support is (n(greedy) + 1) (n(optimistic) + 1) at the node's last backup.
Executions repeat a settled node's choice without comparing its actions.
"""

import numpy as np

from ....core.native.compiled import kernel
from ....core.native.containers import NONE
from .graph import Graph

GROWTH = 1.25


@kernel
def support(graph: Graph, timestep: int, node: int, accrued: np.ndarray, added: int) -> float:
    """The product of the counts of the node's two choices, each with some added. It grows when either does."""
    model, row = graph.model, graph.nodes.rows[node]
    first = model.first_arm(model.level, row.state, timestep, accrued)
    if first == NONE:
        return added * added
    greedy_tries = model.arms.rows[first + row.greedy].count
    optimistic_tries = model.arms.rows[first + row.optimistic].count
    return float(greedy_tries + added) * (optimistic_tries + added)


@kernel
def settled_slot(graph: Graph, timestep: int, state: int, accrued: np.ndarray, is_optimistic: bool) -> int:
    """The slot that this position's node chose, or NONE if it is not settled."""
    node = graph.find(timestep, state, accrued)
    if node == NONE:
        return NONE
    row = graph.nodes.rows[node]
    if row.support == 0 or support(graph, timestep, node, accrued, 2) > GROWTH * row.support:
        return NONE
    return row.optimistic if is_optimistic else row.greedy
