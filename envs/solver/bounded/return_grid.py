"""A grid over the accrued return z, for any utility and criterion. A cell C in which the episode ends has

    lower(C) = payoff(min of u over C, b),    upper(C) = payoff(max of u over C, b)

where interval arithmetic bounds u. Each threshold b takes an induction of its own.

A Python utility cannot be bounded, and is taken at the cell's centre.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ...utility import intervals
from ..induction import InductionResult, Subproblem
from ..model import Model
from .cells import INFINITE, Cost, Grid, as_decimals
from .reachable import greedy_decisions

CELLS_PER_BATCH = 100_000  # whose utilities are bounded at once


class ReturnGrid(Grid):
    """A `StateSpace`. A *leaf* is a state at a timestep where no more decisions count: the end, or the cut."""

    threshold_error = 0.0

    def __init__(self, model: Model, width: np.ndarray, is_exact_axis: np.ndarray) -> None:
        super().__init__(model, width, is_exact_axis)
        self.layers = []
        for t in range(self.depth + 1):
            states = self.reachable_states(t)
            accrued = model.accrued_range.at(t, states)
            self.layers.append(self.new_layer(states, low=accrued.least, high=accrued.most))

        # A search over thresholds needs the mean's column, many inductions, and a sorted copy of the utilities.
        n_columns, n_inductions, bytes_per_leaf_cell = (3, 50, 64) if model.criterion.is_risk else (2, 2, 16)
        induction = self.induction_cost(n_columns)
        leaf_cells = sum(self.layers[t].window_size[slot].prod(dtype=float) for t, slot in self._leaves())
        self.seconds_per_induction = self.seconds_per_threshold = induction.seconds
        self.answer_cost = Cost(
            seconds=leaf_cells * self._seconds_per_utility() + induction.seconds * n_inductions,
            bytes=induction.bytes + bytes_per_leaf_cell * leaf_cells,
        )

    def _seconds_per_utility(self) -> float:
        if not self.model.axes.code:  # a Python function
            return 3e-6
        return 1.5e-8 * len(self.model.axes.code) * (1 if self.is_exact else 4)

    def _leaves(self) -> Iterator[tuple[int, int]]:
        """The timestep and the slot of each."""
        for t, layer in enumerate(self.layers):
            is_leaf = (layer.states == self.model.terminal) | (t == self.depth)
            for slot in np.flatnonzero(is_leaf).tolist():
                yield t, slot

    @cached_property
    def leaf_utilities(self) -> dict[int, dict[int, np.ndarray]]:
        """By timestep and slot: [2, *window], the least and the most final utility in each cell."""
        utilities: dict[int, dict[int, np.ndarray]] = {}
        for t, slot in self._leaves():
            size = self.layers[t].window_size[slot]
            batches = np.array_split(np.arange(size.prod()), size.prod() // CELLS_PER_BATCH + 1)
            bounds = np.hstack([self._utility_bounds(t, slot, batch) for batch in batches])
            utilities.setdefault(t, {})[slot] = bounds.reshape(2, *size)
        return utilities

    def _utility_bounds(self, t: int, slot: int, batch: np.ndarray) -> np.ndarray:
        """[2, cells], for these positions in the flattened window."""
        model, layer = self.model, self.layers[t]
        state = layer.states[slot]
        within_window = np.column_stack(np.unravel_index(batch, layer.window_size[slot, -self.n_axes :]))
        cells = within_window + layer.window_first[slot, -self.n_axes :]

        # The box of final returns: the part of the cell that can have accrued, plus whatever can follow the cut.
        least, most = as_decimals(np.array(model.accrued_range.at(t, state)))
        low = np.clip(self.position(cells - self.radius), least, most)
        high = np.clip(self.position(cells + self.radius), least, most)
        future = model.future_range.at(t, state)
        if future.least.any() or future.most.any():
            low, high = as_decimals(low + future.least), as_decimals(high + future.most)

        additive = model.additive_range[t, :, None] * (state != model.terminal)
        if model.axes.code and not self.is_exact:
            return np.clip(intervals.bounds(model.axes.code, low, high), -INFINITE, INFINITE) + additive
        at_centre = model.axes.utility_at((low + high) / 2)
        return np.where(np.isfinite(at_centre), at_centre, [[-INFINITE], [INFINITE]]) + additive

    def _all_leaf_utilities(self) -> Iterator[np.ndarray]:
        for by_slot in self.leaf_utilities.values():
            yield from by_slot.values()

    def thresholds(self) -> np.ndarray:
        """Beside a pole a quantile's bounds can be infinite, so infinity is then one of its thresholds."""
        utilities = np.unique(np.concatenate([bounds.ravel() for bounds in self._all_leaf_utilities()]))
        if self.model.criterion.jumps_at_threshold:
            return utilities
        finite = utilities[np.abs(utilities) < INFINITE]
        return finite if len(finite) else np.zeros(1)

    def utility_range(self) -> tuple[float, float]:
        least_additive, most_additive = self.model.additive_range[0].tolist()
        lowest = min(low.min() for low, _ in self._all_leaf_utilities())
        highest = max(high.max() for _, high in self._all_leaf_utilities())
        return least_additive + float(lowest), most_additive + float(highest)

    def set_boundary_values(self, timestep: int, subproblem: Subproblem, values: np.ndarray) -> None:
        values.fill(INFINITE)  # no return lies outside the windows, so those cells must never be the worst
        for slot, (low, high) in self.leaf_utilities.get(timestep, {}).items():
            window = self.layers[timestep].window(slot)
            for column, terminal in zip(values[slot], subproblem.terminal_values(low, high)):
                column[window] = terminal

    def solve(self, subproblem: Subproblem) -> InductionResult:
        greedy = []
        for solved in self.backward_pass(subproblem):
            greedy.append(solved.greedy)
        cell_of_zero = -self.layers[0].corner
        root_values = solved.values[:, :, *cell_of_zero].copy()
        return InductionResult(root_values, partial(greedy_decisions, self, greedy[::-1], start_cell=0))
