"""The executions of `graph-mcts`. Each plays from the present to the end of the episode, and they take turns:

    odd:   a = argmax Q+(a), the optimistic action
    even:  a = argmax Q(a), but with probability 1 / (steps to the horizon + 1) the least tried action

Every step is counted in the model. Then the path's nodes are backed up, from the last to the first.
"""

import numpy as np

from ....core.native.compiled import entry, inline_kernel, kernel
from ....core.native.containers import NONE, copy_into
from ....core.native.streams import Argmax, Stream
from ....core.native.structs import Flags, FloatRows, Ints, Struct, struct
from ....envs.dynamics.cursor import Cursor, Position
from ....envs.dynamics.task import Task
from ..flat import FlatSearch
from ..planner import state_key
from .bellman import Bellman
from .extremes import Extremes
from .graph import Graph
from .layers import Layers
from .model import Model
from .settling import settled_slot
from .sweep import Sweeper

NEGLIGIBLE = 1e-3  # of the span of the utilities. A smaller change in a node is not passed on to a settled parent


@struct
class Trajectory(Struct):
    states: Ints  # [timestep]
    accrued: FloatRows  # [timestep, objective]
    settled: Flags  # [timestep] whether the action was its node's earlier choice
    last: Position

    def __init__(self, task: Task) -> None:
        super().__init__(accrued=np.zeros((task.horizon, len(task.objectives))), last=Position(task))
        self.states, self.settled = np.zeros((2, task.horizon))

    @kernel
    def record(self, at: Position, resolution: float) -> int:
        """Gives the position's state."""
        state = state_key(at, resolution)
        self.states[at.timestep] = state
        copy_into(self.accrued[at.timestep], at.accrued)
        self.last.copy_from(at)
        return state


@struct
class Search(Struct):
    model: Model
    graph: Graph
    bellman: Bellman
    sweeper: Sweeper
    simulated: Trajectory
    real: Trajectory
    seen: Extremes
    flat: FlatSearch
    executions: int
    training: bool
    rng: Stream
    least_tried: Argmax

    def __init__(self, task: Task, graph: Graph, width: int) -> None:
        super().__init__(model=graph.model, graph=graph, bellman=Bellman(task, graph), rng=graph.model.rng)
        self.sweeper = Sweeper(model=self.model, layers=Layers(task, graph, width), bellman=self.bellman)
        self.simulated, self.real, self.seen = Trajectory(task), Trajectory(task), Extremes(task)
        self.flat, self.least_tried = FlatSearch(task, self.rng), Argmax(rng=self.rng)

    @kernel
    def execute(self, cursor: Cursor) -> None:
        cursor.restart()
        self.executions += 1
        is_optimistic = self.executions % 2 == 1
        now, start = cursor.now, cursor.now.timestep
        while not now.done:
            state = self.simulated.record(now, self.model.resolution)
            self.simulated.settled[now.timestep] = False
            if not is_optimistic and self.rng.uniform() * (self.model.horizon - start + 1) < 1:
                action = self.least_tried_action(state, now)
            else:
                action = self.select(state, now, is_optimistic)
            cursor.step(action)
            self.model.learn(self.simulated.last, action, now)
        self.finish(self.simulated, start, now)

    @inline_kernel
    def select(self, state: int, at: Position, is_optimistic: bool) -> int:
        if self.sweeper.is_large():
            slot = settled_slot(self.graph, at.timestep, state, at.accrued, is_optimistic)
            if slot != NONE:
                self.simulated.settled[at.timestep] = True
                self.sweeper.settled_steps += 1
                return at.actions[slot]
        return self.best_action(state, at, is_optimistic)

    @kernel
    def best_action(self, state: int, at: Position, is_optimistic: bool) -> int:
        self.bellman.compare_actions(at.timestep, state, at.accrued)
        best = self.bellman.optimistic if is_optimistic else self.bellman.greedy
        return at.actions[best.item] if best.ties else at.random_action(self.rng)

    @kernel
    def least_tried_action(self, state: int, at: Position) -> int:
        """In the narrowest context, which keeps the model's test of sharing supplied with data."""
        first = self.model.first_arm(self.model.deepest, state, at.timestep, at.accrued)
        self.least_tried.clear()
        for slot in range(at.n_legal):
            tries = 0 if first == NONE else self.model.arms.rows[first + slot].count
            self.least_tried.offer(at.actions[slot], -float(tries))
        return self.least_tried.item

    @kernel
    def finish(self, path: Trajectory, start: int, end: Position) -> None:
        """Take in an episode, simulated or real, that was played from the timestep `start`."""
        graph = self.graph
        graph.saw_return(end.accrued)
        self.seen.saw_return(end.accrued)
        if start == 0:
            self.sweeper.saw_episode(end.timestep)
        if self.sweeper.is_due():
            self.sweeper.sweep()
        child_changed = False
        for timestep in range(end.timestep - 1, start - 1, -1):
            if child_changed or not path.settled[timestep]:
                child_changed = self.back_up(timestep, path.states[timestep], path.accrued[timestep])
        self.model.watch.weigh(self.model.used_bytes() + graph.used_bytes())

    @inline_kernel
    def back_up(self, timestep: int, state: int, accrued: np.ndarray) -> bool:
        """Back up a position's node, which is added if it is new. Says whether its parent needs a backup too."""
        graph = self.graph
        node = graph.find(timestep, state, accrued)
        if node == NONE:
            if graph.used_bytes() >= graph.max_bytes:
                return True
            node = graph.add(timestep, state, accrued, graph.bins[timestep])
        row = graph.nodes.rows[node]
        old_value, old_bonus = row.value, row.bonus
        self.bellman.back_up(timestep, node)
        change = abs(row.value - old_value) + abs(row.bonus - old_bonus)
        return not change <= NEGLIGIBLE * graph.span()  # a first value makes `change` NaN


@entry
def plan(search: Search, cursor: Cursor) -> int:
    """Spend the cursor's budget, and give the best action at its present."""
    model, present = search.model, cursor.present
    state = search.real.record(present, model.resolution)
    is_known = model.n_actions(state) > 0
    if present.timestep == 0:
        model.watch.saw_start(is_known)
    if model.watch.full and not is_known and cursor.executions_left:
        return search.flat.run(cursor)
    while cursor.executions_left > 0:
        search.execute(cursor)
    explores_for_real = search.training and cursor.n_exec == 0
    return search.best_action(state, present, explores_for_real)


@entry
def greedy_action(search: Search, at: Position) -> int:
    state = search.real.record(at, search.model.resolution)
    return search.best_action(state, at, False)


@entry
def sweep(search: Search) -> None:
    search.sweeper.sweep()


@entry
def learn_real_step(search: Search, action: int, after: Position) -> None:
    search.model.learn(search.real.last, action, after)
    if after.done:
        search.finish(search.real, 0, after)
