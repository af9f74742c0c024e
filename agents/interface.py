"""What every agent implements, and the simulator that it is lent."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from ..core.errors import InputError
from ..core.options import Option, declared_options, resolve
from ..envs.dynamics.cursor import Cursor
from ..envs.dynamics.task import Situation, Task


class NeedsContinuousActions(InputError):
    """The agent cannot be made for a task whose actions are numbered."""


class Simulator(Protocol):
    """The only way to the dynamics. It works during one call of `plan`."""

    @property
    def executions_left(self) -> int: ...

    def restart(self) -> Situation:
        """Go back to the real present. This costs one of the `n_exec` executions."""

    def step(self, action: Any) -> Situation: ...

    @property
    def _cursor(self) -> Cursor:
        """The same simulator, with the same budget, for the built-in agents' compiled code."""


class Agent:
    """Subclass this and write `act`. Declare options as class attributes with `option`; they arrive as attributes."""

    needs_simulator: ClassVar[bool] = False  # if true, a budget of 0 is refused
    continuous: ClassVar[bool] = False  # if true, it takes a Box of actions as it is; otherwise it gets a grid
    factored: ClassVar[bool] = False  # if true, it takes joint actions of any number, and obeys `situation.mask`
    risk_aware: ClassVar[bool] = False  # if true, it pursues `task.criterion` itself, and is given no threshold
    takes_threshold: ClassVar[bool] = False  # if true, it is given a threshold's utility even so, where there is one

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        self.task = task
        self.rng = rng
        self.training = True  # false in evaluation and in use: then neither learn nor explore
        vars(self).update(resolve(type(self).__name__, declared_options(type(self)), options))

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        """Called before each real step, to spend the budget."""

    def act(self, situation: Situation) -> Any:
        """The real action: one of `situation.actions`, or if there are none an array in `task.action_space`."""
        raise NotImplementedError(f"{type(self).__name__} must define act(self, situation)")

    def observe(self, action: Any, situation: Situation) -> None:
        """The real outcome of that action."""

    def metrics(self) -> dict[str, float]:
        """The agent's own figures, for TensorBoard. It must not change what the agent does."""
        return {}

    def state_dict(self) -> dict[str, Any]:
        """All that was learnt, as numbers, text, arrays, tensors and containers of those. Called between episodes."""
        raise NotImplementedError

    def load_state_dict(self, state: dict[str, Any]) -> None:
        raise InputError(f"{type(self).__name__} has state_dict, so it must define load_state_dict(self, state) too.")

    # The rest is for the built-in agents. Their sentences follow the agent's label.

    @classmethod
    def _options_with(cls, given: Mapping[str, Any]) -> dict[str, Option]:
        """The options that depend on those given, beside or in place of the declared ones."""
        return {}

    @classmethod
    def _is_risk_aware(cls, options: Mapping[str, Any]) -> bool:
        return cls.risk_aware

    def _report_notes(self) -> list[str]:
        """How what it maximises differs from E[u(R)] by design."""
        return []

    def _input_notes(self) -> list[str]:
        """How it takes the observation, where the user may not expect that."""
        return []

    def _report_cautions(self) -> dict[str, str]:
        """By kind: why it may be maximising something else than the user expects."""
        return {}

    def _network_outputs(self, situations: Sequence[Situation]) -> dict[str, np.ndarray]:
        """Those of each of its networks, which show a change that its actions may not."""
        return {}
