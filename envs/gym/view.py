"""The built-in problems as registered Gymnasium environments with a vector reward, for other libraries."""

from typing import Any

import gymnasium
import numpy as np

from ...core.errors import InputError
from ..dynamics.transitions import Table
from ..problems import PROBLEMS


class ProblemEnv(gymnasium.Env[Any, Any]):
    """Follows MO-Gymnasium's conventions. The horizon is part of the problem, so it ends with `terminated`."""

    def __init__(self, problem: str, horizon: int | None = None, render_mode: None = None, **options: Any) -> None:
        source = PROBLEMS[problem](**options)
        self.objectives, self.utility, self.utilities = source.objectives, source.utility, source.utilities
        self.horizon = horizon or source.horizon
        self.observation_space = source.observation_space
        self.action_space = gymnasium.spaces.Discrete(source.n_actions)
        self._transitions = source.transitions()
        rewards, margin = self._transitions.reward, np.inf if self._transitions.noise else 0.0
        low, high = rewards.min(axis=0) - margin, rewards.max(axis=0) + margin
        self.reward_space = gymnasium.spaces.Box(low, high, dtype=np.float64)
        self.reward_dim = len(self.objectives)
        self._table = Table.of(self._transitions)
        self._observations = self._transitions.observation.astype(np.int64)
        self._state = self._timestep = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self._state, self._timestep = self._table.draw_start(self.np_random.random()), 0
        return self._observation(), {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        table = self._transitions
        outcome = self._table.draw_outcome(self._state, int(action), self.np_random.random())
        reward = table.reward[outcome].copy()
        if table.noise:
            reward += self.np_random.normal(0, table.noise, self.reward_dim)
        self._state, self._timestep = int(table.next_state[outcome]), self._timestep + 1
        return self._observation(), reward, bool(table.ends[outcome]) or self._timestep == self.horizon, False, {}

    def snapshot(self) -> tuple[int, int]:
        return self._state, self._timestep

    def restore(self, snapshot: tuple[int, int]) -> None:
        if snapshot[0] not in range(len(self._transitions.start)):
            raise InputError(f"{snapshot!r} is not a snapshot of this problem.")
        self._state, self._timestep = snapshot

    def _observation(self) -> Any:
        numbers = self._observations[self._state]
        return int(numbers[0]) if len(numbers) == 1 else numbers.copy()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_table": None}  # it holds addresses

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _table=Table.of(state["_transitions"]))


def register_problems() -> None:
    for name in PROBLEMS:
        # Gymnasium's passive checker insists on a scalar reward.
        gymnasium.register(
            f"esrlab/{name}-v0", f"{__name__}:ProblemEnv", kwargs={"problem": name}, disable_env_checker=True
        )
