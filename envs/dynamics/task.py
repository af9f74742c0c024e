"""What an agent may know: the task, and the situation it is in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from ...core.errors import InputError, unknown
from ..utility.utility import Utility


class Situation(NamedTuple):
    """One moment of an episode, real or simulated. Its arrays are read-only."""

    observation: Any
    timestep: int
    accrued: np.ndarray  # the discounted return so far, one number per objective
    reward: np.ndarray  # the last reward; zeros at timestep 0
    actions: tuple[int, ...]  # the legal ones; none once done
    done: bool


@dataclass(frozen=True)
class Task:
    """The problem without its dynamics. Actions are numbered from 0."""

    n_actions: int
    objectives: tuple[str, ...]
    observation_space: Space[Any]
    horizon: int
    discount: float
    utility: Utility
    action_names: tuple[str, ...] = ()  # of a table or a built-in problem
    state_names: tuple[str, ...] = ()  # of a table: the name of each observation

    def start(self, observation: Any, actions: Iterable[int | str] | None = None) -> Situation:
        """The first situation of an episode that you run yourself. `actions` are the legal ones; by default all."""
        zeros = frozen(np.zeros(len(self.objectives)))
        return Situation(self._observation(observation), 0, zeros, zeros, self._actions(actions), False)

    def after(
        self,
        situation: Situation,
        observation: Any,
        reward: ArrayLike,
        done: bool = False,
        actions: Iterable[int | str] | None = None,
    ) -> Situation:
        """The situation that follows `situation` in an episode that you run yourself."""
        vector = np.array(reward, np.float64, ndmin=1)
        if vector.shape != situation.accrued.shape:
            raise InputError(f"A reward has one number for each of {self.objectives}; got {reward!r}.")
        accrued = frozen(situation.accrued + self.discount**situation.timestep * vector)
        done = bool(done) or situation.timestep + 1 >= self.horizon
        legal = () if done else self._actions(actions)
        return Situation(self._observation(observation), situation.timestep + 1, accrued, frozen(vector), legal, done)

    def _observation(self, observation: Any) -> Any:
        if isinstance(observation, str) and self.state_names:
            return _number("state", observation, self.state_names)
        return frozen(observation)

    def _actions(self, actions: Iterable[int | str] | None) -> tuple[int, ...]:
        if actions is None:
            return tuple(range(self.n_actions))
        legal = {_number("action", a, self.action_names) if isinstance(a, str) else int(a) for a in actions}
        if not legal or not legal <= set(range(self.n_actions)):
            raise InputError(f"The legal actions must be some of 0 to {self.n_actions - 1}; got {sorted(legal)}.")
        return tuple(sorted(legal))


def _number(kind: str, name: str, names: tuple[str, ...]) -> int:
    if name not in names:
        raise unknown(kind, name, names[:50])
    return names.index(name)


def frozen(value: Any) -> Any:
    """A copy with read-only arrays, so that an environment which reuses its buffers cannot change it."""
    if isinstance(value, np.ndarray | list):
        array = np.array(value)
        array.setflags(write=False)
        return array
    if isinstance(value, tuple):
        return tuple(map(frozen, value))
    if isinstance(value, int) or not isinstance(value, Mapping):
        return value
    return {key: frozen(item) for key, item in value.items()}
