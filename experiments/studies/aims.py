"""`aims.json`: the utilities that each run's agent got when it was aimed at several alphas."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from ...core.usercode import digest
from ...envs.utility.criterion import Cvar, MeanCvar, parse_criterion
from ...trainers.status import Progress, read_status
from ...trainers.storage import read_json, stamped
from .folder import run_folder, write_state
from .record import AgentRecord, StudyRecord

AIMS = "aims.json"
ALPHAS = (0.1, 0.25, 0.5, 0.75, 1.0)


def cvar_of(record: StudyRecord) -> Cvar | None:
    """The CVaR that the study trades off against the mean. None if it has none, or has turned evaluations off."""
    criterion = parse_criterion(record.settings.criterion).simplest
    is_wanted = record.evaluations > 0 or record.budget.is_in_episodes
    has_cvar = isinstance(criterion, Cvar | MeanCvar) and criterion.alpha < 1
    return Cvar(criterion.alpha) if has_cvar and is_wanted else None


def alphas_with(own: float) -> list[float]:
    """The study's own alpha takes the place of the nearest one below 1."""
    nearest = min(ALPHAS[:-1], key=lambda alpha: abs(alpha - own))
    return [own if alpha == nearest else alpha for alpha in ALPHAS]


class FinishedRun(NamedTuple):
    agent: AgentRecord
    seed: int
    training: str  # a digest of its agent and its episodes, which changes if it is extended or run anew


def aimable_runs(out: Path, record: StudyRecord) -> list[FinishedRun]:
    """The finished runs that belong in the trade-off."""
    runs = []
    for agent in (agent for agent in record.agents if agent.can_be_aimed and cvar_of(record)):
        for seed in range(record.seeds):
            ending = read_status(run_folder(out, agent.folder, seed)).ending
            if ending and record.budget.is_spent(ending.progress):
                runs.append(FinishedRun(agent, seed, _digest(agent, ending.progress)))
    return runs


def _digest(agent: AgentRecord, progress: Progress) -> str:
    checksums = progress.mark.checksums if progress.mark else {}
    return digest(json.dumps([agent.identity(), progress.episodes, checksums], sort_keys=True))


@dataclass(frozen=True)
class AimedRun:
    folder: str  # its agent's
    seed: int
    training: str
    steps: int  # that these episodes took
    alphas: list[float]
    utilities: list[list[float]]  # [alphas, episodes]


@dataclass
class Aims:
    runs: list[AimedRun] = field(default_factory=list)
    optima: dict[str, float | None] = field(default_factory=dict)  # of "mean" and "cvar", once they have been sought

    @classmethod
    def read(cls, out: Path) -> Self:
        """Empty if the file is missing or damaged."""
        data = read_json(out / AIMS) or {}
        try:
            runs = [AimedRun(**run) for run in data["runs"]]
            optima = {name: None if value is None else float(value) for name, value in dict(data["optima"]).items()}
            return cls(runs, optima) if all(map(_is_sound, runs)) else cls()
        except (KeyError, TypeError, ValueError):
            return cls()

    def write(self, out: Path) -> None:
        write_state(out / AIMS, stamped(asdict(self)))

    def of(self, run: FinishedRun) -> AimedRun | None:
        """None unless it was measured as it is now."""
        key = run.agent.folder, run.seed, run.training
        return next((each for each in self.runs if (each.folder, each.seed, each.training) == key), None)


def _is_sound(run: AimedRun) -> bool:
    numbers = [run.steps, *run.alphas, *(utility for sample in run.utilities for utility in sample)]
    has_every_aim = len(run.alphas) == len(run.utilities) == len(ALPHAS) and all(run.utilities)
    return has_every_aim and all(isinstance(number, int | float) for number in numbers)
