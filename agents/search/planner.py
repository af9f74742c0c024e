"""What the planners share: their common options, their warnings, and the hand-over between plan and act."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.errors import InputError, warn
from ...core.native.compiled import inline_kernel, kernel
from ...core.native.streams import mix, mix_vector
from ...core.native.structs import Callback, Struct, call, struct, weakly
from ...core.options import option
from ...envs.dynamics.cursor import Cursor, Position
from ...envs.dynamics.task import Situation, Task
from ..checks import OBSERVED, cursor_of, legal_action, require_observable
from ..interface import Agent, Simulator

_FULL, _NO_REPEATS = range(2)


@inline_kernel
def state_key(at: Position, resolution: float) -> int:
    """A hash of the observation and the legal actions."""
    key = mix_vector(0, at.observation, resolution)
    if at.n_legal < len(at.actions):
        for i in range(at.n_legal):
            key = mix(key, at.actions[i])
    return key


@struct
class Watch(Struct):
    """Keeps a planner to its memory limit, and notices when outcomes never repeat. It says each once."""

    limit: int  # bytes
    full: bool
    outcomes: int  # of a chance node that already had one
    repeats: int
    starts: int
    repeated_starts: int
    warn: Callback

    @inline_kernel
    def weigh(self, used_bytes: int) -> None:
        if used_bytes >= self.limit and not self.full:
            self.full = True
            call(self.warn, _FULL)

    @inline_kernel
    def saw_outcome(self, repeated: bool) -> None:
        self.outcomes += 1
        self.repeats += repeated
        if self.outcomes == 300 and self.repeats < 3:
            call(self.warn, _NO_REPEATS)

    @kernel
    def saw_start(self, repeated: bool) -> None:
        self.starts += 1
        self.repeated_starts += repeated
        if self.starts == 100 and self.repeated_starts == 0:
            call(self.warn, _NO_REPEATS)


class Planner(Agent):
    resolution: float | None = option(
        None, "Round observations and rewards to multiples of this when telling outcomes apart.", above=0
    )
    memory_mb: float = option(1000.0, "Stop adding nodes at this many megabytes.", above=0, most=16_000)

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.watch = Watch(limit=int(self.memory_mb * 1e6), warn=weakly(self._warn))
        self._position = Position(task)
        self._planned: object = object()  # the situation that `_choice` is for
        self._present: Situation | None = None  # where it last planned or acted
        self._cursor: Cursor | None = None
        self._was_training = True  # when `_search` was made
        self._choice = 0

    def searcher(self, cursor: Cursor) -> Callable[[], int]:
        """A function that spends this cursor's budget, and gives the best action at its present."""
        raise NotImplementedError

    def recall(self, at: Position) -> int:
        """The best action by what is already known."""
        raise NotImplementedError

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        try:
            is_known = simulator._cursor is self._cursor and self.training is self._was_training
        except AttributeError:
            is_known = False
        if not is_known:
            self._cursor, self._was_training = cursor_of(simulator, self.task), self.training
            self._search = self.searcher(self._cursor)
        self._choice = self._search()
        self._planned = self._present = situation

    def act(self, situation: Situation) -> Any:
        if situation is self._planned:
            return self._choice
        choice = self.recall(self._position.read_to_act(situation))
        self._present = situation
        return choice

    def _observed(self, action: Any, situation: Situation) -> Any:
        """The action that `observe` was given, checked. A trained planner may be told of any action of the task."""
        require_observable(action, situation, self.task)
        return legal_action(action, self._present if self.training else None, self.task, OBSERVED)

    def _task_state(self) -> dict[str, Any]:
        return {"n_actions": self.task.n_actions}

    def _without_task(self, state: dict[str, Any]) -> dict[str, Any]:
        """Saved nodes hold actions, so a state must be of a task with as many."""
        own = self.task.n_actions
        if state.get("n_actions", own) != own:
            raise InputError(f"This state is of another task, with {state['n_actions']} actions and not {own}.")
        return {name: value for name, value in state.items() if name != "n_actions"}

    def _warn(self, about: int) -> None:
        if about == _FULL:
            warn(f"The search reached memory_mb={self.memory_mb:g} and adds no more nodes. Raise it to let it grow.")
        else:
            warn(
                "Observations or rewards almost never repeat, so the search cannot build on what it has seen. "
                + ("Use a larger resolution." if self.resolution else "Bin them with an option such as resolution=0.1.")
            )
