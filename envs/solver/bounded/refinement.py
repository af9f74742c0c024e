"""Chooses a grid, and makes it finer until the bounds are close enough or the limits are met."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...dynamics.environment import Unsolvable
from ..answer import Answer, TooLarge
from ..optimum import answer_on
from ..stage import Stage
from .cells import MAX_AXES
from .grids import ReturnGrid, ShortfallGrid

MAX_BYTES = 2e9
FIRST_CELLS = {1: 500, 2: 40, 3: 10}  # along each axis, by the number of axes
Grid = ReturnGrid | ShortfallGrid


class Refinement:
    def __init__(self, stage: Stage, seconds: float) -> None:
        self.stage, self.seconds, axes = stage, seconds, len(stage.axes.names)
        if axes > MAX_AXES:
            raise TooLarge(f"its utility is curved in {axes} separate objectives, and bounds take up to {MAX_AXES}")
        if stage.horizon * (2e-3 + 1e-7 * axes * len(stage.owner)) > seconds or stage.horizon * stage.ended > 2e7:
            raise TooLarge("it has too many outcomes and timesteps")
        if np.diff(stage.table.first_choice).max() >= 2**16:
            raise TooLarge("a state has too many actions")
        self.size = (stage.past[1].max(axis=(0, 1)) - stage.past[0].min(axis=(0, 1))).clip(1e-200)
        self.unit = np.array([_unit(gain, stage.task.weights[: stage.horizon]) for gain in stage.gain.T])

    def grid(self, cells: float) -> Grid:
        """With about that many cells along each axis, or with one for each return where that is not many more."""
        width = np.array([float(f"{each:.2g}") for each in self.size / cells])
        whole = self.unit >= width / 2
        kind = ShortfallGrid if self.stage.criterion.is_risk and self.stage.task.utility.is_linear else ReturnGrid
        return kind(self.stage, np.where(whole, self.unit, width), whole)

    def affords(self, grid: Grid, seconds: float) -> bool:
        return grid.total <= seconds and grid.bytes <= MAX_BYTES

    def exact_grid(self, seconds: float) -> Grid | None:
        """Where rewards are whole multiples of a unit."""
        if not (self.unit > 1e-9 * self.size).all():
            return None
        return grid if self.affords(grid := self.grid(1e10), seconds) else None

    def run(self, tolerance: float, brief: bool, say: Callable[[str], object]) -> Answer:
        left, cells, goal = self.seconds, float(FIRST_CELLS[len(self.size)]), 0.0
        while not self.affords(grid := self.grid(cells), left / 3):
            if (cells := cells / 2) < 4:
                raise TooLarge("even a coarse grid of its returns takes too long")
        while True:
            found = answer_on(self.stage, grid, min(left, 2 * grid.total), goal, brief)
            assert found.bounds is not None
            left, gap, span = left - grid.total, found.bounds[1] - found.bounds[0], self._span(found)
            if not abs(gap) + abs(found.random) < 1e100:
                gap, span = np.inf, 1.0
            say(f"the optimum lies between {found.bounds[0]:.6g} and {found.bounds[1]:.6g}")
            if not gap or (gap <= tolerance * span and (goal or brief or grid.is_exact)):
                return _checked(found, gap)
            wanted = 1.25 * gap / (tolerance * span) if span > 0 else np.inf
            finer = self._finer(cells, float(np.clip(wanted, 1.3, 200 if gap < span / 2 else 8)), left)
            if (
                finer is None
                or grid.is_exact
                or (brief and gap * cells / self._finest(cells, left) > span and gap < np.inf)
            ):
                short = gap > tolerance * span
                return replace(_checked(found, gap), notes=(_short_of(tolerance, gap, span),) * short)
            goal, cells = min(gap * cells / finer, span) if gap < np.inf else 0.0, finer
            grid = self.grid(cells)

    def _span(self, found: Answer) -> float:
        """What the tolerance is a share of. With nothing to choose, that is the value itself."""
        has_choice = np.diff(self.stage.table.first_choice).max() > 1
        return found.optimum - found.random if has_choice else abs(found.optimum)

    def _finest(self, cells: float, left: float) -> float:
        return self._finer(cells, 1e4, left) or cells

    def _finer(self, cells: float, factor: float, left: float) -> float | None:
        while factor >= 1.25:
            if cells * factor < 1e9 and self.affords(grid := self.grid(cells * factor), left):
                return cells * factor
            excess = max(grid.total / max(left, 1e-9), grid.bytes / MAX_BYTES) if cells * factor < 1e9 else 2
            factor /= 1.05 * excess ** (1 / len(self.size))
        return None


def _unit(gain: np.ndarray, weights: np.ndarray) -> float:
    """The largest decimal of which every discounted reward is a whole multiple, or 0."""
    values = np.unique(gain)
    if (weights != 1).any():
        if len(values) * len(weights) > 10**6:
            return 0.0
        values = np.outer(weights, values).ravel()
    for places in range(10):
        counts = np.rint(values * 10.0**places)
        if np.abs(counts).max() < 1e12 and np.allclose(counts, values * 10.0**places, 1e-15, 0):
            return int(np.gcd.reduce(counts.astype(np.int64))) / 10**places or 1.0
    return 0.0


def _checked(found: Answer, gap: float) -> Answer:
    if gap == np.inf:
        raise Unsolvable(
            "The problem is too large to solve exactly, and its utility cannot be bounded: it is undefined or infinite "
            "at or near returns that can occur. Keep divisors and logarithms away from 0, as in log(1 + x)."
        )
    lowest, highest = (end if abs(end or 0) < 1e100 else None for end in (found.lowest, found.highest))
    return replace(found, lowest=lowest, highest=highest)


def _short_of(tolerance: float, gap: float, span: float) -> str:
    reached = f"{gap / span:.2g} of (optimum - random)" if span > gap else "more than (optimum - random)"
    return f"The limits of time and memory came before the tolerance of {tolerance:g}: the bounds differ by {reached}."
