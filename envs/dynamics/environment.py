"""An environment, ready to run: its task, and the source of its dynamics."""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from gymnasium import Space

from ...core.errors import InputError, tolerating
from ...core.seeding import borrowed_globals
from ...core.usercode import blamed
from ...core.waiting import Effort
from ..utility.criterion import MEAN, Criterion
from ..utility.utility import UtilityLike
from . import statement
from .actions import MAX_ACTIONS, Actions
from .task import Task
from .transitions import Plan, Transitions
from .world import Cautions, TableWorld, World


class Unsolvable(InputError):
    """The solver cannot handle this environment."""


class Source:
    """Where dynamics come from. This base serves those that are a table; the Gymnasium adapter overrides it."""

    objectives: tuple[str, ...]
    n_actions: int
    observation_space: Space[Any]
    horizon: int | None = None
    time_limit: int | None = None  # steps after which it stops itself, whatever the horizon
    n_exec = 2
    is_compiled = True
    utility: UtilityLike | None = None
    utilities: Mapping[str, UtilityLike] = {}
    action_names: tuple[str, ...] = ()
    state_names: tuple[str, ...] = ()
    options: Mapping[str, Any] = {}
    own_actions: Actions | None = None
    notes: Sequence[str] = ()  # how it was read or is simulated, where the user may not expect that

    def description(self) -> list[str]:
        """What was read, for `check`."""
        return []

    def transitions(self) -> Transitions:
        raise NotImplementedError

    def with_horizon(self, horizon: int | None) -> "Source":
        """For episodes of that length. Most dynamics do not depend on it."""
        return self

    def open(self, task: Task, seed: int, n_exec: int) -> World:
        return TableWorld(task, seed, n_exec, self.transitions())

    def open_for_trial(self, task: Task, seed: int, n_exec: int = 0) -> World:
        """For work before a study, which may get an instance that other such work has used."""
        return self.open(task, seed, n_exec)

    def fingerprint(self, task: Task) -> str:
        """Changes when the dynamics do."""
        return self.transitions().fingerprint()

    def agent_defaults(self, task: Task) -> dict[str, dict[str, Any]]:
        """The paper's per-problem settings, by the name of a built-in agent. Users' subclasses of it inherit them."""
        return {}

    def verify(self, task: Task, simulates: bool, effort: Effort) -> Cautions:
        """Raise if a study cannot run on these dynamics, and say why one that can may mislead."""
        return {}

    def cautions(self, task: Task) -> Cautions:
        """About the problem as it is stated, whatever is then done with it."""
        cautions = statement.rate_as_discount(task)
        if self.utility != task.utility.text:  # or the problem's author chose it
            cautions |= statement.maximised_cost(task, partial(self.typical_rewards, task))
        return cautions

    def typical_rewards(self, task: Task) -> np.ndarray:
        """[rows, objectives]: those of a table's outcomes, or else of some random steps."""
        if self.is_compiled:
            return self.transitions().reward
        with borrowed_globals(0), blamed("Trying the environment"), closing(self.open_for_trial(task, 0)) as world:
            return statement.sampled_rewards(world)

    def as_first_read(self) -> "Source":
        """Within `tolerating`: the source as the last release would have read it, where this one was read otherwise."""
        return self

    def earlier_misreading(self, task: Task) -> str | None:
        """What the last release got wrong about this problem, if anything, to follow "an earlier release, which"."""
        return None

    def has_said(self, warning: str) -> bool:
        """Whether the environment gave this warning while it was tried."""
        return False

    def confirm(self, task: Task, table: Transitions, plan: Plan) -> None:
        """Raise `Unsolvable` unless agents meet the dynamics of `table`, in which `plan` is the best policy."""


