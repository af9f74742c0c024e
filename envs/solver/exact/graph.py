"""Exact backward induction, on the graph of every node (timestep, state, accrued return) that can occur:

    V(node) = payoff(u(z), b)                                 where the episode has ended
    V(node) = max_a sum_outcomes P(outcome) V(child)          elsewhere

The graph is listed once, forwards. Each threshold b then takes one pass backwards.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core.native.compiled import entry, inline_kernel
from ...dynamics.transitions import Table, spread
from ..answer import TooLarge
from ..induction import LOWER, MEAN_UTILITY, NEGATED_UPPER, TIE, Decisions, InductionResult, StateValues, Subproblem
from ..model import Model
from .layers import ENDED, Layer, next_layer, root_layer

MAX_NODES = 10_000_000  # with up to three objectives
MAX_EDGES = 60_000_000
LAYER_OVERHEAD = 200  # the memory of an empty layer, in nodes
FIRST_FORECAST = 10_000  # the size of a layer from which it pays to forecast the whole graph's
SECONDS_PER_EDGE, SECONDS_PER_LAYER = 8e-9, 3e-5


class Greedy(NamedTuple):
    """The best choice at each node of a layer."""

    choices: np.ndarray  # [nodes]
    first_edges: np.ndarray  # [nodes]: where that choice's edges begin, in the next layer's


class SolvedLayer(NamedTuple):
    timestep: int
    values: np.ndarray  # [nodes, 3 columns]
    greedy: Greedy


class Graph:
    """A `StateSpace`."""

    is_exact = True
    threshold_error = 0.0

    def __init__(self, model: Model, share: float = 1.0) -> None:
        """Raises `TooLarge` as soon as it is sure to pass that share of the limits."""
        self.model, self.table = model, Table.of(model.table)
        objectives = len(model.task.objectives)
        self.layers = [root_layer(model.roots, objectives)]
        edges_left = self._list_layers(int(share * MAX_NODES * 3 / max(3, objectives)), int(share * MAX_EDGES))
        n_edges = share * MAX_EDGES - edges_left
        self.seconds_per_induction = SECONDS_PER_EDGE * n_edges + SECONDS_PER_LAYER * len(self.layers)
        self.seconds_per_threshold = self.seconds_per_induction
        # By timestep, of the nodes at which the episode has ended.
        self.final_utilities = [
            model.task.utility.of_each(accrued[states == ENDED]) for states, accrued in map(Layer.nodes, self.layers)
        ]

    def _list_layers(self, nodes_left: int, edges_left: int) -> int:
        """Gives how many edges are left."""
        task, forecast_above = self.model.task, FIRST_FORECAST
        too_large = "it has too many (timestep, state, return) nodes to list"
        for timestep in range(task.horizon):
            parents = self.layers[-1]
            if not parents.states.size:
                break
            if parents.states.size > forecast_above:
                if not self._may_fit(nodes_left, edges_left):
                    raise TooLarge(too_large)
                forecast_above = 3 * parents.states.size // 2
            layer = next_layer(
                self.table,
                parents,
                discount=task.weights[timestep],
                is_last=timestep + 1 == task.horizon,
                max_nodes=nodes_left,
                max_edges=edges_left,
            )
            if layer is None:
                raise TooLarge(too_large)
            self.layers.append(layer)
            nodes_left -= layer.states.size + LAYER_OVERHEAD
            edges_left -= layer.edges.size
        return edges_left

    def _may_fit(self, nodes_left: int, edges_left: int) -> bool:
        """A state has at least as many returns as any state that leads to it had a timestep earlier."""
        model, states = self.model, self.layers[-1].nodes().states
        nodes_by_state = np.bincount(states[states != ENDED], minlength=model.terminal + 1)
        for _ in range(min(model.horizon - len(self.layers), 10**7 // model.n_outcomes)):
            edges_by_outcome = nodes_by_state[model.origin]
            nodes_by_state = np.zeros_like(nodes_by_state)
            np.maximum.at(nodes_by_state, model.successor, edges_by_outcome)
            nodes_left -= nodes_by_state.sum()
            edges_left -= edges_by_outcome.sum()
        return nodes_left >= 0 and edges_left >= 0

    def thresholds(self) -> np.ndarray:
        return np.unique(np.concatenate(self.final_utilities))

    def utility_range(self) -> tuple[float, float]:
        utilities = np.concatenate(self.final_utilities)
        return float(utilities.min()), float(utilities.max())

    def solve(self, subproblem: Subproblem) -> InductionResult:
        greedy = []
        for solved in self._backward_pass(subproblem):
            greedy.append(solved.greedy)
        plan = GraphPlan(self, greedy[::-1])
        return InductionResult(solved.values, plan.decisions, plan)

    def _backward_pass(self, subproblem: Subproblem) -> Iterator[SolvedLayer]:
        next_values, edges = np.zeros((0, 3)), np.zeros(0, np.int32)
        for timestep, layer in reversed(list(enumerate(self.layers))):
            states, utilities = layer.nodes().states, self.final_utilities[timestep]
            values = np.zeros((len(states), 3))
            values[states == ENDED] = np.column_stack(subproblem.terminal_values(utilities, utilities))
            greedy = Greedy(np.zeros(len(states), np.int32), np.zeros(len(states), np.int32))
            _backup(
                table=self.table,
                states=states,
                edges=edges,
                next_values=next_values,
                risk_neutral=self.model.risk_neutral.choices_at(timestep),
                mean_weight=subproblem.mean_weight,
                least_difference=subproblem.least_difference,
                uniform=subproblem.uniform,
                values=values,
                choices=greedy.choices,
                first_edges=greedy.first_edges,
            )
            yield SolvedLayer(timestep, values, greedy)
            next_values, edges = values, layer.edges.rows

    def n_state_values(self) -> int:
        return sum(int(np.sum(layer.nodes().states != ENDED)) for layer in self.layers)

    def state_values(self) -> Iterator[StateValues]:
        """A point is the accrued return of the objectives that the utility uses."""
        for timestep, values, _ in self._backward_pass(Subproblem()):
            states, accrued = self.layers[timestep].nodes()
            is_live = states != ENDED
            points = accrued[is_live][:, self.model.axes.used]
            yield StateValues(timestep, states[is_live], points, -values[is_live, NEGATED_UPPER])


class GraphPlan:
    """The greedy policy, as a `Plan` whose nodes are the graph's."""

    def __init__(self, graph: Graph, greedy: list[Greedy]) -> None:
        self.model, self.table, self.layers = graph.model, graph.model.table, graph.layers
        self.greedy = greedy  # by timestep

    def first(self, state: int) -> int:
        return int(np.count_nonzero(self.table.start[:state]))

    def choice(self, timestep: int, node: int) -> int:
        return int(self.greedy[timestep].choices[node])

    def following(self, timestep: int, node: int, outcome: int) -> int:
        offset = outcome - self.table.first_outcome[self.choice(timestep, node)]
        return int(self.layers[timestep + 1].edges.rows[self.greedy[timestep].first_edges[node] + offset])

    def decisions(self) -> Iterator[Decisions]:
        nodes = np.arange(len(self.model.starts))
        n_outcomes = np.diff(self.table.first_outcome)  # [choices]
        for layer, following, greedy in zip(self.layers, self.layers[1:], self.greedy):
            states, accrued = layer.nodes()
            nodes = nodes[states[nodes] != ENDED]
            if not len(nodes):
                return
            choices, points = greedy.choices[nodes], self.model.axes.of(accrued[nodes])
            yield Decisions(states[nodes], low=points, high=points, choices=choices)
            _, edges = spread(greedy.first_edges[nodes], n_outcomes[choices])
            nodes = np.unique(following.edges.rows[edges])


