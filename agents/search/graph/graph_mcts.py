"""Graph search on a learnt model, for E[u(R)].

Histories that agree on (timestep, observation, accrued return) share a node (`graph.py`). A node is worth its best
action's expected value over the outcomes seen, and outcome counts are shared between nodes (`model.py`). Executions
take turns: one follows hope, the next follows value but for about one stray step. Each is backed up along its path,
and from time to time the whole graph is (`sweep.py`). In a large graph, a node whose data have hardly grown is
*settled*: executions repeat its choice, and do not back it up. Exploration is measured in the range of the utilities
seen, so their scale and offset do not matter.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ....core.native.compiled import bound, entry, kernel
from ....core.native.containers import NONE, copy_into
from ....core.native.streams import Stream
from ....core.native.structs import Flags, FloatRows, Ints, Struct, struct
from ....core.options import option
from ....envs.dynamics.cursor import Cursor, Position
from ....envs.dynamics.task import Situation, Task
from ..flat import FlatSearch
from ..migrations import upgraded
from ..planner import Planner, state_key
from .graph import Graph
from .model import STATE, Model
from .sweep import Sweeper


@struct
class Trail(Struct):
    """The positions of an episode, by timestep."""

    states: Ints
    accrued: FloatRows
    settled: Flags  # whether the action was its node's earlier choice
    last: Position

    def __init__(self, task: Task) -> None:
        accrued = np.zeros((task.horizon, len(task.objectives)))
        super().__init__(accrued=accrued, last=Position(task))
        self.states, self.settled = np.zeros((2, task.horizon))

    @kernel
    def visit(self, at: Position, resolution: float) -> int:
        self.states[at.timestep] = state_key(at, resolution)
        copy_into(self.accrued[at.timestep], at.accrued)
        self.last.copy_from(at)
        return self.states[at.timestep]


@struct
class Search(Struct):
    model: Model
    graph: Graph
    sweeper: Sweeper
    simulated: Trail
    real: Trail
    flat: FlatSearch
    executions: int
    training: bool
    rng: Stream

    def __init__(self, task: Task, graph: Graph, width: int) -> None:
        super().__init__(model=graph.model, graph=graph, sweeper=Sweeper(task, graph, width), rng=graph.model.rng)
        self.simulated, self.real, self.flat = Trail(task), Trail(task), FlatSearch(task, self.rng)

    @kernel
    def execute(self, cursor: Cursor) -> None:
        cursor.restart()
        self.executions += 1
        now, start, hopeful = cursor.now, cursor.now.timestep, self.executions & 1 == 1
        while not now.done:
            state = self.simulated.visit(now, self.model.resolution)
            strays = not hopeful and self.rng.uniform() * (self.model.horizon - start + 1) < 1
            slot = NONE
            if self.sweeper.is_large() and not strays:
                slot = self.graph.settled_choice(now.timestep, state, now.accrued, hopeful)
            self.simulated.settled[now.timestep] = slot != NONE
            if slot != NONE:
                action = now.actions[slot]
                self.sweeper.settled_steps += 1
            else:
                action = self.least_tried(state, now) if strays else self.choose(state, now, hopeful)
            cursor.step(action)
            self.model.learn(self.simulated.last, action, now)
        self.finish(self.simulated, start, now)

    @kernel
    def finish(self, trail: Trail, start: int, end: Position) -> None:
        graph, utility = self.graph, self.graph.utility.evaluate(end.accrued)
        first = graph.lowest > graph.highest
        graph.lowest, graph.highest = min(graph.lowest, utility), utility if first else max(graph.highest, utility)
        if start == 0:
            self.sweeper.saw_episode(end.timestep)
        if self.sweeper.is_due():
            self.sweeper.sweep()
        news = False
        for timestep in range(end.timestep - 1, start - 1, -1):
            if news or not trail.settled[timestep]:
                news = graph.refresh(timestep, trail.states[timestep], trail.accrued[timestep])
        self.model.watch.weigh(self.model.used_bytes() + graph.used_bytes())

    @kernel
    def choose(self, state: int, at: Position, hopeful: bool) -> int:
        self.graph.look_ahead(at.timestep, state, at.accrued)
        best = self.graph.hopeful if hopeful else self.graph.greedy
        return at.actions[best.item] if best.ties else at.random_action(self.rng)

    @kernel
    def least_tried(self, state: int, at: Position) -> int:
        """At this very timestep and return, which keeps the test of sharing supplied with data."""
        first, best = self.model.find(self.model.deepest, state, at.timestep, at.accrued), self.graph.hopeful
        best.clear()
        for slot in range(at.n_legal):
            best.offer(at.actions[slot], 0.0 if first == NONE else -float(self.model.arms.rows[first + slot].count))
        return best.item


@entry
def _search(search: Search, cursor: Cursor) -> int:
    model, present = search.model, cursor.present
    state = search.real.visit(present, model.resolution)
    known = model.find(STATE, state, present.timestep, present.accrued) != NONE
    if present.timestep == 0:
        model.watch.saw_start(known)
    if model.watch.full and not known and cursor.executions_left:
        return search.flat.run(cursor)
    while cursor.executions_left > 0:
        search.execute(cursor)
    return search.choose(state, present, search.training and cursor.n_exec == 0)  # with no budget, explore for real


@entry
def _recall(search: Search, at: Position) -> int:
    return search.choose(search.real.visit(at, search.model.resolution), at, False)


@entry
def _observe(search: Search, action: int, after: Position) -> None:
    search.model.learn(search.real.last, action, after)
    if after.done:
        search.finish(search.real, 0, after)


class GraphMcts(Planner):
    """Graph search on shared outcome counts. The agent we recommend."""

    share: Literal["auto", "stationary", "timestep", "none"] = option(
        "auto",
        "Pool outcome counts over: timesteps and returns (stationary), returns (timestep), nothing (none), "
        "or as widely as the data allow (auto).",
        tune=["auto", "stationary", "timestep", "none"],
    )
    width: int = option(
        2048, "Nodes per timestep before accrued returns are binned.", least=1, tune=(256, 16384), log=True
    )

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.model = Model(task, self.share, self.resolution or 0.0, Stream.spawn(rng), self.watch)
        self.graph = Graph(task, self.model)
        self.search = Search(task, self.graph, self.width)

    def searcher(self, cursor: Cursor) -> Callable[[], int]:
        self.search.training = self.training
        return bound(_search, self.search, cursor)

    def recall(self, at: Position) -> int:
        return _recall(self.search, at)

    def observe(self, action: int, situation: Situation) -> None:
        if self.training:
            _observe(self.search, action, self._position.read(situation))

    def metrics(self) -> dict[str, float]:
        return {"tree_size": self.graph.nodes.size, "states": self.model.states, "sharing_level": self.model.level}

    def state_dict(self) -> dict[str, Any]:
        return self.search.export("model", "executions", "graph", "sweeper")

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.search.load_state_dict(upgraded(state, self.task.horizon) if "contexts" in state["model"] else state)
