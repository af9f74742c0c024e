"""The forward pass of a sweep: builds the graph from the model, a layer for each timestep.

    layer t + 1 = { (s', R + discount^t r)  for each node (s, R) of layer t, action a and outcome (s', r) }
    reach(child) = sum over its edges of  reach(node) P(outcome | a) (1 if a was greedy last time, else OFF_POLICY)

A layer that does not fit is binned, as finely as does.
"""

import numpy as np

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE, copy_into
from ....core.native.structs import Callback, Floats, Ints, Struct, breathe, call, struct
from ....envs.dynamics.task import Task
from .capacity import Capacity
from .graph import Graph
from .likely import OFF_POLICY, LikelyReturns
from .model import ACCRUED, TIMESTEP

MOST_BINS = 1024
# Of a layer's width, for its likely returns and for the bins beside them. Such a node costs more, so some is left over.
LIKELY_SHARE, UNLIKELY_SHARE = 1 / 2, 3 / 8
MANY_EDGES = 16  # of a node
HUGE, TAIL = 100_000, 5  # a graph of this many edges goes no deeper than this many mean episodes
LEAST_SLOPE_STEP = 1 / 32  # of the range of the returns


@struct
class Layers(Struct):
    graph: Graph
    capacity: Capacity
    likely: LikelyReturns
    first_nodes: Ints  # [timestep] a layer's nodes run from its first to the next layer's
    first_binned: int  # in the layer being added, the first node after the likely ones
    edges: int  # of all layers so far
    branching: float  # the mean edges of a node, in the layer being followed
    low: Floats  # [objective] the range of the returns that they lead to
    high: Floats
    breathe: Callback

    def __init__(self, task: Task, graph: Graph, width: int) -> None:
        super().__init__(
            graph=graph, capacity=Capacity(task, graph, width), likely=LikelyReturns(graph), breathe=breathe
        )
        self.first_nodes = np.zeros(task.horizon + 1)
        self.low, self.high = np.zeros((2, len(task.objectives)))

    @kernel
    def rebuild(self, episode_length: float, steps_at_last_build: int) -> None:
        graph, model = self.graph, self.graph.model
        self.capacity.set_depth(min(model.horizon, int(TAIL * episode_length) + 1))
        self.edges = 0
        self.likely.begin_sweep()
        graph.clear()
        for i in range(len(graph.next_return)):
            graph.next_return[i] = graph.slope_steps[i] = 0.0
        for start in range(model.starts.size):
            node = graph.add(0, model.starts.rows[start], graph.next_return, graph.bins[0])
            graph.nodes.rows[node].reach = 1.0
        for timestep in range(model.horizon):
            if self.edges >= HUGE and timestep >= TAIL * episode_length:
                graph.truncate(self.first_nodes[timestep])
                self.first_nodes[timestep + 1] = graph.nodes.size
            else:
                self.first_nodes[timestep + 1] = graph.nodes.size
                self.measure_edges(timestep)
                self.add_next_layer(timestep, steps_at_last_build)
                self.widen_slope_steps(timestep + 1)

    @kernel
    def measure_edges(self, timestep: int) -> None:
        """Count the layer's edges, and set the next layer's grid to the range of the returns that they lead to."""
        graph, model, edges = self.graph, self.graph.model, 0
        for i in range(len(self.low)):
            self.low[i], self.high[i] = np.inf, -np.inf
        for node in range(self.first_nodes[timestep], self.first_nodes[timestep + 1]):
            self.allow_interrupt(node)
            state, accrued = graph.nodes.rows[node].state, graph.accrued.rows[node]
            for slot in range(model.n_actions(state)):
                arm = model.planning_arm(state, timestep, accrued, slot)
                tally = NONE if arm == NONE else model.arms.rows[arm].first_tally
                while tally != NONE:
                    graph.follow(timestep, accrued, model.tallies.rows[tally].outcome)
                    for i in range(len(self.low)):
                        self.low[i] = min(self.low[i], graph.next_return[i])
                        self.high[i] = max(self.high[i], graph.next_return[i])
                    edges += 1
                    tally = model.tallies.rows[tally].next
        for i in range(len(self.low)):
            graph.origins[timestep + 1, i] = self.low[i]
            graph.extents[timestep + 1, i] = self.high[i] - self.low[i]
        self.edges += edges
        self.branching = edges / max(self.first_nodes[timestep + 1] - self.first_nodes[timestep], 1)

    @kernel
    def add_next_layer(self, timestep: int, steps_at_last_build: int) -> None:
        """Start from the bins that the layer had last time, and make them coarser until it fits."""
        graph, model, bins, layer = self.graph, self.graph.model, self.graph.bins, timestep + 1
        full_width = self.capacity.full_width()
        earned_width = max(1, int(full_width * self.capacity.share(timestep, self.branching, model.steps)))
        finest = 1 if graph.is_linear and model.level < ACCRUED else MOST_BINS  # extrapolation is then exact
        was_held_back = self.capacity.share(timestep, self.branching, steps_at_last_build) < 1
        if bins[layer] > 0 and was_held_back:
            bins[layer] = _finer(bins[layer], finest)
        self.first_binned, has_tried_likely = graph.nodes.size, False
        while True:
            if not (has_tried_likely or self.has_wide_bins(layer)):
                self.likely.add_nodes(timestep, self.first_nodes[timestep], int(LIKELY_SHARE * earned_width))
                self.first_binned, has_tried_likely = graph.nodes.size, True
            if self.likely.kept_last_time[layer] and not graph.keeps_likely[layer]:
                self.likely.kept_last_time[layer] = False
                bins[layer] = finest  # they were coarse only to leave room for the likely returns
            # The full width is free while all returns so far are exact, and with one bin, where a node is a state.
            is_free = bins[layer] == 1 or (bins[layer] == 0 and bins[timestep] == 0)
            room = full_width if is_free else earned_width
            if graph.keeps_likely[layer] and not is_free:
                room = self.first_binned - self.first_nodes[layer] + int(UNLIKELY_SHARE * earned_width)
            if self.follow_edges(timestep, room):
                return
            graph.truncate(self.first_binned)
            bins[layer] = _coarser(bins[layer]) if bins[layer] > 0 else finest
            model.deepest = max(model.level, TIMESTEP)  # binned returns cannot be told apart

    @kernel
    def follow_edges(self, timestep: int, room: int) -> bool:
        """Add the nodes that the layer leads to. False as soon as they need more than `room`."""
        graph, model = self.graph, self.graph.model
        for node in range(self.first_nodes[timestep], self.first_nodes[timestep + 1]):
            self.allow_interrupt(node)
            state = graph.nodes.rows[node].state
            policy_slot = self.likely.policy_slot(timestep, node)
            for slot in range(model.n_actions(state)):
                arm = model.planning_arm(state, timestep, graph.accrued.rows[node], slot)
                tally = NONE if arm == NONE else model.arms.rows[arm].first_tally
                while tally != NONE:
                    seen = model.tallies.rows[tally]
                    tally = seen.next
                    if not graph.follow(timestep, graph.accrued.rows[node], seen.outcome):
                        continue
                    reach = graph.nodes.rows[node].reach * seen.count / model.arms.rows[arm].count
                    if slot != policy_slot:
                        reach *= OFF_POLICY
                    if not self.arrive(timestep + 1, model.outcomes.rows[seen.outcome].state, reach, room):
                        return False
        return True

    @inline_kernel
    def arrive(self, timestep: int, state: int, reach: float, room: int) -> bool:
        """Add an edge's reach to the node of `graph.next_return`. False if there is no room for that node."""
        graph = self.graph
        node = graph.find(timestep, state, graph.next_return)
        if node == NONE:
            if graph.nodes.size - self.first_nodes[timestep] >= room:
                if graph.bins[timestep] != 1:
                    return False
                if graph.model.first_arm(TIMESTEP, state, timestep, graph.next_return) == NONE:
                    return True  # too many states: keep those that were really seen at this timestep
            node = graph.add(timestep, state, graph.next_return, graph.bins[timestep])
        elif node < self.first_binned:  # a likely return, which has its reach already
            return True
        row, reach = graph.nodes.rows[node], max(reach, 1e-300)
        row.reach += reach
        # A return that really arrives stands for the bin, as a mean could fall on the wrong side of a threshold.
        # The most central one keeps extrapolations short, but in a wide bin the likeliest does better.
        fit = reach if self.has_wide_bins(timestep) else 1 / (1 + self.distance_from_centre(timestep))
        if fit > row.fit:
            row.fit = fit
            copy_into(graph.accrued.rows[node], graph.next_return)
        return True

    @inline_kernel
    def has_wide_bins(self, timestep: int) -> bool:
        """With many edges, or a discount, a bin is wide beside what is left to decide."""
        return self.graph.bins[timestep] <= 1 or self.branching > MANY_EDGES or self.graph.weights[timestep - 1] < 1

    @kernel
    def distance_from_centre(self, timestep: int) -> float:
        """How far `graph.next_return` is from the middle of its bin, in bins."""
        graph, distance = self.graph, 0.0
        for i in range(len(graph.next_return)):
            extent = graph.extents[timestep, i]
            if extent > 0:
                place = (graph.next_return[i] - graph.origins[timestep, i]) / extent * (graph.bins[timestep] - 1)
                distance += abs(place - np.rint(place))
        return distance

    @inline_kernel
    def widen_slope_steps(self, timestep: int) -> None:
        """Where the utility can jump, finite differences must span a bin, or they could miss a jump within it."""
        graph, share = self.graph, LEAST_SLOPE_STEP
        if graph.can_jump and graph.bins[timestep] > 0:
            share = max(share, 0.5 / graph.bins[timestep])
        for i in range(len(graph.slope_steps)):
            graph.slope_steps[i] = max(graph.slope_steps[i], share * graph.extents[timestep, i])

    @inline_kernel
    def allow_interrupt(self, node: int) -> None:
        if node % 256 == 0:
            call(self.breathe, 0)


@kernel
def _coarser(bins: int) -> int:
    return bins * 3 // 4


@kernel
def _finer(bins: int, finest: int) -> int:
    """About twice the bins, among those that `_coarser` leads to: layers whose grids match lose least to binning."""
    finer = finest
    while _coarser(finer) >= 2 * bins:
        finer = _coarser(finer)
    return finer
