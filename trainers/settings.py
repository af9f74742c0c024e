"""What must stay the same for episodes to belong together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ..agents.registry import Blueprint
from ..envs import Environment
from .budget import Budget
from .storage import known_fields, plain

ALWAYS_STORED = ("network", "file")  # the attachments whose keys every agent has, null if it has no such option


@dataclass(frozen=True)
class EnvironmentSettings:
    """Those that all the agents of a study share."""

    horizon: int
    discount: float
    n_exec: int
    bins: int | None = None
    criterion: str | None = None  # None for the mean
    threshold: float | None = None
    environment_fingerprint: str | None = None
    utility_fingerprint: str | None = None
    begun_earlier: bool = True  # by an earlier release, which stored no such key
    evaluations: int = 0
    eval_episodes: int | None = None

    @classmethod
    def of(cls, env: Environment, n_exec: int, budget: Budget) -> Self:
        return cls(
            horizon=env.task.horizon,
            discount=env.task.discount,
            n_exec=n_exec,
            bins=env.bins,
            criterion=str(env.criterion) if env.criterion.is_risk else None,
            threshold=env.threshold,
            environment_fingerprint=env.fingerprint,
            utility_fingerprint=env.task.utility.fingerprint,
            begun_earlier=env.begun_earlier,
            evaluations=budget.evaluations,
            eval_episodes=budget.eval_episodes,
        )

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        return cls(**known_fields(cls, data))

    def as_json(self) -> dict[str, Any]:
        return plain(vars(self))


@dataclass(frozen=True)
class RunSettings:
    environment: EnvironmentSettings
    agent: str  # its class's name
    agent_fingerprint: str | None
    options: dict[str, Any]
    attachments: dict[str, str | None]  # their fingerprints, by option
    seed: int

    @classmethod
    def of(cls, env: Environment, n_exec: int, budget: Budget, agent: Blueprint, seed: int) -> Self:
        return cls(
            environment=EnvironmentSettings.of(env, n_exec, budget),
            agent=agent.cls.__name__,
            agent_fingerprint=agent.fingerprint,
            options=plain(agent.stored_options),
            attachments={name: each.fingerprint for name, each in agent.attachments.items()},
            seed=seed,
        )

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        options = dict(data["options"])
        return cls(
            environment=EnvironmentSettings.from_json(data),
            agent=data["agent"],
            agent_fingerprint=data["agent_fingerprint"],
            options=options,
            attachments={name: data[f"{name}_fingerprint"] for name in attached_in(data, options)},
            seed=data["seed"],
        )

    def as_json(self) -> dict[str, Any]:
        attachments = dict.fromkeys(ALWAYS_STORED) | self.attachments
        return {
            **self.environment.as_json(),
            "agent": self.agent,
            "agent_fingerprint": self.agent_fingerprint,
            "options": self.options,
            **{f"{name}_fingerprint": fingerprint for name, fingerprint in attachments.items()},
            "seed": self.seed,
        }


def attached_in(data: Mapping[str, Any], options: Mapping[str, Any]) -> list[str]:
    """Those of a stored agent's options that named a class or a file."""
    taken = ("agent", "environment", "utility")  # an option may share its name with one of these fingerprints
    return [name for name in options if name not in taken and data.get(f"{name}_fingerprint")]
