"""Solves problems with normal noise on their rewards, by quadrature, and keeps only the digits that are right."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..dynamics.environment import Unsolvable
from ..dynamics.task import Task
from ..dynamics.transitions import Transitions
from ..utility.program import Op
from .answer import Answer, TooLarge, Visits
from .exact.graph import MAX_NODES, Graph
from .optimum import answer_on
from .stage import Stage

NOTE = "The noise on the rewards is integrated numerically, and only digits that have settled are given."
REACH = 8.0  # standard deviations
MAX_EVALUATIONS = 20_000_000  # of the utility, for one outcome
TOLERANCE = 1e-10  # of one panel, as a share of the utility's size
# Gauss-Lobatto with 5 points, on [0, 1]. It includes the ends, so a jump anywhere in a panel shows.
_POINTS = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180


class _TooRough(Exception):
    """The utility has too many jumps to follow them all."""


def solve_with_noise(stage: Stage) -> Answer:
    table, task = stage.given, stage.task
    if (task.horizon == 1 or table.ends.all()) and len(task.objectives) <= 2:
        try:
            return _solve_one_step(stage)
        except _TooRough:
            pass
    stages = (Stage(_on_points(table, points), task, stage.criterion) for points in (24, 23, 20, 17))
    answers = [answer_on(each, Graph(each), 0.0) for each in stages]
    levels = np.array([(answer.optimum, answer.random) for answer in answers])
    errors = 2 * np.ptp(levels, axis=0)
    if errors.max() > 0.05 * np.abs(levels).max():
        raise Unsolvable(
            "The problem cannot be solved to even one digit: its rewards are noisy, and the utility jumps or bends "
            "sharply. That is solved only for one step and up to two objectives."
        )
    optimum, random = map(_rounded, levels[0], errors)
    return Answer(optimum, random, answers[0].visits, mean=optimum, openings=answers[0].openings, notes=(NOTE,))


def _rounded(value: float, error: float) -> float:
    """To the last digit that the error leaves right."""
    return round(float(value), -math.ceil(math.log10(2 * error))) if error > 1e-13 * abs(value) else float(value)


def _solve_one_step(stage: Stage) -> Answer:
    table, task = stage.given, stage.task
    means, sizes = np.transpose([_Expectation(task, reward, table.noise).result() for reward in table.reward])
    values = np.split(np.add.reduceat(table.probability * means, table.first_outcome[:-1]), table.first_choice[1:-1])
    levels = sum(p * np.array([own.max(), own.mean()]) for p, own in zip(table.start, values) if p)
    optimum, random = (_rounded(level, 40 * TOLERANCE * sizes.max()) for level in np.asarray(levels))
    choices = table.first_choice[stage.starts] + [values[state].argmax() for state in stage.starts]
    first = Visits(stage.starts, np.zeros((len(choices), 0)), np.zeros((len(choices), 0)), choices)
    openings = [(value, value) for value in values[stage.first_state].tolist()]
    return Answer(optimum, random, lambda: iter([first]), mean=optimum, openings=openings, notes=(NOTE,))


class _Expectation:
    """E[u(mean + noise)], one objective inside the other. A panel is halved until its halves agree with it."""

    def __init__(self, task: Task, mean: np.ndarray, noise: float) -> None:
        self.utility, self.mean, self.noise, self.evaluations = task.utility, mean, noise, 0
        # A narrow window between two of an expression's constants must not fall between two points.
        constants = np.array([sign * value for op, value in task.utility.code if op == Op.CONSTANT for sign in (1, -1)])
        marks = np.clip((constants[:64] - mean[:, None]) / noise, -REACH, REACH)
        self.edges = [np.union1d(np.linspace(-REACH, REACH, 33), own) for own in marks]
        near = np.array(list(itertools.product((-2.0, -0.5, 0.0, 0.5, 2.0), repeat=len(mean))))
        self.size = float(np.abs(self.at(near)).max()) or 1e-3

    def result(self) -> tuple[float, float]:
        """The expectation, and the size that its error is a share of."""
        return float(self.over(np.zeros((1, 0)))[0]), self.size

    def at(self, deviations: np.ndarray) -> np.ndarray:
        self.evaluations += len(deviations) * (1 if self.utility.code else 4)
        if self.evaluations > MAX_EVALUATIONS:
            raise _TooRough
        return self.utility.of_each(self.mean + self.noise * deviations)

    def over(self, fixed: np.ndarray) -> np.ndarray:
        """For each row of the first objectives' deviations, the expectation over the others."""
        if fixed.shape[1] == len(self.mean):
            return self.at(fixed)

        def panels(row: np.ndarray, low: np.ndarray, width: np.ndarray) -> np.ndarray:
            z = low[:, None] + width[:, None] * _POINTS
            inner = self.over(np.column_stack([np.repeat(fixed[row], len(_POINTS), axis=0), z.ravel()]))
            return width * ((inner.reshape(z.shape) * np.exp(-z * z / 2)) @ _WEIGHTS) / math.sqrt(2 * math.pi)

        tolerance = TOLERANCE * self.size / 10 ** fixed.shape[1]
        return _adaptive(panels, len(fixed), self.edges[fixed.shape[1]], tolerance)


def _adaptive(panels: Callable[..., np.ndarray], rows: int, edges: np.ndarray, tolerance: float) -> np.ndarray:
    row, low, width = (
        np.repeat(np.arange(rows), len(edges) - 1),
        np.tile(edges[:-1], rows),
        np.tile(np.diff(edges), rows),
    )
    whole, totals = panels(row, low, width), np.zeros(rows)
    while len(row):
        row, low, width = np.tile(row, 2), np.r_[low, low + width / 2], np.tile(width / 2, 2)
        halves = panels(row, low, width)
        settled = np.tile(np.abs(halves.reshape(2, -1).sum(axis=0) - whole) <= tolerance, 2)
        totals += np.bincount(row[settled], halves[settled], rows)
        row, low, width, whole = row[~settled], low[~settled], width[~settled], halves[~settled]
    return totals


def _on_points(table: Transitions, per_side: int) -> Transitions:
    """Replace the noise by Gauss-Legendre points, on each side of the mean."""
    k = table.reward.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(per_side)
    points = np.r_[-(nodes + 1), nodes + 1] * REACH / 2
    mass = np.tile(weights, 2) * np.exp(-(points**2) / 2)
    n = len(points) ** k
    if n * len(table.probability) > MAX_NODES:
        raise TooLarge("its rewards are continuous in too many objectives")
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
