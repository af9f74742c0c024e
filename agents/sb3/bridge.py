"""The environment that `learn` steps. Each step hands the action to our loop, and waits there for the outcome."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from greenlet import getcurrent
from gymnasium import Space
from stable_baselines3.common.vec_env import VecEnv


class Outcome(NamedTuple):
    """Of one step. Observations are batches of one."""

    reward: float
    observation: Any
    terminated: bool
    truncated: bool
    next_start: Any = None  # the first observation of the next episode, once this one has ended
    mask: np.ndarray | None = None  # of the next action


class Bridge(VecEnv):
    """One environment, which `learn` must step from a greenlet."""

    def __init__(self, observation_space: Space[Any], action_space: Space[Any]) -> None:
        super().__init__(1, observation_space, action_space)
        self.observation: Any = None
        self.mask: np.ndarray | None = None
        self.outcomes: list[Outcome] = []  # of the rollout under way
        self.before_rollout: Callable[[], None] = lambda: None

    def reset(self) -> Any:
        """Only our loop begins episodes, and `learn` resets only where one has just begun."""
        return self.observation

    def step_async(self, actions: np.ndarray) -> None:
        self._action = actions[0]

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        outcome: Outcome = getcurrent().parent.switch(self._action)
        self.outcomes.append(outcome)
        self.observation, self.mask = outcome.observation, outcome.mask
        info: dict[str, Any] = {"TimeLimit.truncated": outcome.truncated}
        if done := outcome.terminated or outcome.truncated:
            last, self.observation = outcome.observation, outcome.next_start
            info["terminal_observation"] = {key: last[key][0] for key in last} if isinstance(last, dict) else last[0]
        return self.observation, np.array([outcome.reward], np.float32), np.array([done]), [info]

    def action_masks(self) -> np.ndarray | None:
        return self.mask

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        return [getattr(self, method_name)(*args, **keywords)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [None if attr_name == "render_mode" else getattr(self, attr_name)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False]

    def close(self) -> None:
        pass
