"""The range of the user's own utility over the episodes so far. The graph knows only that of its threshold's."""

from typing import Any

import numpy as np

from ....core.native.compiled import inline_kernel
from ....core.native.containers import copy_into
from ....core.native.structs import Floats, Struct, struct
from ....envs.dynamics.task import Task
from ....envs.utility.program import Program


@struct
class Extremes(Struct):
    is_kept: bool  # only where the agent finds its own threshold
    utility: Program
    lowest: float
    highest: float
    best_return: Floats  # [objective] one that had the highest

    def __init__(self, task: Task) -> None:
        super().__init__(utility=task.utility.program, lowest=np.inf, highest=-np.inf)
        self.best_return = np.full(len(task.objectives), np.nan)

    def state_dict(self) -> dict[str, Any]:
        return self.export("lowest", "highest", "best_return")

    @inline_kernel
    def saw_return(self, final: np.ndarray) -> None:
        if not self.is_kept:
            return
        utility = self.utility.evaluate(final)
        if utility >= self.highest:
            copy_into(self.best_return, final)
        self.lowest, self.highest = min(self.lowest, utility), max(self.highest, utility)
