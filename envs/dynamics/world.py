"""One run's live copy of an environment: the real episode, and the simulation beside it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.native.compiled import bound
from ...core.native.structs import weakly
from . import cursor as moves
from .cursor import Cursor, Walker
from .task import Situation, StateNumber, Task, frozen
from .transitions import Table, Transitions

Cautions = dict[str, str]  # why figures may mislead: one sentence or a few for each kind of cause
HIDDEN_STATE = "hidden state"  # the kind that rules a winner out
_read_only = functools.lru_cache(4096)(np.frombuffer)  # most returns and rewards recur


class World:
    def __init__(self, task: Task, seed: int, n_exec: int) -> None:
        self.task = task
        self.cautions: Cautions = {}  # what it noticed while it ran
        self.cursor = Cursor(task, seed, n_exec)
        self.real, self.simulated = self.cursor.real, self.cursor.simulated
        self._begin = bound(moves.begin_episode, self.cursor, numbers=1)
        self._move = bound(moves.take_real_step, self.cursor, numbers=1)
        self._restart = bound(moves.begin_execution, self.cursor)
        self._simulate = bound(moves.take_simulated_step, self.cursor, numbers=1)
        self.utility = bound(moves.accrued_utility, self.cursor)  # of the real episode so far
        self._present, self._now = self.viewer(self.real), self.viewer(self.simulated)

    def reset(self, episode: int) -> Situation:
        """Begin a real episode. Its luck depends on the seed and `episode` alone."""
        return self._present(self._begin(episode))

    def step(self, action: Any) -> Situation:
        return self._present(self._move(action))

    def restart(self) -> Situation:
        return self._now(self._restart())

    def simulate(self, action: Any) -> Situation:
        return self._now(self._simulate(action))

    def viewer(self, walker: Walker) -> Callable[[int], Situation]:
        """A function from the walker's present signature to its situation."""
        situation = weakly(self.situation)
        return lambda signature: situation(walker)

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

    def review(self) -> None:
        """After a run's last episode, add any cautions that only its end can show."""

    def close(self) -> None:
        """Release what the environment holds."""


class TableWorld(World):
    def __init__(self, task: Task, seed: int, n_exec: int, transitions: Transitions) -> None:
        super().__init__(task, seed, n_exec)
        self.real.table = self.simulated.table = Table.of(transitions)
        numbering = StateNumber if task.has_numbered_states else int
        self._view_of = functools.cache(functools.partial(view_of_state, transitions, numbering=numbering))

    def viewer(self, walker: Walker) -> Callable[[int], Situation]:
        return functools.lru_cache(8192)(super().viewer(walker))  # situations recur, and are immutable

    def view(self, walker: Walker) -> tuple[Any, tuple[int, ...]]:
        return self._view_of(walker.state)


def view_of_state(transitions: Transitions, state: int, numbering: type[int] = int) -> tuple[Any, tuple[int, ...]]:
    numbers = transitions.observation[state].astype(np.int64)
    return numbering(numbers[0]) if len(numbers) == 1 else frozen(numbers), transitions.legal(state)
