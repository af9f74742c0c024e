"""Counts what a run has spent, and holds the cursor to what is left of the budget."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..core.clock import clock
from ..core.native.structs import weakly
from ..envs.dynamics.cursor import Cursor
from .budget import Budget, Spent
from .loop import Episode
from .status import Progress


class Meter:
    def __init__(self, budget: Budget, cursor: Cursor, start: Progress) -> None:
        self.budget, self.cursor = budget, cursor
        self.episodes, self.steps, self.evaluation_seconds = start.episodes, start.steps, start.evaluation_seconds
        self._started = clock() - start.seconds
        if budget.steps is not None:
            cursor.steps_left = budget.steps - start.steps
        if budget.seconds is not None:
            cursor.breathe = weakly(self._watch_clock)
            if cursor.simulated.in_python:  # one such step may be slow
                cursor.breathing_mask = 0

    @property
    def seconds(self) -> float:
        return clock() - self._started

    @property
    def spent(self) -> Spent:
        return Spent(self.episodes, self.steps, self.seconds)

    def add(self, episode: Episode) -> None:
        self.episodes += 1
        self.steps += episode.steps + episode.simulated_steps

    def is_spent(self) -> bool:
        """Between episodes."""
        if self.budget.is_in_episodes:  # the usual case, which is asked every few microseconds
            return self.episodes >= (self.budget.episodes or 0)
        return self.budget.is_spent(self)

    def has_run_out(self) -> bool:
        """Of steps or seconds, within an episode."""
        if self.budget.seconds is not None:
            self._watch_clock(0)
        return self.cursor.steps_left <= 0

    @contextmanager
    def evaluating(self) -> Iterator[None]:
        """The run's own clock stands still."""
        began = clock()
        yield
        taken = clock() - began
        self._started += taken
        self.evaluation_seconds += taken

    def _watch_clock(self, _: int) -> None:
        if self.budget.seconds is not None and self.seconds >= self.budget.seconds:
            self.cursor.steps_left = self.cursor.executions_left = 0
