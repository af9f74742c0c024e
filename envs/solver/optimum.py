"""The answer on one space of situations: its bounds, its policy, and what each first action is worth."""

import numpy as np

from .answer import AVERAGE, Aim, Answer, Space
from .stage import Stage
from .thresholds import Best, Search


def answer_on(stage: Stage, space: Space, seconds: float, goal: float = 0.0, brief: bool = False) -> Answer:
    """`goal` is the gap between the bounds that is hoped for. If `brief`, only the levels and the threshold matter."""
    (lowest, highest), goal = space.extremes(), 0.0 if space.is_exact else goal
    criterion = stage.criterion
    size = float(np.ptp(space.thresholds()) if criterion.is_risk else 0) or 1.0
    ties = criterion.tie_break(goal, size)
    aim = Aim(criterion, 0.0, ties.mean_weight, ties.margin / stage.horizon)
    sweeps = max(20, seconds / space.seconds)

    def tidied(best: Best) -> tuple[float, float]:
        is_settled = space.is_exact and best.high - best.low <= 1e-7 * max(size, abs(best.high))
        return (best.high if is_settled else min(best.low, best.high)) + 0.0, best.high + 0.0

    random = tidied(Search(stage, space, Aim(criterion, uniform=True), 0.1 * goal, sweeps / 4).best())
    search = Search(stage, space, aim, 0.1 * goal, sweeps / 2)
    low, high = tidied(best := search.best())
    search.sweeps = sweeps * 3 / 4
    openings = [] if brief else [tidied(search.best(opening)) for opening in range(len(stage.openings))]
    swept = search.sweep(aim._replace(threshold=best.threshold)) if brief else search.policy(best)
    mean = float(stage.at_start(swept.values)[AVERAGE]) if aim.lean else None if criterion.is_risk else high
    return Answer(
        (low + high) / 2,
        (random[0] + random[1]) / 2,
        swept.visits,
        (low, high),
        lowest,
        highest,
        swept.plan or stage.neutral,
        mean if space.is_exact else None,
        best.threshold + 0.0 if criterion.is_risk else None,
        openings,
        space=space,
    )
