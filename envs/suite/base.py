"""A built-in problem that has no table: a Gymnasium environment that can work out its own optimum."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import gymnasium

from ...core.errors import InputError, require_count
from ...core.options import Option, declared_options, resolve
from ..dynamics.task import Situation
from ..utility.criterion import Criterion

Policy = Callable[[Situation], Any]  # it may keep memory, which it clears at timestep 0


@dataclass(frozen=True)
class Known:
    """Values of a criterion. No agent is shown them."""

    optimum: float
    floor: float  # under a risk criterion, the value of the policy with the best mean; otherwise of naive play
    accuracy: float  # a bound on the error of both, or an estimate of it; 0 if they are exact but for rounding
    threshold: float | None = None  # the best one, of a risk criterion


class SuiteEnv(gymnasium.Env[Any, Any]):
    """A subclass declares its constants with `option`, and sets its spaces in `prepare`.

    Its `step` ends an episode with `terminated` after `self.horizon` steps, as the horizon is part of the problem. All
    its luck comes from `self.np_random`. With one objective, its reward is a plain number.
    """

    name: ClassVar[str]
    objectives: ClassVar[tuple[str, ...]]
    utility: ClassVar[str]
    utilities: ClassVar[Mapping[str, str]] = {}
    horizon: int  # the class's is the default
    n_exec: ClassVar[int] = 2  # the default budget
    hidden_state: ClassVar[str] = ""  # what a copy holds that the observation does not show

    timestep: int

    def __init__(self, horizon: int | None = None, render_mode: None = None, **options: Any) -> None:
        self.options = resolve(self.name, self.declared(), options)
        vars(self).update(self.options)
        self.horizon = type(self).horizon if horizon is None else require_count("horizon", horizon)
        self.prepare()

    @classmethod
    def declared(cls) -> dict[str, Option]:
        """Gymnasium's own annotations cannot be evaluated, so the options' types are read class by class."""
        kinds = {name: kind for base in reversed(cls.__mro__) for name, kind in inspect.get_annotations(base).items()}
        options = declared_options(cls)
        return {name: replace(option, kind=kinds[name]) for name, option in options.items() if option.help}

    def prepare(self) -> None:
        """Check the options against each other, and set the spaces and whatever else depends on them."""

    def snapshot(self) -> Any:
        """All that a step can change, as a number or a tuple of numbers."""
        raise NotImplementedError

    def restore(self, snapshot: Any) -> None:
        raise NotImplementedError

    def known(self, criterion: Criterion, horizon: int) -> Known | None:
        """For its own utility, with no discount. None for a criterion that it cannot solve."""
        raise NotImplementedError

    def reference(self, criterion: Criterion, horizon: int) -> Policy:
        """A policy that reaches the optimum, for a criterion whose optimum is known."""
        raise NotImplementedError

    def require(self, condition: bool, message: str) -> None:
        if not condition:
            raise InputError(f"{self.name}: {message}.")
