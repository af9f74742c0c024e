"""The value of each (timestep, state, accrued return): exact where the solver has it, and otherwise rough."""

import functools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.native.compiled import entry, inline_kernel
from ...core.native.streams import mix, mix_number
from ...core.output.files import replacing
from ..dynamics.environment import Unsolvable
from .answer import HIGH, LOW, Aim, Answer
from .bounded.cells import Cells
from .bounded.refinement import Refinement
from .exact.graph import ENDED, Graph
from .stage import Stage

MAX_EXACT, MAX_ROUGH = 6_000_000, 1_000_000  # values that are listed
MAX_FUTURE = 20_000_000  # timesteps times states times objectives
Listing = Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]  # a timestep's states, points and values


class Values(NamedTuple):
    """Some are listed, by a hash. Any other is the utility of the accrued return plus an expected future one."""

    keys: np.ndarray  # sorted
    listed: np.ndarray
    weights: np.ndarray  # [axes, objectives]: from a return to the point that is hashed
    width: np.ndarray  # [axes]: of a cell, or 0
    added: np.ndarray  # [objectives]: weights of the accrued return that a listed value leaves out
    future: np.ndarray  # [timestep, state, objective], under the risk-neutral policy
    optimum: np.ndarray  # one number if the values are exact, and none if they are rough

    @property
    def kind(self) -> str:
        return "exact" if len(self.optimum) else "rough"

    def save(self, path: Path) -> None:
        with replacing(path) as file:
            np.savez(file, **self._asdict())


def load_values(path: Path) -> Values | None:
    """None if the file is missing or damaged."""
    try:
        return _load(path.absolute(), path.stat().st_mtime_ns, path.stat().st_size)
    except Exception:
        return None


@functools.lru_cache(1)
def _load(path: Path, *version: int) -> Values:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return Values(**arrays)


def values_of(stage: Stage, found: Answer | None) -> Values | None:
    """`found` is left out if it is too loose to help. None if even a guess is too large."""
    k, space = len(stage.task.objectives), found and found.space
    if (stage.horizon + 1) * stage.ended * k > MAX_FUTURE or stage.horizon * len(stage.owner) * k > 10 * MAX_FUTURE:
        return None
    weights, width, added, listing = np.zeros((0, k)), np.zeros(0), np.zeros(k), iter(list[tuple]())
    is_exact = bool(found and found.exact)
    if isinstance(space, Graph) and sum(np.sum(each.nodes()[0] != ENDED) for each in space.layers) <= MAX_EXACT:
        weights, width, listing = np.eye(k)[stage.axes.used], np.zeros(stage.axes.used.sum()), _of_graph(space)
    elif space:
        if not (isinstance(space, Cells) and is_exact and _count(space) <= MAX_EXACT):
            is_exact, space = False, _rough_grid(stage)  # type: ignore[assignment]
        if isinstance(space, Cells):
            weights, width, added, listing = stage.axes.weights, space.width, stage.axes.added, _of_cells(space)
    keys, listed = [np.zeros(0, np.int64)], [np.zeros(0)]
    for timestep, states, points, values in listing:
        keys.append(np.empty(len(states), np.int64))
        _fill_keys(timestep, states.astype(np.int64), np.ascontiguousarray(points, np.float64), keys[-1])
        listed.append(values)
    order, optimum = np.argsort(np.concatenate(keys)), np.array([found.optimum] if found and is_exact else [])
    return Values(
        np.concatenate(keys)[order], np.concatenate(listed)[order], weights, width, added, _future(stage), optimum
    )


def _future(stage: Stage) -> np.ndarray:
    table = stage.table
    future, acting = np.zeros((stage.horizon + 1, stage.ended + 1, table.reward.shape[1])), stage.neutral.acting
    for t in reversed(range(stage.horizon)):
        gains = table.probability[:, None] * (stage.task.weights[t] * table.reward + future[t + 1, stage.target])
        future[t, :-1][acting] = np.add.reduceat(gains, table.first_outcome[:-1])[stage.neutral.at(t)[acting]]
    return future


def _of_graph(graph: Graph) -> Listing:
    for t, (values, _) in zip(reversed(range(len(graph.layers))), graph.induct(Aim())):
        states, accrued = graph.layers[t].nodes()
        going = states != ENDED
        yield t, states[going], accrued[going][:, graph.stage.axes.used], -values[going, HIGH]


def _count(grid: Cells) -> float:
    return sum(layer.size[layer.states != grid.stage.ended].prod(axis=1, dtype=float).sum() for layer in grid.layers)


def _rough_grid(stage: Stage) -> Cells | None:
    with suppress(Unsolvable):
        refinement = Refinement(stage, 2.0)
        for cells in 2.0 ** np.arange(12, 3, -1):
            if refinement.affords(grid := refinement.grid(cells), 2.0) and _count(grid) <= MAX_ROUGH:
                return grid
    return None


def _of_cells(grid: Cells) -> Listing:
    for t, (values, chosen) in zip(reversed(range(grid.depth + 1)), grid.induct(Aim())):
        layer, d = grid.layers[t], len(grid.width)
        for slot in range(len(chosen) if t < grid.depth else 0):
            low, high = (values[slot, column][layer.window(slot)] for column in (LOW, HIGH))
            known = (np.abs(low) < 1e100) & (np.abs(high) < 1e100)
            cells = (np.argwhere(known) + layer.first[slot])[:, -d:]
            yield t, np.full(len(cells), layer.states[slot]), cells, (low - high)[known] / 2


@inline_kernel
def first_key(timestep: int, state: int) -> int:
    return mix(mix(0, timestep), state)


@entry
def _fill_keys(timestep: int, states: np.ndarray, points: np.ndarray, keys: np.ndarray) -> None:
    for row, state in enumerate(states):
        keys[row] = first_key(timestep, state)
        for number in points[row]:
            keys[row] = mix_number(keys[row], number, 0.0)
