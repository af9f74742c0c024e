"""One run's live copy of an environment: the real episode, and the simulation beside it."""

import functools
from typing import Any

import numpy as np

from .compiled import bound
from .cursor import Cursor, Position, Walker, begin_episode, take_real_step
from .seeding import Purpose, stream_key
from .streams import Stream
from .structs import breathe
from .task import Situation, Task, frozen
from .transitions import Table, Transitions

_read_only = functools.lru_cache(4096)(np.frombuffer)  # most returns and rewards recur


class World:
    def __init__(self, task: Task, seed: int, n_exec: int) -> None:
        self.task = task
        self.real, self.simulated = (
            Walker(
                at=Position(task), horizon=task.horizon, discount=task.discount, key=stream_key(seed, use), rng=Stream()
            )
            for use in (Purpose.REAL, Purpose.SIMULATOR)
        )
        self.cursor = Cursor(
            present=self.real.at,
            now=self.simulated.at,
            real=self.real,
            simulated=self.simulated,
            utility=task.utility.program,
            n_exec=n_exec,
            breathe=breathe,
        )
        self._begin, self._move = (bound(step, self.cursor, numbers=1) for step in (begin_episode, take_real_step))

    def reset(self, episode: int) -> Situation:
        """Begin a real episode. Its luck depends on the seed and `episode` alone."""
        self._begin(episode)
        return self.situation(self.real)

    def step(self, action: int) -> Situation:
        self._move(action)
        return self.situation(self.real)

    def situation(self, walker: Walker) -> Situation:
        at = walker.at
        observation, actions = self.view(walker)
        accrued, reward = _read_only(at.accrued.tobytes()), _read_only(at.reward.tobytes())
        return tuple.__new__(
            Situation, (observation, at.timestep, accrued, reward, () if at.done else actions, at.done)
        )

    def view(self, walker: Walker) -> tuple[Any, tuple[int, ...]]:
        """The observation and the legal actions where the walker is."""
        raise NotImplementedError

    def close(self) -> None:
        """Release what the environment holds."""


class TableWorld(World):
    def __init__(self, task: Task, seed: int, n_exec: int, transitions: Transitions) -> None:
        super().__init__(task, seed, n_exec)
        self.real.table = self.simulated.table = Table.of(transitions)
        self._view_of = functools.cache(functools.partial(view_of_state, transitions))

    def view(self, walker: Walker) -> tuple[Any, tuple[int, ...]]:
        return self._view_of(walker.state)


def view_of_state(transitions: Transitions, state: int) -> tuple[Any, tuple[int, ...]]:
    numbers = transitions.observation[state].astype(np.int64)
    return int(numbers[0]) if len(numbers) == 1 else frozen(numbers), transitions.legal(state)
