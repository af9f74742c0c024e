"""How far a run has come, and `run.json`, which holds that beside its settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ..envs.dynamics.world import Cautions
from .budget import Budget
from .logbook import Mark
from .settings import RunSettings
from .storage import read_json, stamped, write_json

NAME = "run.json"


@dataclass(frozen=True)
class Progress:
    episodes: int = 0
    seconds: float = 0.0
    mark: Mark | None = None  # where the logs stood
    cautions: Cautions = field(default_factory=dict)
    steps: int = 0  # real and simulated; 0 if they were not counted
    evaluation_seconds: float = 0.0  # which `seconds` leaves out
    budget: Budget | None = None  # that the run had

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        mark = Mark.from_json(data["mark"]) if "mark" in data else None
        return cls(
            int(data["episodes"]),
            float(data["seconds"]),
            mark,
            dict(data.get("cautions", {})),
            steps=int(data.get("steps", 0)),
            evaluation_seconds=float(data.get("evaluation_seconds", 0)),
            budget=Budget.from_json(data["budget"]) if data.get("budget") else None,
        )

    def as_json(self) -> dict[str, Any]:
        mark = {"mark": self.mark.as_json()} if self.mark else {}
        counts = {"episodes": self.episodes, "steps": self.steps, "seconds": self.seconds}
        budget = {"evaluation_seconds": self.evaluation_seconds, "budget": self.budget and self.budget.as_json()}
        return {**counts, **budget, **mark, "cautions": self.cautions}

    def excess_over(self, budget: Budget) -> list[str]:
        """In words, what it holds beyond a budget. A run may have gone a little past the limits that it had itself."""
        found = []
        for name, limit in budget.limits.items():
            spent, own = getattr(self, name), getattr(self.budget, name, None)
            if spent > limit and (own is None or own > limit):
                found.append(f"it has {spent:.15g} {name}, more than {limit:.15g}")
        return found


@dataclass(frozen=True)
class Ending:
    progress: Progress
    saved: bool  # whether the trained agent was kept
    checkpoint_seconds: float

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        return cls(Progress.from_json(data), bool(data.get("saved")), data.get("checkpoint_seconds", 0.0))

    def as_json(self) -> dict[str, Any]:
        return {**self.progress.as_json(), "saved": self.saved, "checkpoint_seconds": self.checkpoint_seconds}


@dataclass(frozen=True)
class Status:
    """A part that is missing or damaged is None."""

    settings: RunSettings | None = None
    ending: Ending | None = None  # of the last time that the run was finished


def read_status(folder: Path) -> Status:
    data = read_json(folder / NAME) or {}
    try:
        settings = RunSettings.from_json(data["settings"])
    except (KeyError, TypeError, ValueError):
        settings = None
    try:
        ending = Ending.from_json(data)
    except (KeyError, TypeError, ValueError):
        ending = None
    return Status(settings, ending)


def write_status(folder: Path, settings: RunSettings, ending: Ending | None = None) -> None:
    write_json(folder / NAME, stamped({"settings": settings.as_json(), **(ending.as_json() if ending else {})}))
