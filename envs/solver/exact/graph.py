"""Solves exactly, by backward induction over every (timestep, state, accrued return) that can occur."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np

from ....core.native.compiled import entry
from ....core.native.containers import NONE, Index, Pool, Vectors, copy_into
from ....core.native.decimals import accrue
from ....core.native.streams import mix, mix_vector
from ....core.native.structs import Struct, struct
from ...dynamics.transitions import Table, spread
from ..answer import AVERAGE, HIGH, LOW, Aim, Swept, TooLarge, Visits
from ..stage import Stage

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

    def __init__(self, objectives: int) -> None:
        super().__init__(states=_Numbers(), accrued=Vectors(objectives), edges=_Numbers(), index=Index())

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        return self.states.rows[: self.states.size], self.accrued.rows[: self.states.size]


class Graph:
    is_exact, blur = True, 0.0

    def __init__(self, stage: Stage, share: float = 1.0) -> None:
        """Raises `TooLarge` as soon as it is sure to pass that share of the limits."""
        self.stage, self.table, task = stage, Table.of(stage.table), stage.task
        k, projected = len(task.objectives), 10_000
        self.layers = layers = [_Layer(k)]
        layers[0].states.load_state_dict({"rows": stage.roots})
        layers[0].accrued.load_state_dict({"rows": np.zeros((len(stage.roots), k))})
        nodes, edges = int(share * MAX_NODES * 3 / max(3, k)), int(share * MAX_EDGES)
        while len(layers) <= task.horizon and layers[-1].states.size:
            fits, layer = True, _Layer(k)
            if layers[-1].states.size > projected:
                fits, projected = self._may_fit(nodes, edges), 3 * layers[-1].states.size // 2
            weight, last = task.weights[len(layers) - 1], len(layers) == task.horizon
            if not (fits and _expand(self.table, layers[-1], layer, weight, last, np.zeros(k), nodes, edges)):
                raise TooLarge("it has too many (timestep, state, return) nodes to list")
            layer.index = Index()
            layers.append(layer)
            nodes, edges = nodes - layer.states.size - 200, edges - layer.edges.size
        self.induction = self.seconds = 8e-9 * (share * MAX_EDGES - edges) + 3e-5 * len(layers)
        self.utilities = [
            task.utility.of_each(accrued[states == ENDED]) for states, accrued in map(_Layer.nodes, layers)
        ]

    def _may_fit(self, nodes: float, edges: float) -> bool:
        """A state has at least as many returns as any state that leads to it had a timestep earlier."""
        stage, states = self.stage, self.layers[-1].nodes()[0]
        counts = np.bincount(states[states != ENDED], minlength=stage.ended + 1)
        for _ in range(min(stage.horizon - len(self.layers), 10**7 // len(stage.owner))):
            leaving, counts = counts[stage.owner], np.zeros_like(counts)
            np.maximum.at(counts, stage.target, leaving)
            nodes, edges = nodes - counts.sum(), edges - leaving.sum()
        return nodes >= 0 and edges >= 0

    def thresholds(self) -> np.ndarray:
        return np.unique(np.concatenate(self.utilities))

    def extremes(self) -> tuple[float, float]:
        utilities = np.concatenate(self.utilities)
        return float(utilities.min()), float(utilities.max())

    def induct(self, aim: Aim) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From the last timestep back: the nodes' values, and each one's best choice with the first edge of that."""
        values, edges = np.zeros((0, 3)), np.zeros(0, np.int32)
        for timestep, layer in reversed(list(enumerate(self.layers))):
            following, values, best = (
                values,
                np.zeros((layer.states.size, 3)),
                np.zeros((layer.states.size, 2), np.int32),
            )
            states, utilities = layer.nodes()[0], self.utilities[timestep]
            values[states == ENDED] = np.column_stack(aim._replace(lean=1).columns(utilities, utilities))
            neutral = self.stage.neutral.at(timestep)
            _induct(self.table, states, neutral, aim.lean, aim.uniform, edges, following, values, best)
            edges = layer.edges.rows
            yield values, best

    def sweep(self, aim: Aim) -> Swept:
        plan = GraphPlan(self)
        for values, best in self.induct(aim):  # noqa: B007
            plan.best.append(best)
        plan.best.reverse()
        return Swept(values, plan.visits, plan)


class GraphPlan:
    def __init__(self, graph: Graph) -> None:
        self.stage, self.table, self.layers = graph.stage, graph.stage.table, graph.layers
        self.best: list[np.ndarray] = []

    def first(self, state: int) -> int:
        return int(np.count_nonzero(self.table.start[:state]))

    def choice(self, timestep: int, node: int) -> int:
        return int(self.best[timestep][node, 0])

    def following(self, timestep: int, node: int, outcome: int) -> int:
        choice, first_edge = self.best[timestep][node]
        return int(self.layers[timestep + 1].edges.rows[first_edge + outcome - self.table.first_outcome[choice]])

    def visits(self) -> Iterator[Visits]:
        nodes = np.arange(len(self.stage.starts))
        for layer, following, best in zip(self.layers, self.layers[1:], self.best):
            states, accrued = layer.nodes()
            if not len(nodes := nodes[states[nodes] != ENDED]):
                return
            (choices, first_edges), points = best[nodes].T, self.stage.axes.of(accrued[nodes])
            yield Visits(states[nodes], points, points, choices)
            nodes = np.unique(following.edges.rows[spread(first_edges, np.diff(self.table.first_outcome)[choices])[1]])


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
    table: Table,
    states: np.ndarray,
    neutral: np.ndarray,
    lean: float,
    uniform: bool,
    edges: np.ndarray,
    following: np.ndarray,
    values: np.ndarray,
    best: np.ndarray,
) -> None:
    edge = 0
    for node, state in enumerate(states):
        if state == ENDED:
            continue
        first, end = table.first_choice[state], table.first_choice[state + 1]
        top, own = -np.inf, values[node]
        for choice in range(first, end):
            low, high, average, first_edge = 0.0, 0.0, 0.0, edge
            for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
                chance, reached = table.probability[outcome], edges[edge]
                low += chance * following[reached, LOW]
                high += chance * following[reached, HIGH]
                average += chance * following[reached, AVERAGE]
                edge += 1
            if uniform:
                own[LOW] += low / (end - first)
                own[HIGH] += high / (end - first)
                continue
            own[HIGH] = high if choice == first else min(own[HIGH], high)
            score = low + lean * average
            score += 1e-14 * abs(score) + 1e-300 if choice == neutral[state] else 0.0
            if score > top:
                top, own[LOW], own[AVERAGE], best[node, 0], best[node, 1] = score, low, average, choice, first_edge
