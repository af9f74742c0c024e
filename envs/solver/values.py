"""The value function V(t, s, z) that the control variate uses, and its file.

    V(t, s, z) = listed[hash(t, s, point of z)] + added . z        where the solver has a value
    V(t, s, z) = u(z + future[t, s])                               elsewhere

The values are *exact* if they are an exact solution's, and otherwise *rough*: from a coarse grid, or the second line
alone. Rough values remove less variance, but add no bias.
"""

import functools
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.native.compiled import entry, inline_kernel
from ...core.native.streams import mix, mix_number
from ...core.output.files import replacing
from ..dynamics.environment import Unsolvable
from .answer import Answer
from .bounded.cells import Grid
from .bounded.refinement import Refinement
from .exact.graph import Graph
from .induction import StateValues
from .model import Model

MAX_EXACT, MAX_ROUGH = 6_000_000, 1_000_000  # values that are listed
MAX_FUTURE = 20_000_000  # timesteps times states times objectives
ROUGH_SECONDS = 2.0


class Values(NamedTuple):
    """The fields' names are the keys of the file."""

    keys: np.ndarray  # [listed]: hashes, sorted
    listed: np.ndarray  # [listed]
    weights: np.ndarray  # [axes, objectives]: from a return to the point that is hashed
    width: np.ndarray  # [axes]: of a cell, or 0 where the point itself is hashed
    added: np.ndarray  # [objectives]: weights of the accrued return that a listed value leaves out
    future: np.ndarray  # [timestep, state, objective]: the expected return to come, under the risk-neutral policy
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


def values_of(model: Model, found: Answer | None) -> Values | None:
    """Leave `found` out if it is too loose to help. Gives None if even the expected futures are too many to keep."""
    objectives = len(model.task.objectives)
    size = (model.horizon + 1) * model.terminal * objectives
    work = model.horizon * model.n_outcomes * objectives
    if size > MAX_FUTURE or work > 10 * MAX_FUTURE:
        return None

    space, is_exact = _space_to_list(model, found)
    if isinstance(space, Grid):
        weights, width, added = model.axes.weights, space.width, model.axes.additive_weights
    else:
        weights = np.eye(objectives)[model.axes.used] if space else np.zeros((0, objectives))
        width, added = np.zeros(len(weights)), np.zeros(objectives)
    keys, listed = _hashed(space.state_values() if space else [])
    return Values(
        keys=keys,
        listed=listed,
        weights=weights,
        width=width,
        added=added,
        future=_expected_future(model),
        optimum=np.array([found.optimum] if found and is_exact else []),
    )


def _space_to_list(model: Model, found: Answer | None) -> tuple[Graph | Grid | None, bool]:
    """And whether the values will be exact. For a linear utility they are, with nothing listed."""
    if found is None:
        return None, False
    space = found.space
    if space is None:
        return None, found.exact
    if isinstance(space, Graph) and space.n_state_values() <= MAX_EXACT:
        return space, found.exact
    if isinstance(space, Grid) and found.exact and space.n_state_values() <= MAX_EXACT:
        return space, True
    return _rough_grid(model), False


def _rough_grid(model: Model) -> Grid | None:
    with suppress(Unsolvable):
        refinement = Refinement(model, ROUGH_SECONDS)
        for cells in 2.0 ** np.arange(12, 3, -1):
            grid = refinement.grid(cells)
            if refinement.affords(grid, ROUGH_SECONDS) and grid.n_state_values() <= MAX_ROUGH:
                return grid
    return None


def _expected_future(model: Model) -> np.ndarray:
    """Policy evaluation of the risk-neutral policy, for each objective."""
    table, plan = model.table, model.risk_neutral
    future = np.zeros((model.horizon + 1, model.terminal + 1, table.reward.shape[1]))
    for t in reversed(range(model.horizon)):
        by_outcome = model.task.weights[t] * table.reward + future[t + 1, model.successor]
        by_choice = np.add.reduceat(table.probability[:, None] * by_outcome, table.first_outcome[:-1])
        future[t, :-1][plan.has_choices] = by_choice[plan.choices_at(t)[plan.has_choices]]
    return future


def _hashed(batches: Iterable[StateValues]) -> tuple[np.ndarray, np.ndarray]:
    """The sorted keys, and their values."""
    all_keys, all_values = [np.zeros(0, np.int64)], [np.zeros(0)]
    for timestep, states, points, values in batches:
        keys = np.empty(len(states), np.int64)
        _fill_keys(timestep, states.astype(np.int64), np.ascontiguousarray(points, np.float64), keys)
        all_keys.append(keys)
        all_values.append(values)
    keys = np.concatenate(all_keys)
    order = np.argsort(keys)
    return keys[order], np.concatenate(all_values)[order]


@inline_kernel
def key_prefix(timestep: int, state: int) -> int:
    """The hash into which the point is then mixed."""
    return mix(mix(0, timestep), state)


@entry
def _fill_keys(timestep: int, states: np.ndarray, points: np.ndarray, keys: np.ndarray) -> None:
    for row, state in enumerate(states):
        keys[row] = key_prefix(timestep, state)
        for number in points[row]:
            keys[row] = mix_number(keys[row], number, 0.0)