@dataclass(frozen=True)
class Environment:
    """What `make` returns. It holds no episode, so any number of runs can share it."""

    name: str
    task: Task
    source: Source
    reference: str | None  # names it again from any folder; None for an object made in Python
    bins: int | None = None  # points along each axis of the grid, if the actions are continuous
    criterion: Criterion = MEAN  # of a study
    threshold: float | None = None  # of a risk criterion
    # None, unless it serves work that an earlier release began: then, what new work would have been refused for.
    objections: list[str] | None = field(default=None, compare=False)
    steps: int | None = None  # a run's budget, which agents are told

    @property
    def begun_earlier(self) -> bool:
        return self.objections is not None

    def tolerance(self) -> AbstractContextManager[object]:
        """In which all work with it is done, in any process: stored work goes on as it was begun."""
        return tolerating(self.objections) if self.begun_earlier else nullcontext()

    @property
    def n_exec(self) -> int:
        """The default budget."""
        return self.source.n_exec

    @cached_property
    def fingerprint(self) -> str:
        with self.tolerance():
            return self.source.fingerprint(self.task)

    def for_study(self, **settings: Any) -> "Environment":
        """With a study's `criterion`, `threshold` or `steps`. The dynamics keep the fingerprint that was taken."""
        if all(getattr(self, name) == value for name, value in settings.items()):
            return self
        changed = replace(self, **settings)
        if "fingerprint" in vars(self):
            vars(changed)["fingerprint"] = self.fingerprint
        return changed

    @cached_property
    def aimed(self) -> Task:
        """The agents' task. Where a risk criterion has a threshold, its utility is that of the threshold."""
        task = replace(self.task, legacy_inputs=True) if self.begun_earlier else self.task
        if not self.criterion.is_risk and self.steps is None:
            return task
        utility = self.criterion.utility_at(task.utility, self.threshold)
        return replace(task, utility=utility, criterion=self.criterion.without_threshold(), steps=self.steps)

    @cached_property
    def without_threshold(self) -> "Environment":
        """As an agent meets it that pursues the criterion itself."""
        return replace(self, threshold=None)

    @cached_property
    def factored(self) -> Task:
        """The task of an agent that has a head for each part of the action, and so can obey a mask for each."""
        box = self.task.box
        return replace(self.aimed, factored=True) if box and box.choices else self.aimed

    @cached_property
    def grid(self) -> Task:
        """The task of an agent that needs numbered actions."""
        if not self.task.box:
            return self.aimed
        if not self.task.box.ordered.any():
            raise InputError(
                f"The actions {self.task.box.space} have {math.prod(self.task.choices):,} combinations, past the limit "
                f"of {MAX_ACTIONS:,}. Use agents that choose part by part: esr-ppo, capped-ppo, cvar-pg, and your own "
                "with `factored = True`. Or choose the parts over several steps."
            )
        actions = Actions(self.task.box.space, self.bins)
        if actions.count > MAX_ACTIONS:
            fewer = "Lower --bins, or use" if Actions(actions.space, 2).count <= MAX_ACTIONS else "Use"
            raise InputError(
                f"A grid of {self.bins:,} points along each axis of {actions.space} has {actions.count:,} actions, "
                f"past the limit of {MAX_ACTIONS:,}. {fewer} agents that need no grid: esr-ppo, nlu-mcts, dmcts, "
                "random, and your own with `continuous = True`."
            )
        return replace(self.aimed, n_actions=actions.count, actions=actions)

    def checked(self, simulates: bool, effort: Effort) -> Cautions:
        """Raise if a study cannot run. The cautions are of the problem as stated, and of its dynamics."""
        with self.tolerance():
            of_dynamics = self.source.verify(self.task, simulates, effort)
            return self.source.cautions(self.task) | of_dynamics

    def open(self, seed: int, n_exec: int, task: Task | None = None) -> World:
        """`task` is the agent's, if it is not the environment's own."""
        world = self.source.open(task or self.task, seed, n_exec)
        if self.threshold is not None:  # episodes are recorded with the user's own utility
            world.utility = partial(self.task.utility.program.evaluate, world.real.at.accrued)
        return world
