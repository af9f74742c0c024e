"""A taxi that should serve three queues alike, after Fan, Peng, Tian and Fain (2023)."""

import itertools
from collections.abc import Iterator

from gymnasium.spaces import MultiDiscrete

from ...core.options import option
from ..dynamics.transitions import Outcome
from .problem import Problem

MOVES = ((-1, 0), (1, 0), (0, -1), (0, 1))  # in rows and columns
PICK_UP, DROP_OFF = len(MOVES), len(MOVES) + 1
EMPTY = 0  # as a load; otherwise it is the number of the passenger's queue, from 1
State = tuple[int, int, int]  # row, column, load


class FairTaxi(Problem):
    """Carry passengers from three queues, of which one is the quickest to serve. The utility rewards serving all."""

    name = "fair-taxi"
    action_names = ("up", "down", "left", "right", "pick up", "drop off")
    n_actions = len(action_names)
    horizon = 60

    size: int = option(6, "Rows and columns of the grid.", least=2, most=50)
    origins: tuple[tuple[int, ...], ...] = option(((0, 0), (3, 2), (1, 0)), "Each queue's row and column.", least=0)
    destinations: tuple[tuple[int, ...], ...] = option(
        ((0, 3), (3, 3), (0, 1)), "The row and column to which each queue's passengers go.", least=0
    )

    def prepare(self) -> None:
        queues = len(self.origins)
        self.require(1 <= queues <= 8, "origins must list from 1 to 8 cells")
        self.require(
            len(self.destinations) == queues, f"destinations must list a cell for each of the {queues} origins"
        )
        for cell in (*self.origins, *self.destinations):
            is_on_grid = len(cell) == 2 and max(cell) < self.size
            self.require(is_on_grid, f"a cell is (row, column), each from 0 to {self.size - 1}; got {cell}")
        self.require(len(set(self.origins)) == queues, "no two origins may be the same cell")
        self.objectives = tuple(f"queue{number}" for number in range(1, queues + 1))
        product = " * ".join(f"(1 + {name})" for name in self.objectives)
        self.utility = f"({product}) ** (1 / {queues})"
        self.observation_space = MultiDiscrete([self.size, self.size, queues + 1])

    def start(self) -> dict[State, float]:
        cells = itertools.product(range(self.size), repeat=2)
        return {(row, column, EMPTY): 1 / self.size**2 for row, column in cells}

    def outcomes(self, state: State, action: int) -> Iterator[Outcome]:
        row, column, load = state
        deliveries = [0] * len(self.origins)
        if action < len(MOVES):
            down, right = MOVES[action]
            row, column = min(max(row + down, 0), self.size - 1), min(max(column + right, 0), self.size - 1)
        elif action == PICK_UP and load == EMPTY and (row, column) in self.origins:
            load = 1 + self.origins.index((row, column))
        elif action == DROP_OFF and load != EMPTY and (row, column) == self.destinations[load - 1]:
            deliveries[load - 1], load = 1, EMPTY
        yield Outcome(1.0, (row, column, load), deliveries)
