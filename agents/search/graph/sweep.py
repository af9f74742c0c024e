"""Rebuilds `graph-mcts`'s graph from its model, and values every node by backward induction.

Executions back up only their own paths. A sweep carries what they found to every other accrued return and timestep.
"""

from typing import Any

import numpy as np

from ....core.native.compiled import kernel
from ....core.native.containers import NONE, copy_into
from ....core.native.streams import mix
from ....core.native.structs import Floats, Ints, Struct, call, struct
from ....envs.dynamics.task import Task
from ....envs.utility.program import COMPARISONS
from .graph import SALT, Graph
from .model import ACCRUED, STATE, TIMESTEP

MOST_BINS = 1024
OFF_HABIT = 1e-3  # the weight of an action that was not the best one last time
GROWTH = 1.2  # sweep when the steps that were not settled have grown the data by this factor, or all have doubled it,
WORK_PER_STEP = 2  # or sooner if it costs no more than this many edges for each such step
LARGE = 20_000  # edges in a sweep, from which on nodes can be settled
HUGE, TAIL = 100_000, 5  # a sweep of this many edges goes no deeper than this many mean episodes
# Fine bins add little to scant data. Binned layers reach their width once the model has so many steps for each edge of
# one node a layer. Some steps are granted at the start, so that small problems have it at once.
STEPS_PER_EDGE, GRANTED = 512, 30_000
MANY_EDGES = 16  # of a node


@kernel
def _coarser(bins: int) -> int:
    return bins * 3 // 4


@kernel
def _doubled(bins: int, finest: int) -> int:
    """About twice the bins, among those that `_coarser` leads to: layers whose grids match lose least to binning."""
    while _coarser(finest) >= 2 * bins:
        finest = _coarser(finest)
    return finest


