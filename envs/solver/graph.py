"""Solves for any utility, by backward induction over every (timestep, state, accrued return) that can occur."""

from typing import Annotated

import numpy as np

from ...core.native.compiled import entry
from ...core.native.containers import NONE, Index, Pool, Vectors, copy_into
from ...core.native.decimals import accrue
from ...core.native.streams import mix, mix_vector
from ...core.native.structs import Struct, struct
from ..dynamics.task import Task
from ..dynamics.transitions import Table, Transitions
from ..utility.program import Program
from .answer import Answer, too_large

MAX_NODES = 10_000_000
MAX_EDGES = 60_000_000
ENDED = -1


@struct
class _Numbers(Pool):
    rows: Annotated[np.ndarray, np.int32, 1]


@struct
class _Layer(Struct):
    """The nodes of one timestep, and the edges that lead to them from the timestep before."""

    states: _Numbers
    accrued: Vectors
    edges: _Numbers  # the node reached, by parent, then choice, then outcome
    index: Index
    best: Annotated[np.ndarray, np.int32, 2]  # each node's best choice, and the first edge of that

    def __init__(self, objectives: int) -> None:
        super().__init__(states=_Numbers(), accrued=Vectors(objectives), edges=_Numbers(), index=Index())


class GraphPlan:
    def __init__(self, table: Transitions, layers: list[_Layer]) -> None:
        self.table, self.layers = table, layers

    def first(self, state: int) -> int:
        return int(np.count_nonzero(self.table.start[:state]))

    def choice(self, timestep: int, node: int) -> int:
        return int(self.layers[timestep].best[node, 0])

    def following(self, timestep: int, node: int, outcome: int) -> int:
        choice, first_edge = self.layers[timestep].best[node]
        return int(self.layers[timestep + 1].edges.rows[first_edge + outcome - self.table.first_outcome[choice]])


def solve_on_graph(transitions: Transitions, task: Task) -> Answer:
    table, k = Table.of(transitions), len(task.objectives)
    starts = np.flatnonzero(transitions.start)
    layers = [_Layer(k)]
    layers[0].states.load_state_dict({"rows": starts})
    layers[0].accrued.load_state_dict({"rows": np.zeros((len(starts), k))})
    nodes_left, edges_left = MAX_NODES * 3 // max(3, k), MAX_EDGES
    while len(layers) <= task.horizon and layers[-1].states.size:
        layer = _Layer(k)
        weight, last = task.weights[len(layers) - 1], len(layers) == task.horizon
        if not _expand(table, layers[-1], layer, weight, last, np.zeros(k), nodes_left, edges_left):
            raise too_large(
                f"it has more than {MAX_NODES:,} (timestep, state, return) nodes or {MAX_EDGES:,} transitions "
                f"by timestep {len(layers)} of {task.horizon}"
            )
        layer.index = Index()
        layers.append(layer)
        nodes_left, edges_left = nodes_left - layer.states.size - 200, edges_left - layer.edges.size
    values, edges, lowest, highest = np.zeros((0, 2)), np.zeros(0, np.int32), np.inf, -np.inf
    for layer in reversed(layers):
        following, values = values, np.zeros((layer.states.size, 2))
        layer.best = np.zeros((layer.states.size, 2), np.int32)
        _induct(table, task.utility.program, layer, edges, following, values)
        edges, utilities = layer.edges.rows, values[layer.states.rows[: layer.states.size] == ENDED, 0]
        lowest, highest = utilities.min(initial=lowest), utilities.max(initial=highest)
    optimum, random = (transitions.start[starts] @ values).tolist()
    return Answer(optimum, random, float(lowest), float(highest), GraphPlan(transitions, layers))


@entry
def _expand(
    table: Table, parents: _Layer, layer: _Layer, weight: float, last: bool, accrued: np.ndarray, nodes: int, edges: int
) -> bool:
    """Fill `layer` with all that `parents` lead to. False if that takes more than `nodes` or `edges`."""
    for parent in range(parents.states.size):
        state = parents.states.rows[parent]
        if state == ENDED:
            continue
        first, end = table.first_choice[state], table.first_choice[state + 1]
        for outcome in range(table.first_outcome[first], table.first_outcome[end]):
            accrue(parents.accrued.rows[parent], weight, table.reward[outcome], accrued)
            reached = ENDED if last or table.ends[outcome] else table.next_state[outcome]
            key = mix_vector(mix(0, reached), accrued, 0.0)
            node = layer.index.get(key)
            if node == NONE:
                node = layer.states.append()
                layer.accrued.append()
                layer.states.rows[node] = reached
                copy_into(layer.accrued.rows[node], accrued)
                layer.index.put(key, node)
            edge = layer.edges.append()
            layer.edges.rows[edge] = node
        if layer.states.size > nodes or layer.edges.size > edges:
            return False
    return True


@entry
def _induct(
    table: Table, utility: Program, layer: _Layer, edges: np.ndarray, following: np.ndarray, values: np.ndarray
) -> None:
    """Each node's value under the best policy (column 0) and the uniform one (column 1)."""
    edge = 0
    for node in range(layer.states.size):
        state = layer.states.rows[node]
        if state == ENDED:
            values[node, 0] = values[node, 1] = utility.evaluate(layer.accrued.rows[node])
            continue
        first, end = table.first_choice[state], table.first_choice[state + 1]
        best, total = -np.inf, 0.0
        for choice in range(first, end):
            value, first_edge = 0.0, edge
            for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
                value += table.probability[outcome] * following[edges[edge], 0]
                total += table.probability[outcome] * following[edges[edge], 1]
                edge += 1
            if value > best:
                best, layer.best[node, 0], layer.best[node, 1] = value, choice, first_edge
        values[node, 0], values[node, 1] = best, total / (end - first)
