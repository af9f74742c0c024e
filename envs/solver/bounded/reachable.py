"""The forward pass of a grid's greedy policy: where it can be at each timestep, and what it does there.

Each return is followed exactly while there are few. From then on, each state has a box that holds all its returns.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core.native.compiled import entry
from ....core.native.decimals import accrue_rows
from ..induction import Decisions
from ..model import Model
from .cells import Grid, padded

MAX_POINTS = 2000  # (state, return) pairs that are followed exactly


class _Reachable(NamedTuple):
    states: np.ndarray  # [rows]
    low: np.ndarray  # [rows, axes]
    high: np.ndarray
    returns: np.ndarray | None = None  # [rows, objectives], while each row is a single return


def greedy_decisions(grid: Grid, greedy: list[np.ndarray], start_cell: int) -> Iterator[Decisions]:
    """`greedy` has each timestep's choices, [slot, *cell]. `start_cell` is the cell of a return of 0."""
    model = grid.model
    reachable = _points(model, model.starts, np.zeros((len(model.starts), model.table.reward.shape[1])))
    for t in range(model.horizon):
        decisions = _decisions_at(grid, t, greedy, start_cell, reachable)
        yield decisions
        if reachable.returns is not None and _are_few(model, decisions):
            reachable = _points_after(model, t, decisions.choices, reachable.returns)
        else:
            reachable = _boxes_after(grid, t, decisions)
        if not len(reachable.states):
            return


def _decisions_at(grid: Grid, t: int, greedy: list[np.ndarray], start_cell: int, reachable: _Reachable) -> Decisions:
    states, low, high, returns = reachable
    if t >= grid.depth:
        return Decisions(states, low, high, grid.model.risk_neutral.choices_at(t)[states])
    if returns is not None:
        slots = np.searchsorted(grid.layers[t].states, states)
        cells = _index_in_box(grid, t, grid.cell(low) + start_cell)
        return Decisions(states, low, high, grid.model.table.first_choice[states] + greedy[t][slots, *cells.T])
    return _runs(grid, t, greedy[t], start_cell, reachable)


def _index_in_box(grid: Grid, t: int, cells: np.ndarray) -> np.ndarray:
    layer = grid.layers[t]
    return np.clip(padded(cells) - layer.corner, 0, np.array(layer.shape) - 1)


def _runs(grid: Grid, t: int, greedy: np.ndarray, start_cell: int, reachable: _Reachable) -> Decisions:
    """Each state's cells from `low` to `high`, joined along the last axis while the choice stays the same."""
    layer, axes = grid.layers[t], slice(-grid.n_axes, None)
    slots = np.searchsorted(layer.states, reachable.states)
    first, last = (_index_in_box(grid, t, grid.cell(end) + start_cell) for end in (reachable.low, reachable.high))
    runs = np.empty((16 * len(slots), 5), np.int64)
    while (n_runs := _find_runs(greedy, slots, first, last, runs)) > len(runs):
        runs = np.empty((n_runs, 5), np.int64)
    rows, run_first, run_last = runs[:n_runs, 0], runs[:n_runs, 1:4], runs[:n_runs, [1, 2, 4]]
    states, low, high = reachable.states[rows], reachable.low[rows], reachable.high[rows]

    origin = layer.corner[axes] - start_cell
    open_end = 1e-6 * grid.width * ~grid.is_exact_axis  # a cell's upper border belongs to the next cell
    run_low = grid.position(run_first[:, axes] + origin - grid.radius)
    run_high = grid.position(run_last[:, axes] + origin + grid.radius) - open_end

    # Returns beyond the layer's box act as its outermost cells do.
    extends_below = (run_first == first[rows])[:, axes] & (low < run_low - 1e-7 * grid.width)
    extends_above = (run_last == last[rows])[:, axes] & (high > run_high + 1e-5 * grid.width)
    return Decisions(
        states=states,
        low=np.where(extends_below, low, run_low),
        high=np.where(extends_above, high, run_high),
        choices=grid.model.table.first_choice[states] + greedy[slots[rows], *run_first.T],
    )


@entry
def _find_runs(greedy: np.ndarray, slots: np.ndarray, first: np.ndarray, last: np.ndarray, runs: np.ndarray) -> int:
    """Counts them, and writes as many as fit into `runs`: the position in `slots`, x, y, the first z and the last."""
    count = 0
    for row, slot in enumerate(slots):
        for x in range(first[row, 0], last[row, 0] + 1):
            for y in range(first[row, 1], last[row, 1] + 1):
                choices, start, end = greedy[slot, x, y], first[row, 2], last[row, 2]
                for z in range(start, end + 1):
                    if z == end or choices[z + 1] != choices[z]:
                        if count < len(runs):
                            run = runs[count]
                            run[0], run[1], run[2], run[3], run[4] = row, x, y, start, z
                        count, start = count + 1, z + 1
    return count


def _are_few(model: Model, decisions: Decisions) -> bool:
    n_outcomes = np.diff(model.table.first_outcome)[decisions.choices].sum()
    return len(decisions.states) <= MAX_POINTS and n_outcomes <= 10 * MAX_POINTS


def _points(model: Model, states: np.ndarray, returns: np.ndarray) -> _Reachable:
    points = model.axes.of(returns)
    return _Reachable(states, low=points, high=points, returns=returns)


def _points_after(model: Model, t: int, choices: np.ndarray, returns: np.ndarray) -> _Reachable:
    table = model.table
    parents, outcomes = table.outcomes_of(choices)
    returns = returns[parents]
    accrue_rows(returns, model.task.weights[t], table.reward[outcomes])
    nodes = np.unique(np.c_[table.next_state[outcomes], returns][~table.ends[outcomes]], axis=0)
    return _points(model, states=nodes[:, 0].astype(np.int64), returns=np.ascontiguousarray(nodes[:, 1:]))


def _boxes_after(grid: Grid, t: int, decisions: Decisions) -> _Reachable:
    model, table = grid.model, grid.model.table
    choices, low, high = _bounding_boxes(decisions.choices, decisions.low, decisions.high)
    parents, outcomes = table.outcomes_of(choices)
    continues = ~table.ends[outcomes]
    parents, outcomes = parents[continues], outcomes[continues]
    reward = model.task.weights[t] * model.axis_reward[outcomes]
    open_end = 2e-6 * grid.width * ~grid.is_exact_axis  # gives back what `_runs` took off, with room for rounding
    low, high = low[parents] + reward, high[parents] + reward + open_end
    states, low, high = _bounding_boxes(table.next_state[outcomes], low, high)
    least, most = model.accrued_range.at(t + 1, states)
    return _Reachable(states, np.clip(low, least, most), np.clip(high, least, most))


def _bounding_boxes(keys: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct keys, and for each the corners of the least box that holds all of its rows."""
    order = np.argsort(keys)
    keys, firsts = np.unique(keys[order], return_index=True)
    return keys, np.minimum.reduceat(low[order], firsts), np.maximum.reduceat(high[order], firsts)
