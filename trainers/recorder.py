"""Gathers a run's episodes into windows, and keeps each with its adjusted utilities: in a folder, or in memory."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..agents.interface import Agent
from ..core.clock import clock
from ..envs import Environment
from ..envs.dynamics.world import World
from . import adjusted, evaluations, hparams, records
from .board import Board
from .budget import Spent
from .evaluations import Evaluation
from .logbook import Logbook
from .loop import Episode
from .meter import Meter
from .status import Progress

LONGEST_WINDOW = 2.0  # seconds
WIDEST_WINDOW = 100  # episodes
WINDOWS = 100  # in a run, at the least


class Played(NamedTuple):
    rows: np.ndarray  # [episodes, columns], as in episodes.csv
    adjusted: np.ndarray | None = None  # [episodes]


class Recorder:
    def __init__(
        self,
        env: Environment,
        world: World,
        meter: Meter,
        folder: Path,
        start: Progress,
        values: Path | None,
        row: hparams.Row,
    ) -> None:
        """`values` are the solver's, for adjusted utilities. `row` is the run's in TensorBoard's HParams tab."""
        self.world, self.meter, self.folder, self.criterion = world, meter, folder, env.criterion
        self.objectives = env.task.objectives
        self.logged = Spent(start.episodes, start.steps, start.seconds)
        self.pending: list[Episode] = []
        self.last_logged, self.windows_logged = clock(), meter.budget.parts_spent(meter, WINDOWS)
        episodes = meter.budget.episodes if meter.budget.is_in_episodes else None
        self.window = min(max(episodes // WINDOWS, 1), WIDEST_WINDOW) if episodes else None
        # Where the run's length is not known, any episode may turn out to be in its last fifth.
        self.first_final = episodes - records.final_count(episodes) if episodes else 0
        # A run that was begun without adjusted utilities goes on without.
        is_adjusted = start.mark is None or adjusted.NAME in start.mark.checksums
        self.adjuster = adjusted.Adjuster(env, world, values) if values and is_adjusted else None
        headers = {records.NAME: records.header(self.objectives)} | (self.adjuster.headers() if self.adjuster else {})
        headers |= evaluations.headers(self.objectives) if meter.budget.evaluations else {}
        self.logbook = Logbook(folder, headers, start.mark)
        self.board = Board(folder, self.objectives, env.criterion, start.episodes, self.logbook.has_cut_events)
        self.board.add_hparams(row)

    def add(self, episode: Episode) -> None:
        self.pending.append(episode)

    def is_due(self) -> bool:
        if clock() >= self.last_logged + LONGEST_WINDOW:
            return True
        if self.window:
            return self.meter.episodes % self.window == 0
        windows = self.meter.budget.parts_spent(self.meter, WINDOWS)
        return len(self.pending) >= WIDEST_WINDOW or windows > self.windows_logged

    def flush(self, agent: Agent) -> None:
        if not self.pending:
            return
        self.last_logged, self.windows_logged = clock(), self.meter.budget.parts_spent(self.meter, WINDOWS)
        first, metrics, adjusted_mean = self.logged.episodes, agent.metrics(), None
        if self.adjuster:
            utilities = self.adjuster.adjust([episode.utility for episode in self.pending])
            if utilities is not None:
                self.logbook.append(self.adjuster.lines(first, utilities, self.first_final))
                adjusted_mean = float(utilities.sum()) / len(utilities)
        self.logbook.append({records.NAME: records.lines(first, self.pending)})
        self.logged = self.meter.spent
        self.board.add_window(self.logged, self.pending, adjusted_mean, metrics)
        self.pending = []

    def add_evaluation(self, evaluation: Evaluation) -> None:
        self.logbook.append(evaluations.lines(evaluation, self.criterion, self.meter.spent))
        self.board.add_evaluation(self.logged, evaluation)  # the meter's seconds hold the evaluation's, until it ends

    def has_evaluated_last_episode(self) -> bool:
        return self.meter.episodes in evaluations.read_curve(self.folder)[:, evaluations.EPISODES]

    def progress(self) -> Progress:
        """Right after a flush."""
        meter = self.meter
        return Progress(
            self.logged.episodes,
            meter.seconds,
            self.logbook.mark(),
            self.world.cautions,
            steps=meter.steps,
            evaluation_seconds=meter.evaluation_seconds,
            budget=meter.budget,
        )

    def finish(self) -> tuple[Progress, Played]:
        """After the last flush and evaluation."""
        progress, rows = self.progress(), records.read(self.folder, len(self.objectives))
        self.board.add_ending(self.logged._replace(seconds=progress.seconds), rows)
        return replace(progress, mark=self.logbook.mark()), Played(rows)

    def close(self) -> None:
        self.board.close()
        self.logbook.close()


class MemoryRecorder:
    def __init__(self, env: Environment, world: World, meter: Meter | None, values: Path | None) -> None:
        self.meter, self.criterion = meter, env.criterion
        self.adjuster = adjusted.Adjuster(env, world, values) if values else None
        self.pending: list[Episode] = []
        self.rows: list[tuple[float, ...]] = []
        self.windows: list[np.ndarray | None] = []  # of adjusted utilities
        self.curve: list[tuple[float, ...]] = []
        self.last_evaluation: Evaluation | None = None

    def add(self, episode: Episode) -> None:
        self.pending.append(episode)

    def is_due(self) -> bool:
        return len(self.pending) >= WIDEST_WINDOW

    def flush(self, agent: Agent) -> None:
        if not self.pending:
            return
        self.rows += [(number, *episode.row()) for number, episode in enumerate(self.pending, len(self.rows))]
        utilities = [episode.utility for episode in self.pending]
        self.windows.append(self.adjuster.adjust(utilities) if self.adjuster else None)
        self.pending = []

    def add_evaluation(self, evaluation: Evaluation) -> None:
        assert self.meter is not None
        self.curve.append(evaluation.point(self.criterion, self.meter.spent))
        self.last_evaluation = evaluation

    def has_evaluated_last_episode(self) -> bool:
        return False

    def played(self) -> Played:
        whole = [each for each in self.windows if each is not None]
        return Played(np.array(self.rows), np.concatenate(whole) if len(whole) == len(self.windows) else None)
