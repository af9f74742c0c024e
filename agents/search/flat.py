"""Random roll-outs, and the search that planners fall back on where their memory limit leaves them no node."""

import numpy as np

from ...core.native.compiled import kernel
from ...core.native.streams import Argmax, Stream
from ...core.native.structs import Floats, Struct, struct
from ...envs.dynamics.cursor import Cursor
from ...envs.dynamics.task import Task


@kernel
def roll_out(cursor: Cursor, rng: Stream) -> float:
    while not cursor.now.done:
        cursor.step(cursor.now.random_action(rng))
    return cursor.utility.evaluate(cursor.now.accrued)


@struct
class FlatSearch(Struct):
    totals: Floats
    best: Argmax

    def __init__(self, task: Task, rng: Stream) -> None:
        super().__init__(totals=np.zeros(task.n_actions), best=Argmax(rng=rng))

    @kernel
    def run(self, cursor: Cursor) -> int:
        """Try the actions in turn, and give the one whose roll-outs did best."""
        actions, executions, n = cursor.present.actions, 0, cursor.present.n_legal
        if n == 0:
            return self.run_in_box(cursor)
        first = self.best.rng.below(n)
        while cursor.executions_left > 0:
            turn = executions % n
            cursor.restart()
            cursor.step(actions[(first + turn) % n])
            self.totals[turn] = roll_out(cursor, self.best.rng) + (self.totals[turn] if executions >= n else 0.0)
            executions += 1
        self.best.clear()
        for i in range(min(n, executions)):
            self.best.offer(actions[(first + i) % n], self.totals[i] / ((executions - i + n - 1) // n))
        return self.best.item

    @kernel
    def run_in_box(self, cursor: Cursor) -> int:
        point = first = cursor.present.random_action(self.best.rng)
        self.best.clear()
        while cursor.executions_left > 0:
            cursor.restart()
            cursor.step(point)
            self.best.offer(point, roll_out(cursor, self.best.rng))
            point += 1
        return self.best.item if self.best.ties else first
