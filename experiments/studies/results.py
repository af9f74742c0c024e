"""Reads what a study folder holds, however little, and names what it lacks."""

import csv
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...envs.utility.criterion import Criterion, parse_criterion
from ...trainers import adjusted, records
from ...trainers.run import STATUS
from ...trainers.storage import read_json
from .folder import FAILURE, RECORD, read_record, run_folder


@dataclass
class AgentResults:
    label: str
    runs: dict[int, np.ndarray] = field(default_factory=dict)  # by seed: the rows of episodes.csv, if all are there
    partial: list[np.ndarray] = field(default_factory=list)  # of the runs that stopped short
    seconds: float | None = 0.0
    adjusted: dict[int, np.ndarray] = field(default_factory=dict)  # by seed, of the runs that have it
    folders: dict[int, Path] = field(default_factory=dict)

    def column(self, index: int) -> np.ndarray:
        """[seeds, episodes]"""
        return np.array([rows[:, index] for rows in self.runs.values()])

    @property
    def utilities(self) -> np.ndarray:
        return self.column(records.UTILITY)


@dataclass
class Results:
    out: Path
    record: dict[str, Any]
    agents: list[AgentResults] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    cautions: dict[str, str] = field(default_factory=dict)  # by kind

    @property
    def levels(self) -> dict[str, Any]:
        return {"optimum": None, "random": None, "random_episodes": None} | (self.record.get("levels") or {})

    @property
    def criterion(self) -> Criterion:
        return parse_criterion(self.record.get("criterion"))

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
    results = Results(out, record or _guess_record(out))
    if record is None:
        results.missing.append(f"{RECORD} is missing or damaged, so the settings are unknown.")
    results.cautions |= results.record.get("cautions") or {}
    episodes = results.record["episodes"]
    for entry in results.record["agents"]:
        agent = AgentResults(entry["label"])
        results.agents.append(agent)
        for seed in range(results.record["seeds"]):
            folder = run_folder(out, entry["folder"], seed)
            rows = records.read(folder, len(results.record["objectives"]))[:episodes]
            status = read_json(folder / STATUS) or {}
            if (folder / FAILURE).exists() and not len(rows) == status.get("episodes") == episodes:  # or it got over it
                cause = (folder / FAILURE).read_text("utf-8", "replace") or "Its cause could not be written down."
                results.failures.append({"label": agent.label, "seed": seed, "cause": cause})
            if len(rows) == episodes:
                seconds = status.get("seconds")
                results.cautions = status.get("cautions", {}) | results.cautions
                agent.runs[seed], agent.folders[seed] = rows, folder
                if len(luckless := adjusted.read(folder)) >= episodes:
                    agent.adjusted[seed] = luckless[:episodes]
                agent.seconds = None if seconds is None or agent.seconds is None else agent.seconds + seconds
                continue
            agent.partial += [rows] if len(rows) else []
            state = f"has {len(rows):,} sound episodes of {episodes:,}" if len(rows) else "has no episodes"
            results.missing.append(f"{agent.label}, seed {seed}, {state}, and is left out of the statistics.")
    return results


def _guess_record(out: Path) -> dict[str, Any]:
    """As much of `study.json` as the runs' records show."""
    files = [
        path for path in sorted(out.glob(f"*/seed-*/{records.NAME}")) if re.fullmatch(r"seed-\d{1,4}", path.parent.name)
    ]
    files = [path for path in files if records.episodes_written(path.parent)]
    if not files:
        state = f"holds no readable {RECORD} and no runs" if out.is_dir() else "is not a folder"
        raise InputError(f"{out} {state}. Give the --out folder of a study.")
    with files[0].open(encoding="utf-8", errors="replace") as file:
        objectives = [name.removeprefix("return_") for name in next(csv.reader(file))[records.RETURNS]]
    return {
        **dict.fromkeys(("horizon", "discount", "n_exec")),
        "environment": "unknown",
        "utility": "unknown",
        "objectives": objectives,
        "episodes": max(records.episodes_written(path.parent) for path in files),
        "seeds": 1 + max(int(path.parent.name.removeprefix("seed-")) for path in files),
        "agents": [
            {"label": name, "folder": name, "reference": None} for name in dict.fromkeys(p.parts[-3] for p in files)
        ],
    }
