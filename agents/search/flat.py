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
        actions, executions, n = cursor.present.actions, cursor.executions_left, cursor.present.n_legal
        if n == 0:
            return self.run_in_box(cursor)
        first = self.best.rng.below(n)
        for i in range(executions):
            cursor.restart()
            cursor.step(actions[(first + i) % n])
            self.totals[i % n] = roll_out(cursor, self.best.rng) + (self.totals[i % n] if i >= n else 0.0)
        self.best.clear()
        for i in range(min(n, executions)):
            self.best.offer(actions[(first + i) % n], self.totals[i] / ((executions - i + n - 1) // n))
        return self.best.item

    @kernel
    def run_in_box(self, cursor: Cursor) -> int:
        first = cursor.present.random_action(self.best.rng)
        self.best.clear()
        for point in range(first, first + cursor.executions_left):
            cursor.restart()
            cursor.step(point)
            self.best.offer(point, roll_out(cursor, self.best.rng))
        return self.best.item if self.best.ties else first
