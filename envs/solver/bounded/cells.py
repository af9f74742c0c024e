"""Backward induction with state aggregation: accrued returns are grouped into cells, and each cell gets two bounds.

A reward shifts a cell C onto parts of up to two cells along each axis. With C' ranging over those:

    lower(t, s, C) = max_a sum_(s', r) P(s', r | s, a) min_C' lower(t + 1, s', C')
    upper(t, s, C) = max_a sum_(s', r) P(s', r | s, a) max_C' upper(t + 1, s', C')

Both hold for every return in C. The policy that is greedy for the lower bound reaches it, and needs to know only the
true return. The gap grows by about one cell's worth of utility with each step.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...dynamics.transitions import Table
from ..induction import HUGE, LOWER, NEGATED_UPPER, StateValues, Subproblem
from ..model import Model
from .backup import backup

MAX_AXES = 3  # arrays always have this many; the unused ones come first, and have one cell
INFINITE = 1e300  # stands for infinity, and keeps sums finite
BORDER = 2  # spare cells on each side of a layer's box


class Layer(NamedTuple):
    """One timestep: the states that can occur, the window of cells that is computed for each, and a box around them.

    A state's position in `states` is its *slot*.
    """

    states: np.ndarray  # [slots]
    window_first: np.ndarray  # [slots, 3]: a cell
    window_size: np.ndarray  # [slots, 3]
    corner: np.ndarray  # [3]: the first cell of the box
    shape: tuple[int, ...]  # of the box

    def window(self, slot: int) -> tuple[slice, ...]:
        """As an index into the box."""
        starts = self.window_first[slot] - self.corner
        return tuple(slice(start, start + size) for start, size in zip(starts, self.window_size[slot]))


class SolvedLayer(NamedTuple):
    timestep: int
    values: np.ndarray  # [slot, column, *cell]
    greedy: np.ndarray  # [slot, *cell]: the best choice, counted from the state's first. The terminal state has none


class Cost(NamedTuple):
    seconds: float
    bytes: float


class Grid(ABC):
    """Cell i of an axis has its centre at i times the width. On an *exact* axis every return is at a centre."""

    layers: list[Layer]  # by timestep, up to `depth`
    answer_cost: Cost  # of all the inductions that an answer takes, roughly

    def __init__(self, model: Model, width: np.ndarray, is_exact_axis: np.ndarray) -> None:
        """Both arrays are [axes]."""
        self.model, self.width, self.is_exact_axis = model, width, is_exact_axis
        self.n_axes = len(width)
        self.is_exact = bool(is_exact_axis.all())
        self.inexact_axes = np.flatnonzero(~is_exact_axis)
        self.radius = np.where(is_exact_axis, 0, 0.5)  # how far a return can be from its centre, in cells
        self.depth = self._best_depth()

    def _best_depth(self) -> int:
        """The timestep at which the induction is cut off. After it, the policy is the risk-neutral one.

        Each step adds an error of a cell on each inexact axis, while a cut leaves open all that can still be
        gained. With discounting, the sum of the two is least before the horizon.
        """
        future = self.model.future_range
        open_cells = (future.most - future.least).max(axis=1) / self.width  # [timestep, axis]
        cut_error = (open_cells * np.where(self.is_exact_axis, 1e9, 1)).sum(axis=1)  # an exact axis must stay so
        step_error = len(self.inexact_axes) * np.arange(len(cut_error))
        depth = 1 + int(np.argmin((cut_error + step_error)[1:]))

        open_additive = np.ptp(self.model.additive_range, axis=1)
        negligible = 0.0 if self.is_exact else 1e-7 * open_additive[0]
        return max(depth, int(np.argmax(open_additive <= negligible)))

    # Geometry

    def cell(self, points: np.ndarray) -> np.ndarray:
        """A point on a border belongs to the upper cell, even if rounding has put it just below."""
        return np.floor(points / self.width + (0.5 + 1e-7)).astype(np.int64)

    def position(self, cells: np.ndarray) -> np.ndarray:
        """`cells` times the width, for whole or half cells, without the rounding error of a binary width."""
        decimal_places = 3 - np.floor(np.log10(self.width)) + 8 * self.is_exact_axis
        scale = 10.0 ** np.clip(decimal_places, 0, 22)
        return np.where(scale < 1e22, cells * np.rint(self.width * scale) / scale, cells * self.width)

    def reachable_states(self, timestep: int) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.model.accrued_range.least[timestep, :, 0]))

    def new_layer(self, states: np.ndarray, low: np.ndarray, high: np.ndarray, *other_points: np.ndarray) -> Layer:
        """With windows from `low` to `high`, [slots, axes], in a box that also holds the other points."""
        first, last = self.cell(low), self.cell(high)
        cells = self.cell(np.vstack([low, high, *other_points]))
        return Layer(
            states,
            window_first=padded(first),
            window_size=padded(last - first + 1, fill=1),
            corner=padded(cells.min(axis=0) - BORDER),
            shape=tuple(padded(np.ptp(cells, axis=0) + 1 + 2 * BORDER, fill=1).tolist()),
        )

    def induction_cost(self, n_columns: int) -> Cost:
        """A rough model, from the sizes alone."""
        table = self.model.table
        n_outcomes = np.r_[np.diff(table.first_outcome[table.first_choice]), 0]  # by state, with the terminal one
        n_choices = np.r_[np.diff(table.first_choice), 0]
        passes = n_outcomes + 3 * n_choices  # over a state's window
        row_overhead = [0, 0, 20]  # in cells
        additions = sum(
            passes[layer.states] @ (layer.window_size + row_overhead).prod(axis=1, dtype=float)
            for layer in self.layers[:-1]
        )
        box_cells = np.array([len(layer.states) * np.prod(layer.shape, dtype=float) for layer in self.layers])
        n_overlaps = 2 ** len(self.inexact_axes)
        seconds_per_column = 4e-10 * additions + 3e-9 * (n_overlaps + 1) * box_cells.sum()
        setting_up = len(self.layers) * (3e-4 + 4e-8 * self.model.n_outcomes)
        value_bytes = 16 * n_columns * n_overlaps * box_cells.max()  # two layers at a time
        policy_bytes = 4 * box_cells.sum()
        return Cost(seconds=n_columns * seconds_per_column + setting_up, bytes=value_bytes + policy_bytes)

    # Induction

    @abstractmethod
    def set_boundary_values(self, timestep: int, subproblem: Subproblem, values: np.ndarray) -> None:
        """Set the values that no backup does: outside the windows, at the episode's end, and at the cut."""

    def first_cell_is_risk_neutral(self, subproblem: Subproblem) -> bool:
        """Whether each window's first cell must take the risk-neutral action."""
        return False

    def last_cell_is_risk_neutral(self, subproblem: Subproblem) -> bool:
        """Whether each window's last cell must."""
        return False

    def backward_pass(self, subproblem: Subproblem) -> Iterator[SolvedLayer]:
        model, table = self.model, Table.of(self.model.table)
        next_values = np.zeros(0)
        for t in reversed(range(self.depth + 1)):
            layer = self.layers[t]
            by_overlap = np.empty((2 ** len(self.inexact_axes), len(layer.states), subproblem.n_columns, *layer.shape))
            values = by_overlap[0]
            self.set_boundary_values(t, subproblem, values)
            states = layer.states[layer.states != model.terminal]
            greedy = np.empty((len(states), *layer.shape), np.uint16)
            if t < self.depth:
                risk_neutral = model.risk_neutral.choices_at(t)[states] - model.table.first_choice[states]
                greedy[...] = risk_neutral[:, None, None, None]
                back_up = partial(
                    backup,
                    table=table,
                    states=states,
                    next_values=next_values,
                    offsets=self._offsets(t, next_values),
                    additive_reward=model.task.weights[t] * model.additive_reward,
                    risk_neutral=risk_neutral,
                    mean_weight=subproblem.mean_weight,
                    least_difference=subproblem.least_difference,
                    uniform=subproblem.uniform,
                    values=values,
                    greedy=greedy,
                )
                first, size = layer.window_first - layer.corner, layer.window_size
                back_up(window_first=first, window_size=size, margin=subproblem.margin)
                if self.first_cell_is_risk_neutral(subproblem):
                    back_up(window_first=first, window_size=np.minimum(size, 1), margin=INFINITE)
                if self.last_cell_is_risk_neutral(subproblem):
                    back_up(window_first=first + size - 1, window_size=np.minimum(size, 1), margin=INFINITE)
            self._take_worst_of_neighbours(by_overlap)
            next_values = by_overlap
            yield SolvedLayer(t, values, greedy)

    def _take_worst_of_neighbours(self, by_overlap: np.ndarray) -> None:
        """Fill `by_overlap[1:]` from `by_overlap[0]`: this is the min over C' of the formula.

        An *overlap* is a bit mask. Bit i says that a shifted cell also covers the next one along inexact axis i.
        """
        for overlap in range(1, len(by_overlap)):
            bit = overlap.bit_length() - 1
            axis = self.inexact_axes[bit] - self.n_axes  # counted from the end
            without = np.moveaxis(by_overlap[overlap ^ (1 << bit)], axis, 0)
            worst = np.moveaxis(by_overlap[overlap], axis, 0)
            np.minimum(without[:-1], without[1:], out=worst[:-1])
            worst[-1] = without[-1]

    def _offsets(self, t: int, next_values: np.ndarray) -> np.ndarray:
        """[outcomes]: where the corner of this layer's box lands in the flattened `next_values`."""
        model, following = self.model, self.layers[t + 1]
        shift = model.task.weights[t] * model.axis_reward / self.width  # [outcomes, axes], in cells
        is_whole = self.is_exact_axis | (np.abs(shift - np.rint(shift)) < 1e-9)
        shift = np.where(is_whole, np.rint(shift), shift)
        straddles = (shift != np.floor(shift))[:, self.inexact_axes]
        overlap = straddles @ (1 << np.arange(len(self.inexact_axes)))
        slot = np.minimum(np.searchsorted(following.states, model.successor), len(following.states) - 1)
        cell = padded(np.floor(shift)) + self.layers[t].corner - following.corner
        strides = np.array(next_values.strides) // next_values.itemsize
        return overlap * strides[0] + slot * strides[1] + cell @ strides[-MAX_AXES:]

    # The value function

    def n_state_values(self) -> float:
        return sum(
            layer.window_size[layer.states != self.model.terminal].prod(axis=1, dtype=float).sum()
            for layer in self.layers
        )

    def state_values(self) -> Iterator[StateValues]:
        """A point is a cell, and its value the middle of its bounds. Cells with an infinite bound are left out."""
        for t, values, greedy in self.backward_pass(Subproblem()):
            if t == self.depth:
                continue
            layer = self.layers[t]
            for slot in range(len(greedy)):
                lower = values[slot, LOWER][layer.window(slot)]
                upper = -values[slot, NEGATED_UPPER][layer.window(slot)]
                is_finite = (np.abs(lower) < HUGE) & (np.abs(upper) < HUGE)
                cells = (np.argwhere(is_finite) + layer.window_first[slot])[:, -self.n_axes :]
                yield StateValues(t, np.full(len(cells), layer.states[slot]), cells, (lower + upper)[is_finite] / 2)


def padded(numbers: np.ndarray, fill: int = 0) -> np.ndarray:
    """From [..., axes] to [..., 3], as integers."""
    result = np.full((*numbers.shape[:-1], MAX_AXES), fill, np.int64)
    result[..., -numbers.shape[-1] :] = numbers
    return result


def as_decimals(numbers: np.ndarray) -> np.ndarray:
    """Sums of decimals without their rounding error: to 13 digits of the largest in each column."""
    magnitude = np.ceil(np.log10(np.abs(numbers).max(axis=0) + 1e-300))
    scale = 10.0 ** np.clip(13 - magnitude, 0, 22)
    return np.where(scale < 1e22, np.rint(numbers * scale) / scale, numbers)
