"""Tells when the graph's bins may hide what the utility rewards.

One return stands for each bin, so a peak of the utility that is narrower than a bin is mostly missed.
"""

import numpy as np

from ....envs.dynamics.task import Task
from ....envs.utility.program import Op
from .extremes import Extremes
from .graph import Graph


def bins_hide_the_target(graph: Graph, task: Task, seen: Graph | Extremes) -> bool:
    """`seen` is whichever has the range of the task's utility."""
    is_binned = graph.bins > 0
    if task.utility.is_linear or not is_binned.any():
        return False
    if any(op == Op.EQUAL for op, _ in task.utility.code) or seen.lowest == seen.highest:
        return True
    # Is the best return so far a peak, from which the utility falls by half its range within a bin, on both sides?
    widths = graph.extents[is_binned] / np.maximum(graph.bins[is_binned, None] - 1, 1)
    moves = np.diag(np.median(widths, axis=0))
    above, below = (task.utility.of_each(seen.best_return + move, forgive=True) for move in (moves, -moves))
    return bool((np.maximum(above, below) < (seen.lowest + seen.highest) / 2).any())
