"""Runs the suite's environments through the Gymnasium adapter, without the trials that a stranger's code needs."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from ...core.identity.fingerprints import joined
from ...core.usercode import digest
from ...core.waiting import Effort
from ..dynamics.environment import Unsolvable
from ..dynamics.task import Task
from ..dynamics.transitions import Transitions
from ..dynamics.world import HIDDEN_STATE, Cautions
from ..gym.adapter import GymSource
from ..gym.checks import fidelity
from ..gym.copies.constants import Constants
from ..gym.factory import Factory
from ..gym.spares import Spares
from ..gym.world import GymWorld, Handling
from .base import SuiteEnv


class SuiteSource(GymSource):
    """`problem` is an instance that is never stepped."""

    def __init__(self, cls: type[SuiteEnv], options: Mapping[str, Any], horizon: int | None = None) -> None:
        self.problem = cls(horizon, **options)
        self.options, self.n_exec = self.problem.options, cls.n_exec
        changed = {name: value for name, value in self.options.items() if value != cls.declared()[name].default}
        shallow = digest(cls.name, repr(sorted(changed.items())))
        super().__init__(Factory(cls.name, partial(cls, horizon, **options), shallow))

    def with_horizon(self, horizon: int | None) -> "SuiteSource":
        """Its episodes end themselves, and what their last step does may differ from the others."""
        return self if horizon in (None, self.horizon) else SuiteSource(type(self.problem), self.options, horizon)

    def transitions(self) -> Transitions:
        name = self.problem.name
        raise Unsolvable(
            f"{name} has no table of transitions, so there is no policy to list. It works out its own optimum, for its "
            f"own utility and no discount: `esrlab compare {name} --agent random` shows it."
        )

    def fingerprint(self, task: Task) -> str:
        """Of its name and its constants, so that it outlasts a rewriting of the code."""
        return joined(self.factory.shallow, digest(self.problem.name, repr(sorted(self.options.items()))))

    def earlier_misreading(self, task: Task) -> None:
        return None

    def verify(self, task: Task, simulates: bool, effort: Effort) -> Cautions:
        if not (simulates and self.problem.hidden_state):
            return {}
        return {
            HIDDEN_STATE: f"A copy of {self.problem.name} holds {self.problem.hidden_state}, which the observation "
            "does not show. Agents that simulate can read it from their executions, so their results are too good. "
            "Run it with --n-exec 0."
        }

    def _open(self, task: Task, seed: int, n_exec: int, spares: Spares | None) -> GymWorld:
        handling = Handling(uses_globals=False, constants=Constants())
        return GymWorld(task, seed, n_exec, self.factory, handling, lambda world: {}, spares)

    def choose_simulation(self, task: Task, effort: Effort) -> None:
        """It is always by snapshots, and `check` tests those."""
        fidelity.simulation_leaves_reality_alone(self.simulating(task), effort)
