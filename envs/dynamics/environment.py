"""An environment, ready to run: its task, and the source of its dynamics."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gymnasium import Space

from ...core.errors import InputError
from ..utility.utility import UtilityLike
from .task import Task
from .transitions import Plan, Transitions
from .world import Cautions, TableWorld, World


class Unsolvable(InputError):
    """The exact solver cannot handle this environment."""


class Source:
    """Where dynamics come from. This base serves those that are a table; the Gymnasium adapter overrides it."""

    objectives: tuple[str, ...]
    n_actions: int
    observation_space: Space[Any]
    horizon: int | None = None
    time_limit: int | None = None  # steps after which it stops itself, whatever the horizon
    n_exec = 2
    is_compiled = True
    utility: UtilityLike | None = None
    utilities: Mapping[str, UtilityLike] = {}
    action_names: tuple[str, ...] = ()
    state_names: tuple[str, ...] = ()
    options: Mapping[str, Any] = {}

    def transitions(self) -> Transitions:
        raise NotImplementedError

    def open(self, task: Task, seed: int, n_exec: int) -> World:
        return TableWorld(task, seed, n_exec, self.transitions())

    def fingerprint(self, task: Task) -> str:
        """Changes when the dynamics do."""
        return self.transitions().fingerprint()

    def agent_defaults(self, task: Task) -> dict[str, dict[str, Any]]:
        """The paper's per-problem settings, by agent name."""
        return {}

    def verify(self, task: Task, simulates: bool) -> Cautions:
        """Raise if a study cannot run on these dynamics, and say why one that can may mislead."""
        return {}

    def confirm(self, task: Task, table: Transitions, plan: Plan) -> None:
        """Raise `Unsolvable` unless agents meet the dynamics of `table`, in which `plan` is the best policy."""


@dataclass(frozen=True)
class Environment:
    """What `make` returns. It holds no episode, so any number of runs can share it."""

    name: str
    task: Task
    source: Source
    reference: str | None  # names it again from any folder; None for an object made in Python

    @property
    def n_exec(self) -> int:
        """The default budget."""
        return self.source.n_exec

    @cached_property
    def fingerprint(self) -> str:
        return self.source.fingerprint(self.task)

    def open(self, seed: int, n_exec: int) -> World:
        return self.source.open(self.task, seed, n_exec)
