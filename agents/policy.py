"""Plays a policy's file: the solver's, or a rule of thumb."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.usercode import digest
from ..envs.dynamics.task import Situation, Task
from ..envs.solver.policy.file import read_policy
from .attachments import Attachment, Loader, attached_option
from .checks import require_observable
from .interface import Agent


class PolicyFile(Loader):
    """Its fingerprint is that of its rules, however they are written."""

    noun = "table"
    serves_subclasses = False  # one may read its file in a way of its own

    def load(self, value: Any, task: Callable[[], Task]) -> Attachment | None:
        if not value:
            return None
        path = Path(value).expanduser()
        policy = read_policy(path, task())
        rules = [policy.axes, *(rule[:5] for rule in policy.rules)]
        absolute = str(path.resolve())
        # The rules may miss a state.
        return Attachment(absolute, value, value, absolute, digest(repr(rules)), may_fail_in_play=True)

    def find_again(self, in_options: str, reference: str | None, classes: Mapping[str, Any]) -> Any:
        return reference if reference and Path(reference).exists() else in_options


class FixedPolicy(Agent):
    """Follows a table of states and actions, such as the policy.csv of `esrlab solve --out`. It learns nothing."""

    file: str | None = attached_option(None, "The table.", PolicyFile())

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        if self.file is None:
            raise InputError("The agent policy needs its table: write policy(file='policy.csv').")
        self.policy = read_policy(Path(self.file).expanduser(), task)

    def act(self, situation: Situation) -> int:
        return self.policy.act(situation)

    def observe(self, action: Any, situation: Situation) -> None:
        require_observable(action, situation, self.task)

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass
