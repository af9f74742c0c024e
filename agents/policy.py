"""Plays a policy's file: the solver's, or a rule of thumb."""

from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.options import option
from ..envs.dynamics.task import Situation, Task
from ..envs.solver.policy.file import read_policy
from .interface import Agent


class FixedPolicy(Agent):
    """Follows a table of states and actions, such as the policy.csv of `esrlab solve --out`. It learns nothing."""

    file: str | None = option(None, "The table.")

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        if self.file is None:
            raise InputError("The agent policy needs its table: write policy(file='policy.csv').")
        self.policy = read_policy(Path(self.file).expanduser(), task)

    def act(self, situation: Situation) -> int:
        return self.policy.act(situation)

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass
