"""Grid refinement: solve on a coarse grid, and on finer ones until

    upper - lower <= tolerance * (optimum - random)

or the limits of time and memory are met. The gap is about proportional to the cells' width, which tells how much finer
the next grid must be.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...dynamics.environment import Unsolvable
from ..answer import WIDEST, Answer, TooLarge
from ..induction import HUGE
from ..model import Model
from ..optimum import answer_on
from .cells import MAX_AXES
from .return_grid import ReturnGrid
from .shortfall_grid import ShortfallGrid

MAX_BYTES = 2e9
FIRST_CELLS = {1: 500, 2: 40, 3: 10}  # along each axis, by the number of axes
MIN_CELLS, MAX_CELLS = 4, 1e9
MIN_FACTOR = 1.25  # a grid that is less than this much finer is not worth solving
ESTIMATE_NOTE = (
    "This is an estimate, as a Python utility cannot be bounded. Write it as an expression for proven bounds."
)
AnyGrid = ReturnGrid | ShortfallGrid


class Refinement:
    def __init__(self, model: Model, seconds: float) -> None:
        """Raises `TooLarge` if no grid at all can be solved in that time."""
        self.model, self.seconds = model, seconds
        self.n_axes = len(model.axes.names)
        if self.n_axes > MAX_AXES:
            raise TooLarge(
                f"its utility is curved in {self.n_axes} separate objectives, and bounds take up to {MAX_AXES}"
            )
        least_seconds = model.horizon * (2e-3 + 1e-7 * self.n_axes * model.n_outcomes)
        if least_seconds > seconds or model.horizon * model.terminal > 2e7:
            raise TooLarge("it has too many outcomes and timesteps")
        self.most_choices = np.diff(model.table.first_choice).max()
        if self.most_choices > np.iinfo(np.uint16).max:
            raise TooLarge("a state has too many actions")
        accrued, discounts = model.accrued_range, model.task.weights[: model.horizon]
        self.extent = (accrued.most.max(axis=(0, 1)) - accrued.least.min(axis=(0, 1))).clip(1e-200)  # [axes]
        self.unit = np.array([_common_unit(rewards, discounts) for rewards in model.axis_reward.T])  # [axes]

    def grid(self, cells: float) -> AnyGrid:
        """With about that many cells along each axis, or with one for each return where that is not many more."""
        width = np.array([float(f"{each:.2g}") for each in self.extent / cells])  # short, for the policy's rules
        is_exact_axis = self.unit >= width / 2
        grid_class = ShortfallGrid if ShortfallGrid.suits(self.model) else ReturnGrid
        return grid_class(self.model, np.where(is_exact_axis, self.unit, width), is_exact_axis)

    def affords(self, grid: AnyGrid, seconds: float) -> bool:
        return grid.answer_cost.seconds <= seconds and grid.answer_cost.bytes <= MAX_BYTES

    def exact_grid(self, seconds: float) -> AnyGrid | None:
        """One cell for each return, if rewards are whole multiples of a unit and that is affordable."""
        if not (self.unit > 1e-9 * self.extent).all():
            return None
        grid = self.grid(10 * MAX_CELLS)
        if not self.affords(grid, seconds):
            return None
        # Where the utility is undefined in some cell, a grid cannot tell whether that return can occur.
        return grid if np.abs(grid.utility_range()).max() < HUGE else None

    def run(self, tolerance: float, quick: bool, say: Callable[[str], object]) -> Answer:
        found = self._refine(tolerance, quick, say)
        if self.model.task.utility.code or (found.space and found.space.is_exact):
            return found
        return replace(found, bounds=None, random_bounds=None, lowest=None, highest=None, notes=(ESTIMATE_NOTE,))

    def _refine(self, tolerance: float, quick: bool, say: Callable[[str], object]) -> Answer:
        seconds_left, target_gap = self.seconds, 0.0
        cells, grid = self._first_grid()
        best: Answer | None = None  # of those with a final policy. A finer grid may have time for fewer thresholds
        while True:
            seconds = min(seconds_left, 2 * grid.answer_cost.seconds)
            found = answer_on(self.model, grid, seconds, target_gap=target_gap, quick=quick)
            seconds_left -= grid.answer_cost.seconds
            assert found.bounds is not None and found.random_bounds is not None
            say(f"the optimum lies between {found.bounds[0]:.6g} and {found.bounds[1]:.6g}")

            is_finite = np.abs([*found.bounds, *found.random_bounds]).max() < HUGE
            gap, scale = (found.gap, self._scale(found)) if is_finite else (np.inf, 1.0)
            # With no target gap, an inexact grid has no margin, and its policy has many needless rules.
            is_policy_final = target_gap or quick or grid.is_exact
            if not gap:
                return _finished(self._with_other_figures_narrowed(found, cells, tolerance, seconds_left, quick), gap)
            if gap <= tolerance * scale and is_policy_final:
                return _finished(found, gap)

            if is_finite and is_policy_final and (best is None or gap <= best.gap):
                best = found
            finer = self._affordable_cells(cells, _wanted_factor(gap, scale, tolerance), seconds_left)
            is_futile = quick and is_finite and self._least_gap(gap, cells, seconds_left) > scale
            if finer is None or grid.is_exact or is_futile:
                if best and best.gap < gap:
                    found, gap, scale = best, best.gap, self._scale(best)
                notes = (_limits_note(tolerance, gap, scale),) if gap > tolerance * scale else ()
                return replace(_finished(found, gap), notes=notes, is_too_wide=gap > max(tolerance, WIDEST) * scale)
            target_gap = min(gap * cells / finer, scale) if is_finite else 0.0
            cells, grid = finer, self.grid(finer)

    def _with_other_figures_narrowed(
        self, found: Answer, cells: float, tolerance: float, seconds: float, quick: bool
    ) -> Answer:
        """The optimum's bounds can meet on a grid far too coarse for the random level and the other first actions."""
        assert found.random_bounds is not None
        gap = max(upper - lower for lower, upper in [found.random_bounds, *found.first_action_bounds])
        wanted = 0.1 * tolerance * self._scale(found)
        if gap <= wanted:
            return found
        factor = min(gap / wanted, 200) if wanted > 0 else 8
        finer = self._affordable_cells(cells, factor, seconds / 20)
        if finer is None:
            return found
        other = answer_on(self.model, self.grid(finer), seconds / 20, quick=quick)
        return replace(
            found, random=other.random, random_bounds=other.random_bounds, first_action_bounds=other.first_action_bounds
        )

    def _first_grid(self) -> tuple[float, AnyGrid]:
        """With its number of cells along each axis."""
        cells = float(FIRST_CELLS[self.n_axes])
        while cells >= MIN_CELLS:
            grid = self.grid(cells)
            if self.affords(grid, self.seconds / 3):
                return cells, grid
            cells /= 2
        raise TooLarge("even a coarse grid of its returns takes too long")

    def _scale(self, found: Answer) -> float:
        """What the tolerance is a share of. With nothing to choose, that is the value itself."""
        return found.optimum - found.random if self.most_choices > 1 else abs(found.optimum)

    def _least_gap(self, gap: float, cells: float, seconds: float) -> float:
        """The gap to be expected of the finest grid that is affordable."""
        finest = self._affordable_cells(cells, 1e4, seconds) or cells
        return gap * cells / finest

    def _affordable_cells(self, cells: float, factor: float, seconds: float) -> float | None:
        """`cells` times `factor`, or times as much as is affordable. None if that is too little to help."""
        while factor >= MIN_FACTOR:
            excess = 2.0
            if cells * factor < MAX_CELLS:
                grid = self.grid(cells * factor)
                if self.affords(grid, seconds):
                    return cells * factor
                excess = max(grid.answer_cost.seconds / max(seconds, 1e-9), grid.answer_cost.bytes / MAX_BYTES)
            factor /= 1.05 * excess ** (1 / self.n_axes)
        return None


def _wanted_factor(gap: float, scale: float, tolerance: float) -> float:
    """How much finer the next grid should be. While the gap is wide the scale is unsure, so the step is modest."""
    needed = 1.25 * gap / (tolerance * scale) if scale > 0 else np.inf
    return float(np.clip(needed, 1.3, 200 if gap < scale / 2 else 8))


def _common_unit(rewards: np.ndarray, discounts: np.ndarray) -> float:
    """The largest decimal of which every discounted reward is a whole multiple, or 0."""
    values = np.unique(rewards)
    if (discounts != 1).any():
        if len(values) * len(discounts) > 10**6:
            return 0.0
        values = np.outer(discounts, values).ravel()
    for places in range(10):
        scaled = values * 10.0**places
        integers = np.rint(scaled)
        if np.abs(integers).max() < 1e12 and np.allclose(integers, scaled, rtol=1e-15, atol=0):
            divisor = int(np.gcd.reduce(integers.astype(np.int64)))
            return divisor / 10**places if divisor else 1.0
    return 0.0


def _finished(found: Answer, gap: float) -> Answer:
    """Refuses infinite bounds on the optimum, and leaves out infinite ones on the utility."""
    if gap == np.inf:
        raise Unsolvable(
            "The problem is too large to solve exactly, and its utility cannot be bounded: it is undefined or infinite "
            "at or near returns that can occur. Keep divisors and logarithms away from 0, as in log(1 + x)."
        )
    lowest, highest = (end if abs(end or 0) < HUGE else None for end in (found.lowest, found.highest))
    return replace(found, lowest=lowest, highest=highest)


def _limits_note(tolerance: float, gap: float, scale: float) -> str:
    reached = f"{gap / scale:.2g} of (optimum - random)" if scale > gap else "more than (optimum - random)"
    return f"The limits of time and memory came before the tolerance of {tolerance:g}: the bounds differ by {reached}."
