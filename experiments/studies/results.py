"""Reads what a study folder holds, however little, and names what it lacks."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...envs.utility.criterion import Criterion, parse_criterion
from ...trainers import adjusted, records
from ...trainers.status import read_status
from .folder import FAILURE, RECORD, run_folder
from .loading import guess_record, read_record
from .record import Failure, Levels, StudyRecord


@dataclass
class AgentResults:
    label: str
    runs: dict[int, np.ndarray] = field(default_factory=dict)  # by seed: the rows of episodes.csv, if all are there
    partial: list[np.ndarray] = field(default_factory=list)  # of the runs that stopped short
    seconds: float | None = 0.0
    adjusted: dict[int, np.ndarray] = field(default_factory=dict)  # by seed, of the runs that have it
    folders: dict[int, Path] = field(default_factory=dict)

    def add_run(self, seed: int, folder: Path, rows: np.ndarray, seconds: float | None) -> None:
        self.runs[seed], self.folders[seed] = rows, folder
        if len(utilities := adjusted.read(folder)) >= len(rows):
            self.adjusted[seed] = utilities[: len(rows)]
        self.seconds = None if seconds is None or self.seconds is None else self.seconds + seconds

    def column(self, index: int) -> np.ndarray:
        """[seeds, episodes]"""
        return np.array([rows[:, index] for rows in self.runs.values()])

    @property
    def utilities(self) -> np.ndarray:
        return self.column(records.UTILITY)


@dataclass
class Results:
    out: Path
    record: StudyRecord
    agents: list[AgentResults] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    cautions: dict[str, str] = field(default_factory=dict)  # by kind

    @property
    def levels(self) -> Levels:
        return self.record.levels or Levels()

    @property
    def criterion(self) -> Criterion:
        return parse_criterion(self.record.settings.criterion)

    @property
    def is_adjusted(self) -> bool:
        """Whether every finished run has its adjusted utilities."""
        return any(each.runs for each in self.agents) and all(a.adjusted.keys() == a.runs.keys() for a in self.agents)

    def judged(self, agent: AgentResults) -> np.ndarray:
        """[seeds, episodes]: the utilities that agents are compared by."""
        return np.array(list(agent.adjusted.values())) if self.is_adjusted else agent.utilities

    def raw(self) -> "Results":
        return replace(self, agents=[replace(agent, adjusted={}) for agent in self.agents])

    def only(self, labels: list[str]) -> "Results":
        return replace(self, agents=[agent for agent in self.agents if agent.label in labels])


def last_fifth(values: np.ndarray) -> np.ndarray:
    return values[..., -records.final_count(values.shape[-1]) :]


def read_results(out: Path) -> Results:
    record = read_record(out)
    results = Results(out, record or guess_record(out))
    if record is None:
        results.missing.append(f"{RECORD} is missing or damaged, so the settings are unknown.")
    results.cautions |= results.record.cautions
    episodes = results.record.episodes
    for entry in results.record.agents:
        agent = AgentResults(entry.label)
        results.agents.append(agent)
        for seed in range(results.record.seeds):
            folder = run_folder(out, entry.folder, seed)
            rows = records.read(folder, len(results.record.objectives))[:episodes]
            ending = read_status(folder).ending
            is_finished = ending is not None and len(rows) == ending.progress.episodes == episodes
            if (folder / FAILURE).exists() and not is_finished:  # a finished run has got over its failure
                cause = (folder / FAILURE).read_text("utf-8", "replace") or "Its cause could not be written down."
                results.failures.append(Failure(label=agent.label, seed=seed, cause=cause))
            if len(rows) == episodes:
                agent.add_run(seed, folder, rows, ending.progress.seconds if ending else None)
                results.cautions = (ending.progress.cautions if ending else {}) | results.cautions
                continue
            agent.partial += [rows] if len(rows) else []
            state = f"has {len(rows):,} sound episodes of {episodes:,}" if len(rows) else "has no episodes"
            results.missing.append(f"{agent.label}, seed {seed}, {state}, and is left out of the statistics.")
    return results
