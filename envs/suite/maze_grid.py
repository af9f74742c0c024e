"""The guarded maze's map, and its dynamics as a grid for the induction."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.errors import InputError
from ..dynamics.task import Situation
from .risk_grid import Grid, Payoff

MOVES = {"up": (-1, 0), "down": (1, 0), "left": (0, -1), "right": (0, 1)}
LEGEND = "S for a start, G for a goal, X for a guard, # for a wall and . for an empty cell"


class Map:
    """The cells that are not walls, numbered row by row."""

    def __init__(self, rows: tuple[str, ...]) -> None:
        _check(rows)
        self.cells = [(row, column) for row, text in enumerate(rows) for column, mark in enumerate(text) if mark != "#"]
        self.numbers = {cell: number for number, cell in enumerate(self.cells)}
        self.marks = "".join(rows).replace("#", "")
        self.starts = self.marked("S")
        self.moves = [  # [cell][action]
            [self.numbers.get((row + down, column + right), number) for down, right in MOVES.values()]
            for number, (row, column) in enumerate(self.cells)
        ]
        reached = frontier = set(self.marked("G"))
        while frontier:
            frontier = {neighbour for cell in frontier for neighbour in self.moves[cell]} - reached
            reached = reached | frontier
        for row, column in (self.cells[start] for start in self.starts if start not in reached):
            raise InputError(
                f"No goal can be reached from the start in row {row + 1}, column {column + 1} of the maze. "
                "Take out a wall between them."
            )

    def marked(self, mark: str) -> list[int]:
        return [number for number, found in enumerate(self.marks) if found == mark]


def _check(rows: tuple[str, ...]) -> None:
    for number, text in enumerate(rows, 1):
        if strange := sorted(set(text) - set("SGX#.")):
            raise InputError(f"Row {number} of the maze holds {strange[0]!r}. Give a text for each row, with {LEGEND}.")
        if len(text) != len(rows[0]):
            raise InputError(
                f"Row {number} of the maze has {len(text)} cells, and row 1 has {len(rows[0])}. "
                "Fill the short rows with walls, #."
            )
    for mark, meaning in (("S", "start"), ("G", "goal")):
        if mark not in "".join(rows):
            raise InputError(f"The maze has no {meaning}. Put {mark} in one of its rows.")


@dataclass
class MazeGrid(Grid):
    """The margin counts the losses alone, as the timestep tells what the steps have cost.

    So each return that is free of losses is exactly one of the thresholds.
    """

    map: Map
    step_cost: float
    goal_reward: float
    loss_probability: float
    mean_loss: float
    horizon: int
    alpha: float
    coarseness: float

    is_continuous = False

    @property
    def work(self) -> float:
        return self.horizon * len(self.map.cells) * (4000 / self.coarseness + 2 * self.horizon)

    @cached_property
    def start(self) -> np.ndarray:
        return np.bincount(self.map.starts, minlength=len(self.map.cells)) / len(self.map.starts)

    @cached_property
    def moves(self) -> np.ndarray:
        return np.array(self.map.moves).T

    @cached_property
    def goals(self) -> list[int]:
        return self.map.marked("G")

    @cached_property
    def guards(self) -> list[int]:
        return self.map.marked("X")

    @cached_property
    def resolution(self) -> float:
        """Margins closer than this differ by rounding."""
        return 1e-12 * (self.goal_reward + self.step_cost * self.horizon + self.mean_loss)

    @cached_property
    def margins(self) -> np.ndarray:
        n_points = round(2000 / self.coarseness)
        sure = np.append(self.goal_reward - self.step_cost * np.arange(1, self.horizon + 1), self.timeout_return)
        between, spacing = np.linspace(sure.min(), sure.max(), n_points, retstep=True)
        most_loss = self.mean_loss * (2 * min(len(self.guards), self.horizon) + 2 * math.log(100 / self.alpha))
        tail = sure.min() - most_loss * np.linspace(0, 1, n_points) ** 2
        # Just below a sure return the values bend on the scale of a loss, which may be too fine for that spacing.
        offsets = most_loss * np.linspace(0, 1, n_points // 25 if self.mean_loss < 20 * spacing else 0) ** 2
        near = sure[:, None] - offsets[offsets < self.step_cost]
        above = [*(sure + self.resolution), 2 * sure.max() - tail[-1]]
        return np.unique(-np.concatenate([sure, between, near.ravel(), tail, above]))

    @property
    def timeout_return(self) -> float:
        return -self.step_cost * self.horizon

    def mean_backup(self, timestep: int, values: np.ndarray) -> np.ndarray:
        arrived = values.copy()
        arrived[self.goals] = self.goal_reward
        arrived[self.guards] -= self.loss_probability * self.mean_loss
        return np.asarray(arrived[self.moves] - self.step_cost)

    def final(self, payoff: Payoff) -> np.ndarray:
        return np.tile(payoff(self.margins + self.timeout_return), (len(self.map.cells), 1))

    def backup(self, timestep: int, values: np.ndarray, payoff: Payoff) -> np.ndarray:
        arrived = values.copy()
        arrived[self.goals] = payoff(self.margins + (self.goal_reward - self.step_cost * (timestep + 1)))
        if self.guards:
            spared = values[self.guards]
            arrived[self.guards] = (1 - self.loss_probability) * spared + self.loss_probability * self.robbed(spared)
        return np.asarray(arrived[self.moves])

    def robbed(self, values: np.ndarray) -> np.ndarray:
        """E[V(margin - loss)], with V linear between the margins and below them.

        The exponential has no memory, so each margin's result is a share of the last one's plus the cell between them.
        """
        from scipy.linalg import solve_banded

        widths = np.diff(self.margins) / self.mean_loss
        beyond, mean_beyond = np.exp(-widths), -np.expm1(-widths) / widths
        lowest = values[:, :1] - (values[:, 1:2] - values[:, :1]) / widths[0]
        cells = values[:, 1:] * (1 - mean_beyond) + values[:, :-1] * (mean_beyond - beyond)
        bands = np.stack([np.ones(len(self.margins)), np.append(-beyond, 0)])
        return np.asarray(solve_banded((1, 0), bands, np.hstack([lowest, cells]).T).T)

    def state(self, situation: Situation) -> float:
        row, column = situation.observation.tolist()
        return self.map.numbers[round(row), round(column)]

    def column(self, situation: Situation, threshold: float) -> int:
        margin = situation.accrued[0] + self.step_cost * situation.timestep - threshold
        return max(int(np.searchsorted(self.margins, margin + self.resolution / 2)) - 1, 0)
