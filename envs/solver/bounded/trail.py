"""Where a policy that was found on cells can be: each return while they are few, and then ranges of them."""

from collections.abc import Iterator

import numpy as np

from ....core.native.decimals import accrue_rows
from ..answer import Visits
from .cells import Cells, padded

MAX_POINTS = 2000


def visits(grid: Cells, chosen: list[np.ndarray], start: int) -> Iterator[Visits]:
    """`start` is the cell of a return of 0."""
    stage, table = grid.stage, grid.stage.table
    states, returns = stage.starts, np.zeros((len(stage.starts), table.reward.shape[1]))
    low = high = stage.axes.of(returns)
    for t in range(stage.horizon):
        if t >= grid.depth:
            here = Visits(states, low, high, stage.neutral.at(t)[states])
        elif len(returns):
            slots, cells = np.searchsorted(grid.layers[t].states, states), _within(grid, t, grid.cell(low) + start)
            here = Visits(states, low, high, table.first_choice[states] + chosen[t][slots, *cells.T])
        else:
            runs = [_runs(grid, t, chosen[t], start, state, *ends) for state, *ends in zip(states.tolist(), low, high)]
            here = Visits(*map(np.concatenate, zip(*runs)))
        yield here
        if 0 < len(returns) <= MAX_POINTS and np.diff(table.first_outcome)[here.choices].sum() <= 10 * MAX_POINTS:
            parents, rows = table.outcomes_of(here.choices)
            accrue_rows(returns := returns[parents], stage.task.weights[t], table.reward[rows])
            nodes = np.unique(np.c_[table.next_state[rows], returns][~table.ends[rows]], axis=0)
            states, returns = nodes[:, 0].astype(np.int64), np.ascontiguousarray(nodes[:, 1:])
            low = high = stage.axes.of(returns)
        else:
            (states, low, high), returns = _ranges_after(grid, t, here), returns[:0]
        if not len(states) or t + 1 == stage.horizon:
            return


def _within(grid: Cells, t: int, cells: np.ndarray) -> np.ndarray:
    return np.clip(padded(cells) - grid.layers[t].corner, 0, np.array(grid.layers[t].shape) - 1)


def _hulls(keys: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    order = np.argsort(keys)
    keys, firsts = np.unique(keys[order], return_index=True)
    return keys, np.minimum.reduceat(low[order], firsts), np.maximum.reduceat(high[order], firsts)


def _ranges_after(grid: Cells, t: int, here: Visits) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    stage = grid.stage
    choices, low, high = _hulls(here.choices, here.low, here.top)
    parents, rows = stage.table.outcomes_of(choices)
    parents, rows = parents[~stage.table.ends[rows]], rows[~stage.table.ends[rows]]
    gain, dust = stage.task.weights[t] * stage.gain[rows], 2e-6 * grid.width * ~grid.whole
    states, low, high = _hulls(stage.table.next_state[rows], low[parents] + gain, high[parents] + gain + dust)
    return states, np.clip(low, *stage.past[:, t + 1, states]), np.clip(high, *stage.past[:, t + 1, states])


def _runs(grid: Cells, t: int, chosen: np.ndarray, start: int, state: int, low: np.ndarray, high: np.ndarray) -> Visits:
    """The state's cells from `low` to `high`, joined along the last axis while the choice stays the same."""
    layer, d = grid.layers[t], len(low)
    slot = int(np.searchsorted(layer.states, state))
    first, last = _within(grid, t, grid.cell(np.array([low, high])) + start)
    block = chosen[slot][tuple(slice(a, b + 1) for a, b in zip(first, last))]
    changes, edge = block[..., 1:] != block[..., :-1], np.ones((*block.shape[:2], 1), bool)
    begins, ends = np.argwhere(np.dstack([edge, changes])), np.argwhere(np.dstack([changes, edge]))
    origin = (first + layer.corner)[-d:] - start
    bottom = grid.position(begins[:, -d:] + origin - grid.half)
    top = grid.position(ends[:, -d:] + origin + grid.half) - 1e-6 * grid.width * ~grid.whole
    bottom = np.where((begins[:, -d:] == 0) & (low < bottom - 1e-7 * grid.width), low, bottom)
    top = np.where((ends == last - first)[:, -d:] & (high > top + 1e-5 * grid.width), high, top)
    choices = grid.stage.table.first_choice[state] + block[*begins.T]
    return Visits(np.full(len(choices), state), bottom, top, choices)
