"""The forward pass: lists, once each, the nodes (s', z + discount^t r) that one timestep's nodes (s, z) lead to."""

from typing import Annotated, NamedTuple

import numpy as np

from ....core.native.compiled import entry
from ....core.native.containers import NONE, Index, Pool, Vectors, copy_into
from ....core.native.decimals import accrue
from ....core.native.streams import mix, mix_vector
from ....core.native.structs import Struct, struct
from ...dynamics.transitions import Table

ENDED = -1  # the state of a node at which the episode is over


class Nodes(NamedTuple):
    states: np.ndarray  # [nodes]
    accrued: np.ndarray  # [nodes, objectives]


@struct
class _Integers(Pool):
    rows: Annotated[np.ndarray, np.int32, 1]


@struct
class Layer(Struct):
    """The nodes of one timestep, and the edges that lead to them from the timestep before."""

    states: _Integers
    accrued: Vectors
    edges: _Integers  # the node reached, in order of parent, then choice, then outcome
    index: Index  # from the hash of a node to its number; needed only while the layer is filled

    def __init__(self, objectives: int) -> None:
        super().__init__(states=_Integers(), accrued=Vectors(objectives), edges=_Integers(), index=Index())

    def nodes(self) -> Nodes:
        return Nodes(self.states.rows[: self.states.size], self.accrued.rows[: self.states.size])


def root_layer(roots: np.ndarray, objectives: int) -> Layer:
    layer = Layer(objectives)
    layer.states.load_state_dict({"rows": roots})
    layer.accrued.load_state_dict({"rows": np.zeros((len(roots), objectives))})
    return layer


def next_layer(
    table: Table, parents: Layer, *, discount: float, is_last: bool, max_nodes: int, max_edges: int
) -> Layer | None:
    """None if it would pass the limits. `discount` is that of this step's rewards."""
    objectives = parents.accrued.rows.shape[1]
    layer, scratch = Layer(objectives), np.zeros(objectives)
    if not _expand(table, parents, layer, discount, is_last, scratch, max_nodes, max_edges):
        return None
    layer.index = Index()
    return layer


@entry
def _expand(
    table: Table,
    parents: Layer,
    layer: Layer,
    discount: float,
    is_last: bool,
    accrued: np.ndarray,
    max_nodes: int,
    max_edges: int,
) -> bool:
    for parent in range(parents.states.size):
        state = parents.states.rows[parent]
        if state == ENDED:
            continue
        first_choice, end_choice = table.first_choice[state], table.first_choice[state + 1]
        for outcome in range(table.first_outcome[first_choice], table.first_outcome[end_choice]):
            accrue(parents.accrued.rows[parent], discount, table.reward[outcome], accrued)
            next_state = ENDED if is_last or table.ends[outcome] else table.next_state[outcome]
            key = mix_vector(mix(0, next_state), accrued, 0.0)
            node = layer.index.get(key)
            if node == NONE:
                node = layer.states.append()
                layer.accrued.append()
                layer.states.rows[node] = next_state
                copy_into(layer.accrued.rows[node], accrued)
                layer.index.put(key, node)
            edge = layer.edges.append()
            layer.edges.rows[edge] = node
        if layer.states.size > max_nodes or layer.edges.size > max_edges:
            return False
    return True
