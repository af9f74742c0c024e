"""Reads what a study folder holds, however little, and names what it lacks."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...core.output.tables import counted
from ...envs.utility.criterion import Criterion, parse_criterion
from ...trainers import adjusted, evaluations, records
from ...trainers.evaluations import Evaluation
from ...trainers.status import Ending, read_status
from .folder import FAILURE, RECORD, run_folder
from .loading import guess_record, read_record
from .record import Failure, Levels, StudyRecord


@dataclass
class AgentResults:
    """Its finished runs, by seed. Under a budget of steps or seconds they differ in length."""

    label: str
    runs: dict[int, np.ndarray] = field(default_factory=dict)  # the rows of episodes.csv
    partial: list[np.ndarray] = field(default_factory=list)  # of the runs that stopped short
    seconds: float | None = 0.0
    adjusted: dict[int, np.ndarray] = field(default_factory=dict)  # of the runs that have it
    folders: dict[int, Path] = field(default_factory=dict)
    curves: dict[int, np.ndarray] = field(default_factory=dict)  # the rows of evaluations.csv
    partial_curves: list[np.ndarray] = field(default_factory=list)
    last: dict[int, Evaluation] = field(default_factory=dict)  # the evaluation at the end
    evaluation_steps: int = 0  # of all evaluations

    def add_run(self, seed: int, folder: Path, rows: np.ndarray, seconds: float | None) -> None:
        self.runs[seed], self.folders[seed] = rows, folder
        if len(utilities := adjusted.read(folder)) >= len(rows):
            self.adjusted[seed] = utilities[: len(rows)]
        self.seconds = None if seconds is None or self.seconds is None else self.seconds + seconds

    def column(self, index: int) -> list[np.ndarray]:
        return [rows[:, index] for rows in self.runs.values()]

    @property
    def utilities(self) -> list[np.ndarray]:
        return self.column(records.UTILITY)

    @property
    def total_steps(self) -> list[int]:
        """Of each run's training, real and simulated."""
        return list(map(records.total_steps, self.runs.values()))


@dataclass
class Results:
    out: Path
    record: StudyRecord
    agents: list[AgentResults] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    cautions: dict[str, str] = field(default_factory=dict)  # by kind
    is_guessed: bool = False  # whether the record was made up from the runs

    @property
    def levels(self) -> Levels:
        return self.record.scored_levels

    @property
    def criterion(self) -> Criterion:
        return parse_criterion(self.record.settings.criterion)

    @property
    def is_adjusted(self) -> bool:
        """Whether every finished run has the adjusted utilities of its training."""
        return any(each.runs for each in self.agents) and all(a.adjusted.keys() == a.runs.keys() for a in self.agents)

    @property
    def is_evaluated(self) -> bool:
        """Whether frozen evaluations rank the agents."""
        return self.record.evaluations > 0

    @property
    def is_evaluation_adjusted(self) -> bool:
        last = [each for agent in self.agents for each in agent.last.values()]
        return bool(last) and not self.criterion.is_risk and all(each.adjusted is not None for each in last)

    def judged(self, agent: AgentResults) -> list[np.ndarray]:
        """Each run's utilities in training, adjusted if all runs have that."""
        return list(agent.adjusted.values()) if self.is_adjusted else agent.utilities

    def judged_evaluations(self, agent: AgentResults) -> dict[int, np.ndarray]:
        """By seed: the utilities of the last evaluation, adjusted if all runs have that."""
        is_adjusted = self.is_evaluation_adjusted
        return {
            seed: last.adjusted if is_adjusted and last.adjusted is not None else last.utilities
            for seed, last in agent.last.items()
        }

    def final_rows(self, agent: AgentResults) -> list[np.ndarray]:
        """For each run, the episodes that it is ranked by, with the columns of episodes.csv."""
        if self.is_evaluated:
            return [last.rows for last in agent.last.values()]
        return [last_fifth(rows.T).T for rows in agent.runs.values()]

    def raw(self) -> "Results":
        return replace(self, agents=[replace(agent, adjusted={}) for agent in self.agents])

    def only(self, labels: list[str]) -> "Results":
        return replace(self, agents=[agent for agent in self.agents if agent.label in labels])


def last_fifth(values: np.ndarray) -> np.ndarray:
    return values[..., -records.final_count(values.shape[-1]) :]


def read_results(out: Path) -> Results:
    record = read_record(out)
    results = Results(out, record or guess_record(out), is_guessed=record is None)
    if record is None:
        results.missing.append(f"{RECORD} is missing or damaged, so the settings are unknown.")
    results.cautions |= results.record.cautions
    for entry in results.record.agents:
        results.agents.append(AgentResults(entry.label))
        for seed in range(results.record.seeds):
            _read_run(results, results.agents[-1], seed, run_folder(out, entry.folder, seed))
    return results


def _read_run(results: Results, agent: AgentResults, seed: int, folder: Path) -> None:
    record, n_objectives = results.record, len(results.record.objectives)
    rows, ending = records.read(folder, n_objectives)[: record.episodes], read_status(folder).ending
    curve = evaluations.read_curve(folder) if results.is_evaluated else np.zeros((0, 4))
    last = evaluations.read_last(folder, n_objectives) if len(curve) and not _is_cut_short(folder, ending) else None
    lack = _lack_in_training(record, len(rows), ending)
    if not lack and results.is_evaluated and (last is None or curve[-1, evaluations.EPISODES] != len(rows)):
        lack = "has no sound last evaluation"
    is_finished = not lack and ending is not None and ending.progress.episodes == len(rows)
    if (folder / FAILURE).exists() and not is_finished:  # a finished run has got over its failure
        cause = (folder / FAILURE).read_text("utf-8", "replace") or "Its cause could not be written down."
        results.failures.append(Failure(label=agent.label, seed=seed, cause=cause))
    if lack:
        agent.partial += [rows] if len(rows) else []
        agent.partial_curves += [curve] if len(curve) else []
        results.missing.append(f"{agent.label}, seed {seed}, {lack}, and is left out of the statistics.")
        return
    agent.add_run(seed, folder, rows, ending.progress.seconds if ending else None)
    results.cautions = (ending.progress.cautions if ending else {}) | results.cautions
    if last is not None:
        agent.curves[seed], agent.last[seed] = curve, last
        agent.evaluation_steps += evaluations.steps_spent(folder, n_objectives)


def _is_cut_short(folder: Path, ending: Ending | None) -> bool:
    """Whether the evaluations have lost episodes since the run ended. Their mean need not show it."""
    path, mark = folder / evaluations.PLAYED, ending.progress.mark if ending else None
    return mark is not None and path.is_file() and path.stat().st_size < mark.sizes.get(path.name, 0)


def _lack_in_training(record: StudyRecord, episodes: int, ending: Ending | None) -> str | None:
    """Why a run with that many sound episodes does not count, if it does not."""
    if not episodes:
        return "has no episodes"
    if ending and record.budget.is_spent(ending.progress):
        due = min(ending.progress.episodes, record.episodes or ending.progress.episodes)
    elif record.episodes and (episodes == record.episodes or record.budget.is_in_episodes):
        due = record.episodes
    else:
        return f"has {counted(episodes, 'sound episode')} but has not finished its {record.budget}"
    return None if episodes == due else f"has {episodes:,} sound episodes of {due:,}"
