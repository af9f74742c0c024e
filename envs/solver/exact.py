"""The exact solver: backward induction over (timestep, state, accrued return)."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from gymnasium.spaces import Discrete

from ...core.native.compiled import entry
from ...core.native.containers import NONE, Index, Pool, Vectors, copy_into
from ...core.native.streams import mix, mix_vector
from ...core.native.structs import Struct, struct
from ..dynamics.environment import Environment, Unsolvable
from ..dynamics.task import Task
from ..dynamics.transitions import Outcome, Table, Transitions, tabulate
from ..utility.program import Program
from ..utility.utility import Utility

MAX_NODES = 10_000_000
MAX_EDGES = 60_000_000
MAX_LINEAR_WORK = 1_000_000_000  # outcomes times horizon
ENDED = -1


@dataclass(frozen=True)
class Solution:
    optimum: float  # the highest expected utility of any policy
    random: float  # that of choosing uniformly among the legal actions


def solve(env: Environment) -> Solution:
    """Raises `InputError` if the environment publishes no table, or is too large."""
    transitions = env.source.transitions()
    _compile_both_methods()
    if env.task.utility.is_linear:
        return _solve_linear(transitions, env.task)
    return _solve_on_graph(_without_noise(transitions), env.task)


@functools.cache
def _compile_both_methods() -> None:
    """On a one-step problem, so that a later run with the other kind of utility has nothing to compile."""
    table = tabulate({0: 1.0}, lambda state: [0], lambda state, action: [Outcome(1, 0, [0])])
    task = Task(1, ("reward",), Discrete(1), 1, 1.0, Utility("reward", ["reward"], {}))
    _solve_linear(table, task)
    _solve_on_graph(table, task)


def _too_large(cause: str) -> Unsolvable:
    return Unsolvable(f"The problem is too large to solve exactly: {cause}. A shorter --horizon may fit.")


def _solve_linear(table: Transitions, task: Task) -> Solution:
    """A linear utility makes the accrued return irrelevant, so induction over (timestep, state) is enough."""
    if (len(table.probability) + 2000) * task.horizon > MAX_LINEAR_WORK:
        raise _too_large(f"outcomes times horizon is above {MAX_LINEAR_WORK:,}")
    k = len(task.objectives)
    base = task.utility(np.zeros(k))
    unit = 2.0**40  # large, so that a constant term costs the weights no precision
    gain = table.reward @ [(task.utility(unit * axis) - base) / unit for axis in np.eye(k)]
    choices = np.diff(table.first_choice)
    acting, first = choices > 0, table.first_choice[:-1][choices > 0]

    def action_values(following: np.ndarray) -> np.ndarray:
        returns = gain + task.discount * np.where(table.ends, 0, following[table.next_state])
        return np.add.reduceat(table.probability * returns, table.first_outcome[:-1])

    best, uniform = np.zeros((2, len(choices)))
    for _ in range(task.horizon):
        best[acting] = np.maximum.reduceat(action_values(best), first)
        uniform[acting] = np.add.reduceat(action_values(uniform), first) / choices[acting]
    return Solution(base + float(table.start @ best), base + float(table.start @ uniform))


def _without_noise(table: Transitions) -> Transitions:
    """Replace normal noise by Gauss-Legendre points, on each side of the mean out to 8 standard deviations."""
    if not table.noise:
        return table
    k = table.reward.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(24)
    points = np.r_[-4 * (nodes + 1), 4 * (nodes + 1)]
    mass = np.tile(weights, 2) * np.exp(-(points**2) / 2)
    n = len(points) ** k
    if n * len(table.probability) > MAX_NODES:
        raise _too_large("its rewards are continuous in too many objectives")
    grid = np.array(list(itertools.product(range(len(points)), repeat=k)))
    return replace(
        table,
        first_outcome=table.first_outcome * n,
        probability=np.outer(table.probability, (mass / mass.sum())[grid].prod(axis=1)).ravel(),
        next_state=np.repeat(table.next_state, n),
        reward=(table.reward[:, None] + table.noise * points[grid]).reshape(-1, k),
        ends=np.repeat(table.ends, n),
        noise=0.0,
    )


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


def _solve_on_graph(transitions: Transitions, task: Task) -> Solution:
    table, k = Table.of(transitions), len(task.objectives)
    starts = np.flatnonzero(transitions.start)
    layers = [_Layer(k)]
    layers[0].states.load_state_dict({"rows": starts})
    layers[0].accrued.load_state_dict({"rows": np.zeros((len(starts), k))})
    nodes_left, edges_left, weight = MAX_NODES * 3 // max(3, k), MAX_EDGES, 1.0
    while len(layers) <= task.horizon and layers[-1].states.size:
        layer = _Layer(k)
        last = len(layers) == task.horizon
        if not _expand(table, layers[-1], layer, weight, last, np.zeros(k), nodes_left, edges_left):
            raise _too_large(
                f"it has more than {MAX_NODES:,} (timestep, state, return) nodes or {MAX_EDGES:,} transitions "
                f"by timestep {len(layers)} of {task.horizon}"
            )
        layer.index = Index()
        layers.append(layer)
        nodes_left, edges_left = nodes_left - layer.states.size - 200, edges_left - layer.edges.size
        weight *= task.discount
    values, edges = np.zeros((0, 2)), np.zeros(0, np.int32)
    for layer in reversed(layers):
        following, values = values, np.zeros((layer.states.size, 2))
        _induct(table, task.utility.program, layer, edges, following, values)
        edges = layer.edges.rows
    return Solution(*(transitions.start[starts] @ values).tolist())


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
            for i in range(len(accrued)):
                accrued[i] = parents.accrued.rows[parent, i] + weight * table.reward[outcome, i]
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
            value = 0.0
            for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
                value += table.probability[outcome] * following[edges[edge], 0]
                total += table.probability[outcome] * following[edges[edge], 1]
                edge += 1
            best = max(best, value)
        values[node, 0], values[node, 1] = best, total / (end - first)
