"""Gathers a run's episodes into windows, and logs each window with the agent's figures and the adjusted utilities."""

from pathlib import Path

from ..agents.interface import Agent
from ..core.native.compiled import clock
from ..envs import Environment
from ..envs.dynamics.world import World
from . import adjusted, records
from .logbook import Logbook
from .loop import Episode
from .status import Progress

LONGEST_WINDOW = 2.0  # seconds


class Recorder:
    def __init__(
        self, env: Environment, world: World, folder: Path, start: Progress, episodes: int, values: Path | None
    ) -> None:
        """`episodes` is the run's whole length. `values` are the solver's, for adjusted utilities."""
        self.world = world
        self.episodes_logged = start.episodes
        self.window = min(max(episodes // 100, 1), 100)
        self.first_final = episodes - records.final_count(episodes)
        self.pending: list[Episode] = []
        self.started, self.last_logged = clock() - start.seconds, clock()
        # A run that was begun without adjusted utilities goes on without.
        is_adjusted = start.mark is None or adjusted.NAME in start.mark.checksums
        self.adjuster = adjusted.Adjuster(env, world, values) if values and is_adjusted else None
        headers = self.adjuster.headers() if self.adjuster else {}
        self.logbook = Logbook(folder, env.task.objectives, start.episodes, start.mark, headers)

    def add(self, episode: Episode) -> None:
        self.pending.append(episode)

    def is_due(self) -> bool:
        played = self.episodes_logged + len(self.pending)
        return played % self.window == 0 or clock() >= self.last_logged + LONGEST_WINDOW

    def flush(self, agent: Agent) -> None:
        if not self.pending:
            return
        self.last_logged = clock()
        figures = {f"agent/{name}": value for name, value in agent.metrics().items()}
        if self.adjuster:
            utilities = self.adjuster.adjust([episode.utility for episode in self.pending])
            if utilities is not None:
                self.logbook.append(self.adjuster.lines(self.episodes_logged, utilities, self.first_final))
                figures["adjusted_utility"] = float(utilities.sum()) / len(utilities)
        self.logbook.write(self.episodes_logged, self.pending, figures)
        self.episodes_logged += len(self.pending)
        self.pending = []

    def progress(self) -> Progress:
        """As of the last flush."""
        return Progress(self.episodes_logged, clock() - self.started, self.logbook.mark(), self.world.cautions)

    def close(self) -> None:
        self.logbook.close()
