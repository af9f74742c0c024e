"""What `study.json` holds. Each `from_json` raises `KeyError`, `TypeError` or `ValueError` if its part is damaged."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypedDict

from ...agents.registry import Aim
from ...envs.dynamics.world import Cautions
from ...trainers.budget import Budget
from ...trainers.settings import ALWAYS_STORED, EnvironmentSettings, attached_in
from ...trainers.storage import FORMAT, known_fields, plain, stamped

VALUES_DUE = "due"  # stands for their kind until the solver's values have been written


@dataclass(frozen=True)
class Levels:
    """What scores are measured between: the criterion's optimum, and its value when acting at random."""

    optimum: float | None = None
    random: float | None = None
    random_episodes: int | None = None  # behind an estimate; 0 for the solver's own, and None if the level is exact
    bounds: list[float] | None = None  # proven, of the optimum
    exact: bool = False
    lowest: float | None = None  # the range of an episode's utility
    highest: float | None = None
    is_given: bool = False  # whether the optimum is the user's
    accuracy: float | None = None  # of an optimum that the problem works out itself, which has no proven bounds

    @property
    def gap(self) -> float:
        """Of a problem that has been solved."""
        assert self.optimum is not None and self.random is not None
        return self.optimum - self.random

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        return cls(**known_fields(cls, data))

    def as_json(self) -> dict[str, Any]:
        left_out = ("is_given", "lowest", "highest") if self.optimum is None else ("is_given",)
        stored = {name: value for name, value in vars(self).items() if name not in left_out}
        return {name: value for name, value in stored.items() if name != "accuracy" or value is not None}


class Failure(TypedDict):
    label: str
    seed: int
    cause: str


class StoredAttachment(NamedTuple):
    reference: str | None
    fingerprint: str


@dataclass(frozen=True)
class AgentRecord:
    label: str
    folder: str
    spec: str = ""
    class_name: str = ""
    reference: str | None = None  # None for a class made in a script or a notebook
    options: dict[str, Any] = field(default_factory=dict)
    actions: int | None = None  # how many; None if they are continuous
    fingerprint: str | None = None  # None for a built-in agent
    attachments: dict[str, StoredAttachment] = field(default_factory=dict)  # by option
    aim: Aim = "mean"
    is_labelled: bool = False  # by the user
    can_be_aimed: bool = False  # at another criterion, once it is trained

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        options = dict(data["options"])
        return cls(
            label=data["label"],
            folder=data["folder"],
            spec=data["spec"],
            class_name=data["class"],
            reference=data["reference"],
            options=options,
            actions=data.get("actions"),
            fingerprint=data["agent_fingerprint"],
            attachments={
                name: StoredAttachment(data.get(f"{name}_reference"), data[f"{name}_fingerprint"])
                for name in attached_in(data, options)
            },
            aim=data.get("aim", "mean"),
            is_labelled=bool(data.get("is_labelled")),
            can_be_aimed=bool(data.get("can_be_aimed")),
        )

    def as_json(self) -> dict[str, Any]:
        data = {
            "label": self.label,
            "folder": self.folder,
            "spec": self.spec,
            "class": self.class_name,
            "reference": self.reference,
            "options": self.options,
            "actions": self.actions,
            "agent_fingerprint": self.fingerprint,
            "aim": self.aim,
            "is_labelled": self.is_labelled,
            "can_be_aimed": self.can_be_aimed,
        }
        for name in (*ALWAYS_STORED, *self.attachments):
            data[f"{name}_reference"], data[f"{name}_fingerprint"] = self.attachments.get(name, (None, None))
        return data

    def identity(self) -> dict[str, Any]:
        """What must stay the same for its runs to go on."""
        fingerprints = {name: value for name, value in self.as_json().items() if name.endswith("_fingerprint")}
        return {"options": self.options, **fingerprints, "folder": self.folder}


