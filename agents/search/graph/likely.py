"""Keeps a binned layer's likeliest returns exact, as a beam search would.

A uniform grid spends most of its nodes on returns that a good policy never has. Where returns repeat, as whole numbers
do, a few hold nearly all the probability. Those with the highest reach under the last sweep's greedy policy get nodes
of their own, and the bins serve the rest. That goes on, layer by layer, while

    coverage = prod_t (reach of the returns kept at t) / (reach of all returns at t)  >=  LEAST_COVERAGE
"""

import math

import numpy as np

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE, Index, Vectors, copy_into
from ....core.native.streams import mix
from ....core.native.structs import Flags, Struct, struct
from .counts import Keys
from .graph import LIKELY, Graph

OFF_POLICY = 1e-3  # the weight, in a node's reach, of an action that was not the greedy one last time
LEAST_COVERAGE = 0.5
LEAST_REACH = 1e-9  # of a node whose edges are worth following


@struct
class LikelyReturns(Struct):
    graph: Graph
    coverage: float
    kept_last_time: Flags  # [timestep]
    last_policy: Index  # the key of a likely node of the last sweep to its greedy slot
    # The candidates for the next layer:
    index: Index
    states: Keys
    accrued: Vectors
    reaches: Vectors

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph=graph, last_policy=Index(), index=Index(), states=Keys(), reaches=Vectors(1))
        self.kept_last_time = np.zeros(len(graph.keeps_likely))
        self.accrued = Vectors(len(graph.next_return))

    @inline_kernel
    def begin_sweep(self) -> None:
        """Take the policy from the graph before it is cleared."""
        graph, is_in_use = self.graph, False
        for timestep in range(len(graph.keeps_likely)):
            self.kept_last_time[timestep] = graph.keeps_likely[timestep]
            is_in_use |= graph.keeps_likely[timestep]
            graph.keeps_likely[timestep] = False
        self.coverage = 1.0
        self.last_policy.clear()
        if not is_in_use:
            return
        for place in range(len(graph.index.slots)):
            key = graph.index.slots[place].key
            node = graph.index.slots[place].row - 1
            if 0 <= node < graph.nodes.size:
                row = graph.nodes.rows[node]
                if row.reach > LEAST_REACH and not math.isnan(row.value):
                    self.last_policy.put(key, row.greedy)

    @kernel
    def policy_slot(self, timestep: int, node: int) -> int:
        """The last sweep's choice at this node's return, or else its usual one in this state."""
        graph, slot = self.graph, NONE
        row, accrued = graph.nodes.rows[node], graph.accrued.rows[node]
        if self.last_policy.size > 0 and row.reach > LEAST_REACH:
            slot = self.last_policy.get(graph.key(timestep, row.state, accrued, LIKELY))
            if slot == NONE:
                slot = self.last_policy.get(graph.key(timestep, row.state, accrued, graph.bins[timestep]))
        return graph.usual_slots.get(mix(row.state, timestep)) if slot == NONE else slot

    @inline_kernel
    def add_nodes(self, timestep: int, first_node: int, room: int) -> None:
        """Begin the next layer with up to `room` of its likeliest returns. This layer's nodes run from `first_node`."""
        if self.coverage < LEAST_COVERAGE:
            return
        graph = self.graph
        self.index.clear()
        self.states.size = self.accrued.size = self.reaches.size = 0
        for node in range(first_node, graph.nodes.size):
            if graph.nodes.rows[node].reach > LEAST_REACH:
                self.follow_edges(timestep, node)
        cutoff, kept, total = self.cutoff(room), 0.0, 0.0
        for candidate in range(self.reaches.size):
            reach = self.reaches.rows[candidate, 0]
            total += reach
            kept += reach if reach > cutoff else 0.0
        self.coverage *= kept / total if total > 0 else 0.0
        if self.coverage < LEAST_COVERAGE:
            return
        graph.keeps_likely[timestep + 1] = True
        for candidate in range(self.reaches.size):
            if self.reaches.rows[candidate, 0] > cutoff:
                node = graph.add(timestep + 1, self.states.rows[candidate], self.accrued.rows[candidate], LIKELY)
                graph.nodes.rows[node].reach = self.reaches.rows[candidate, 0]

    @inline_kernel
    def follow_edges(self, timestep: int, node: int) -> None:
        graph, model = self.graph, self.graph.model
        row, accrued = graph.nodes.rows[node], graph.accrued.rows[node]
        policy_slot = self.policy_slot(timestep, node)
        for slot in range(model.n_actions(row.state)):
            arm = model.planning_arm(row.state, timestep, accrued, slot)
            reach = row.reach if slot == policy_slot else row.reach * OFF_POLICY
            tally = NONE if arm == NONE else model.arms.rows[arm].first_tally
            while tally != NONE:
                seen = model.tallies.rows[tally]
                tally = seen.next
                if graph.follow(timestep, accrued, seen.outcome):
                    candidate = self.find_or_add(timestep + 1, model.outcomes.rows[seen.outcome].state)
                    self.reaches.rows[candidate, 0] += reach * seen.count / model.arms.rows[arm].count

    @inline_kernel
    def find_or_add(self, timestep: int, state: int) -> int:
        """The candidate for `graph.next_return`."""
        key = self.graph.key(timestep, state, self.graph.next_return, LIKELY)
        candidate = self.index.get(key)
        if candidate == NONE:
            candidate = self.states.append()
            self.accrued.append()
            self.reaches.append()
            self.states.rows[candidate], self.reaches.rows[candidate, 0] = state, 0.0
            copy_into(self.accrued.rows[candidate], self.graph.next_return)
            self.index.put(key, candidate)
        return candidate

    @inline_kernel
    def cutoff(self, room: int) -> float:
        """About the least reach that no more than `room` candidates exceed, by bisection of its logarithm."""
        low, high = LEAST_REACH, np.inf
        for _ in range(10):
            middle, above = math.sqrt(low * min(high, 1.0)), 0
            for candidate in range(self.reaches.size):
                above += self.reaches.rows[candidate, 0] > middle
            if above > room:
                low = middle
            else:
                high = middle
        return high
