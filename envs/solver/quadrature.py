"""E[u(mean + noise Z)] for a standard normal vector Z, by adaptive Gauss-Lobatto quadrature.

The integrals over the objectives are nested. Each is cut into panels, and a panel is halved until its halves agree
with it. The rule includes a panel's ends, so a jump anywhere in it shows.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..utility.program import Op
from ..utility.utility import Utility

MAX_DEVIATION = 8.0  # standard deviations, on each side
MAX_EVALUATIONS = 20_000_000  # of the utility, for one expectation
TOLERANCE = 1e-10  # of one panel, as a share of the utility's scale
_POINTS = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2  # on [0, 1]
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


class TooManyJumps(Exception):
    """The utility has too many jumps to follow them all."""


class _Panels(NamedTuple):
    """[panels] each. Many integrals are taken at once."""

    integral: np.ndarray  # which one the panel is part of
    low: np.ndarray
    width: np.ndarray

    def halved(self) -> "_Panels":
        """All the left halves, then all the right ones."""
        half = self.width / 2
        return _Panels(np.tile(self.integral, 2), np.r_[self.low, self.low + half], np.tile(half, 2))


class NormalExpectation:
    def __init__(self, utility: Utility, mean: np.ndarray, noise: float) -> None:
        self.utility, self.mean, self.noise = utility, mean, noise
        self.evaluations = 0
        # Panels also end at an expression's constants, or a narrow window between two could fall between the points.
        constants = np.array([sign * value for op, value in utility.code if op == Op.CONSTANT for sign in (1, -1)])
        breakpoints = np.clip((constants[:64] - mean[:, None]) / noise, -MAX_DEVIATION, MAX_DEVIATION)
        even_edges = np.linspace(-MAX_DEVIATION, MAX_DEVIATION, 33)
        self.edges = [np.union1d(even_edges, points) for points in breakpoints]  # by objective
        near_mean = np.array(list(itertools.product((-2.0, -0.5, 0.0, 0.5, 2.0), repeat=len(mean))))
        self.scale = float(np.abs(self._utility_at(near_mean)).max()) or 1e-3

    def value(self) -> float:
        return float(self._conditional_on(np.zeros((1, 0)))[0])

    def _utility_at(self, deviations: np.ndarray) -> np.ndarray:
        self.evaluations += len(deviations) * (1 if self.utility.code else 4)  # a Python function is slower
        if self.evaluations > MAX_EVALUATIONS:
            raise TooManyJumps
        return self.utility.of_each(self.mean + self.noise * deviations)

    def _conditional_on(self, fixed: np.ndarray) -> np.ndarray:
        """[rows]: the expectation over the other objectives, given the first ones' deviations, [rows, objectives]."""
        objective = fixed.shape[1]
        if objective == len(self.mean):
            return self._utility_at(fixed)

        def rule(panels: _Panels) -> np.ndarray:
            z = panels.low[:, None] + panels.width[:, None] * _POINTS
            deviations = np.column_stack([np.repeat(fixed[panels.integral], len(_POINTS), axis=0), z.ravel()])
            integrand = self._conditional_on(deviations).reshape(z.shape) * np.exp(-z * z / 2)
            return panels.width * (integrand @ _WEIGHTS) / math.sqrt(2 * math.pi)

        tolerance = TOLERANCE * self.scale / 10**objective  # an inner integral must be finer than the one around it
        return _integrate(rule, len(fixed), self.edges[objective], tolerance)


def _integrate(rule: Callable[[_Panels], np.ndarray], count: int, edges: np.ndarray, tolerance: float) -> np.ndarray:
    """`count` integrals, each starting from the panels between these edges."""
    panels = _Panels(
        integral=np.repeat(np.arange(count), len(edges) - 1),
        low=np.tile(edges[:-1], count),
        width=np.tile(np.diff(edges), count),
    )
    estimates, totals = rule(panels), np.zeros(count)
    while len(panels.integral):
        halves = panels.halved()
        of_halves = rule(halves)
        errors = np.abs(of_halves.reshape(2, -1).sum(axis=0) - estimates)
        has_converged = np.tile(errors <= tolerance, 2)
        totals += np.bincount(halves.integral[has_converged], of_halves[has_converged], minlength=count)
        panels = _Panels(*(column[~has_converged] for column in halves))
        estimates = of_halves[~has_converged]
    return totals