@entry
def _backup(
    table: Table,
    states: np.ndarray,  # [nodes]
    edges: np.ndarray,
    next_values: np.ndarray,  # [next layer's nodes, 3 columns]
    risk_neutral: np.ndarray,  # [states]: the choice that wins a tie
    mean_weight: float,
    least_difference: float,
    uniform: bool,
    values: np.ndarray,
    choices: np.ndarray,
    first_edges: np.ndarray,
) -> None:
    """The Bellman backup of one layer, written into the last three arguments."""
    edge = 0
    for node, state in enumerate(states):
        if state == ENDED:
            continue
        first, end = table.first_choice[state], table.first_choice[state + 1]
        value, best_score = values[node], -np.inf
        for choice in range(first, end):
            first_edge = edge
            lower, negated_upper, mean = 0.0, 0.0, 0.0
            for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
                probability, child = table.probability[outcome], edges[edge]
                lower += probability * next_values[child, LOWER]
                negated_upper += probability * next_values[child, NEGATED_UPPER]
                mean += probability * next_values[child, MEAN_UTILITY]
                edge += 1
            if uniform:
                value[LOWER] += lower / (end - first)
                value[NEGATED_UPPER] += negated_upper / (end - first)
                value[MEAN_UTILITY] += mean / (end - first)
                continue
            value[NEGATED_UPPER] = negated_upper if choice == first else min(value[NEGATED_UPPER], negated_upper)
            score = lower + mean_weight * mean
            rank = 1 if choice == first else _compare(score, best_score, least_difference)
            if rank == 0:
                rank = _compare(mean, value[MEAN_UTILITY], 0.0)
            if rank > 0 or (rank == 0 and choice == risk_neutral[state]):
                best_score = score
                value[LOWER], value[MEAN_UTILITY] = lower, mean
                choices[node], first_edges[node] = choice, first_edge


@inline_kernel
def _compare(a: float, b: float, least_difference: float) -> int:
    """The sign of a - b, or 0 if rounding can explain it."""
    tolerance = TIE * abs(b) + least_difference
    return int(a > b + tolerance) - int(a < b - tolerance)