@struct
class Sweeper(Struct):
    graph: Graph
    width: int  # nodes per timestep before returns are binned
    has_threshold: bool  # the utility, for all we know
    depth: float  # the discounted layers of this sweep
    edges: float  # of a node in the layer being followed: the mean
    layers: Ints  # [timestep] its first node
    low: Floats  # scratch, [objective]: the range of a layer's returns
    high: Floats
    swept_at: int  # the model's steps then
    settled_steps: int  # since then
    swept_level: int
    work: int  # edges in the last sweep
    length: float  # of an episode: a moving mean

    def __init__(self, task: Task, graph: Graph, width: int) -> None:
        super().__init__(graph=graph, width=width, layers=np.zeros(task.horizon + 1))
        self.has_threshold = not task.utility.code or any(op in COMPARISONS for op, _ in task.utility.code)
        self.low, self.high = np.zeros((2, len(task.objectives)))

    def state_dict(self) -> dict[str, Any]:
        return self.export("swept_at", "settled_steps", "swept_level", "work", "length")

    @kernel
    def saw_episode(self, length: int) -> None:
        self.length += (length - self.length) * (0.05 if self.length else 1.0)

    @kernel
    def is_large(self) -> bool:
        return self.work > LARGE

    @kernel
    def is_due(self) -> bool:
        model = self.graph.model
        thought = model.steps - self.swept_at - self.settled_steps
        grown = self.swept_at + thought > GROWTH * self.swept_at or model.steps > 2 * self.swept_at
        return grown or thought * WORK_PER_STEP > self.work or model.level != self.swept_level

    @kernel
    def sweep(self) -> None:
        graph, model = self.graph, self.graph.model
        self.swept_level, self.settled_steps, self.work = model.level, 0, 0
        self.depth = 0.0
        for weight in graph.weights[: min(model.horizon, int(TAIL * self.length) + 1)]:
            self.depth += weight
        graph.salt = SALT  # a graph loaded from format 1 has none until now
        graph.index.clear()
        graph.anchors.clear()
        self.truncate(0)
        for i in range(len(self.low)):
            graph.following[i] = graph.nudges[i] = 0.0
        for state in model.starts.rows[: model.starts.size]:
            node = graph.add(graph.key(0, state, graph.following), state, graph.following)
            graph.nodes.rows[node].reach = 1.0
        for timestep in range(model.horizon):
            self.layers[timestep + 1] = graph.nodes.size
            if self.work < HUGE or timestep < TAIL * self.length:
                self.lay_out(timestep)
            else:
                self.truncate(self.layers[timestep])
                self.layers[timestep + 1] = graph.nodes.size
        self.swept_at = model.steps
        for timestep in range(model.horizon - 1, -1, -1):
            for node in range(self.layers[timestep], self.layers[timestep + 1]):
                graph.back_up(timestep, node)
                if node & 255 == 0:
                    call(graph.breathe, 0)

    @kernel
    def lay_out(self, timestep: int) -> None:
        """Add the layer after this one, binned as finely as fits."""
        graph, following, work = self.graph, timestep + 1, self.work
        for i in range(len(self.low)):
            self.low[i], self.high[i] = np.inf, -np.inf
        self.spread(timestep, 0)
        affordable = graph.max_bytes // (2 * graph.model.horizon * (384 + 24 * len(self.low)))
        room = max(1, min(max(self.width, 2 * graph.model.states), affordable))
        for i in range(len(self.low)):
            graph.origins[following, i], graph.extents[following, i] = self.low[i], self.high[i] - self.low[i]
        self.edges = (self.work - work) / max(self.layers[following] - self.layers[timestep], 1)
        ration = max(1, int(room * self.earned(timestep, graph.model.steps)))
        finest = 1 if graph.is_linear and graph.model.level < ACCRUED else MOST_BINS  # a shift is then exact
        if graph.bins[following] and self.earned(timestep, self.swept_at) < 1:
            graph.bins[following] = _doubled(graph.bins[following], finest)
        while not self.spread(timestep, ration if self.is_rationed(following) else room):
            self.truncate(self.layers[following])
            graph.bins[following] = _coarser(graph.bins[following]) if graph.bins[following] else finest
            graph.model.deepest = max(graph.model.level, TIMESTEP)  # binned returns cannot be told apart
        share = max(1 / 32, 0.5 / graph.bins[following]) if graph.bins[following] and graph.can_jump else 1 / 32
        for i in range(len(self.low)):
            graph.nudges[i] = max(graph.nudges[i], share * (self.high[i] - self.low[i]))

    @kernel
    def is_rationed(self, timestep: int) -> bool:
        """Not while all returns so far are exact, nor with one bin, where a node is a state."""
        bins = self.graph.bins
        return bins[timestep] > 1 or (bins[timestep] == 0 and bins[timestep - 1] > 0)

    @kernel
    def earned(self, timestep: int, steps: int) -> float:
        """The share of its room that a rationed layer has. It is discounted like rewards. A threshold needs it all."""
        if self.has_threshold:
            return 1.0
        needed = max(STEPS_PER_EDGE * self.edges * self.depth, 1.0)
        return min(1.0, (steps + GRANTED) * self.graph.weights[timestep] / needed)

    @kernel
    def spread(self, timestep: int, room: int) -> bool:
        """Follow every edge from a layer. With no `room`, only measure the returns. False if more room is needed."""
        graph, model = self.graph, self.graph.model
        for node in range(self.layers[timestep], self.layers[timestep + 1]):
            if node & 255 == 0:
                call(graph.breathe, 0)
            state = graph.nodes.rows[node].state
            first = model.find(STATE, state, timestep, graph.accrued.rows[node])
            n_arms = 0 if first == NONE else model.arms.rows[first].arms
            habit = graph.habits.get(mix(state, timestep))
            for slot in range(n_arms):
                arm = model.best_informed(state, timestep, graph.accrued.rows[node], slot)
                tally = NONE if arm == NONE else model.arms.rows[arm].first_tally
                while tally != NONE:
                    entry = model.tallies.rows[tally]
                    tally, goes_on = entry.next, graph.follow(timestep, graph.accrued.rows[node], entry.outcome)
                    reach = graph.nodes.rows[node].reach * entry.count / model.arms.rows[arm].count
                    reach *= 1.0 if slot == habit else OFF_HABIT
                    if room == 0:
                        self.measure()
                    elif goes_on and not self.arrive(
                        timestep + 1, model.outcomes.rows[entry.outcome].state, reach, room
                    ):
                        return False
        return True

    @kernel
    def measure(self) -> None:
        self.work += 1
        for i, value in enumerate(self.graph.following):
            self.low[i], self.high[i] = min(self.low[i], value), max(self.high[i], value)

    @kernel
    def arrive(self, timestep: int, state: int, reach: float, room: int) -> bool:
        """A binned node takes a return that really arrives, as a mean could fall on the wrong side of a step.

        The most central one keeps shifts short. But with many edges, or a discount, a bin is wide beside what is left
        to decide, and the likeliest one does better.
        """
        graph = self.graph
        key = graph.key(timestep, state, graph.following)
        node = graph.index.get(key)
        if node == NONE:
            if graph.nodes.size - self.layers[timestep] >= room:
                if graph.bins[timestep] != 1:
                    return False
                if graph.model.find(TIMESTEP, state, timestep, graph.following) == NONE:
                    return True  # too many states: keep those that were really seen at this timestep
            node = graph.add(key, state, graph.following)
        row, reach = graph.nodes.rows[node], max(reach, 1e-300)
        row.reach += reach
        is_wide = graph.bins[timestep] <= 1 or self.edges > MANY_EDGES or graph.weights[timestep - 1] < 1
        fit = reach if is_wide else 1 / (1 + graph.off_centre(timestep, graph.following))
        if fit > row.fit:
            row.fit = fit
            copy_into(graph.accrued.rows[node], graph.following)
        return True

    @kernel
    def truncate(self, size: int) -> None:
        self.graph.nodes.size = self.graph.accrued.size = self.graph.slopes.size = self.graph.finals.size = size