@dataclass(frozen=True, kw_only=True)
class StudyRecord:
    format: int = FORMAT  # that it was stored in
    environment: str
    environment_options: dict[str, Any] = field(default_factory=dict)
    environment_reference: str | None = None  # None for an object made in Python
    utility: str
    utility_reference: str | None = None
    objectives: list[str]
    settings: EnvironmentSettings
    episodes: int | None
    steps: int | None = None
    seconds: float | None = None
    unaided: bool = False  # whether the solver's threshold was withheld
    given_optimum: float | None = None
    seeds: int
    save: str = "auto"
    agents: list[AgentRecord]
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    levels: Levels | None = None
    cautions: Cautions = field(default_factory=dict)
    values: str | None = None  # the kind of the solver's values: "exact" or "rough"

    # Not stored: they say how far the above can be relied on.
    levels_are_outdated: bool = False  # if true they are only shown, and computed again for any new episodes
    cautions_are_outdated: bool = False  # if true, today's checks of its problem have not been made
    fingerprint_fits_objects: bool = True  # if false, the same environment may have another when passed as an object

    @property
    def evaluations(self) -> int:
        return self.settings.evaluations

    @property
    def eval_episodes(self) -> int | None:
        return self.settings.eval_episodes

    @property
    def budget(self) -> Budget:
        return Budget(self.episodes, self.steps, self.seconds, self.evaluations, self.eval_episodes)

    @property
    def scored_levels(self) -> Levels:
        """With the user's optimum, if one was given, in place of the solver's."""
        levels = self.levels or Levels()
        if self.given_optimum is None:
            return levels
        return replace(levels, optimum=self.given_optimum, bounds=None, exact=False, is_given=True, accuracy=None)

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        kinds = {"environment": str, "utility": str, "objectives": list, "agents": list, "seeds": int}
        for name, kind in kinds.items():
            if not isinstance(data[name], kind):
                raise TypeError(name)
        limits = [data["episodes"], data.get("steps"), data.get("seconds")]
        if not any(limits) or not isinstance(limits[0], int | None):
            raise TypeError("episodes")
        Budget.checked(*limits)
        parts: dict[str, Any] = {
            "settings": EnvironmentSettings.from_json(data),
            "agents": [AgentRecord.from_json(agent) for agent in data["agents"]],
            "levels": Levels.from_json(data["levels"]) if data.get("levels") else None,
            "cautions": dict(data.get("cautions") or {}),
        }
        return cls(**known_fields(cls, data) | parts)

    def as_json(self) -> dict[str, Any]:
        return stamped(
            {
                "environment": self.environment,
                "environment_options": plain(self.environment_options),
                "environment_reference": self.environment_reference,
                "utility": self.utility,
                "utility_reference": self.utility_reference,
                "objectives": self.objectives,
                **self.settings.as_json(),
                "episodes": self.episodes,
                "steps": self.steps,
                "seconds": self.seconds,
                "unaided": self.unaided,
                "given_optimum": self.given_optimum,
                "seeds": self.seeds,
                "save": self.save,
                "agents": [agent.as_json() for agent in self.agents],
                "notes": self.notes,
                "versions": self.versions,
                "levels": self.levels.as_json() if self.levels else None,
                "cautions": self.cautions,
                "values": self.values,
            }
        )

    def command(self) -> str | None:
        """The command that repeats the study. None if it was given Python objects that no spec can name."""
        references = [self.environment_reference, self.utility_reference]
        for agent in self.agents:
            references += [agent.reference, *(each.reference for each in agent.attachments.values())]
        if not all(references):
            return None
        usual = Budget.checked(self.episodes, self.steps, self.seconds)
        flags = {
            "--utility": self.utility,
            "--horizon": self.settings.horizon,
            "--discount": None if self.settings.discount == 1 else self.settings.discount,
            "--episodes": self.episodes,
            "--steps": self.steps,
            "--seconds": self.seconds,
            "--evaluations": None if self.evaluations == usual.evaluations else self.evaluations,
            "--eval-episodes": self.eval_episodes,
            "--n-exec": self.settings.n_exec,
            "--seeds": self.seeds,
            "--bins": self.settings.bins,
            "--criterion": self.settings.criterion,
            "--optimum": self.given_optimum,
        }
        words = ["esrlab", "compare", self.environment]
        for agent in self.agents:
            words += ["--agent", f"{agent.spec} as {agent.label}" if agent.is_labelled else agent.spec]
        for flag, value in flags.items():
            words += [] if value is None else [flag, str(value)]
        return shlex.join(words + ["--unaided"] * self.unaided)
