"""What an agent may know: the task, and the situation it is in."""

import contextlib
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike

from ...core.errors import InputError, unknown, warn
from ...core.native.decimals import accrue_in_place, fill_with_powers
from ..utility.criterion import MEAN, Criterion
from ..utility.utility import Utility
from .actions import Actions
from .joint_masks import JointMask, Unnumbered, intersection, leaves_an_action
from .mask_forms import is_nested
from .observations import Layout, mask_paths
from .rewards import as_typed

_UNREAD = "The observation's action mask does not fit the actions, so it is not read. Pass actions= instead."


class StateNumber(int):
    """The position of a table's state in `Task.state_names`, as opposed to a name that happens to be a number."""

    __slots__ = ()


class Situation(NamedTuple):
    """One moment of an episode, real or simulated. Its arrays are read-only."""

    observation: Any
    timestep: int
    accrued: np.ndarray  # the discounted return so far, one number per objective
    reward: np.ndarray  # the last reward; zeros at timestep 0
    actions: tuple[int, ...]  # the legal ones; none once done, or if they are not numbered
    done: bool

    @property
    def mask(self) -> JointMask | None:
        """For a `factored` agent whose actions are not numbered. None if all are legal.

        It is a list with, for each axis, a flag for each value or None; or else one array of all the combinations.
        """
        return getattr(self.actions, "mask", None)


@dataclass(frozen=True)
class Task:
    """The problem without its dynamics. Actions are numbered from 0; if they are continuous, `n_actions` is 0."""

    n_actions: int
    objectives: tuple[str, ...]
    observation_space: Space[Any]
    horizon: int
    discount: float
    utility: Utility
    action_names: tuple[str, ...] = ()  # of a table or a built-in problem
    state_names: tuple[str, ...] = ()  # of a table: the name of each observation
    actions: Actions | None = None  # how they stand for a Gymnasium environment's own
    criterion: Criterion = MEAN  # what the study ranks by
    steps: int | None = None  # the run's budget of steps, real and simulated
    factored: bool = False  # whether actions that are not numbered come with `Situation.mask`, which must be obeyed
    legacy_inputs: bool = False  # whether `Features` encodes observations with no indicators, and any image as pixels

    @cached_property
    def action_space(self) -> Space[Any]:
        """The space that this agent acts in."""
        return self.actions.seen_as if self.actions else Discrete(self.n_actions)

    @property
    def box(self) -> Actions | None:
        """The actions, if they are continuous."""
        return None if self.n_actions else self.actions

    @property
    def choices(self) -> tuple[int, ...]:
        """How many values each part of the action has, but for the amounts in a box."""
        if self.box:
            return self.box.choices
        return self.actions.sizes if self.actions else (self.n_actions,)

    @property
    def n_flags(self) -> int:
        """The length of a mask as learners store it."""
        return self.n_actions or (sum(self.choices) if self.factored else 0)

    def env_action(self, action: Any, mask: Any = None) -> Any:
        """What the environment's own `step` takes for an agent's action.

        An agent with continuous actions that is not `factored` has not seen the `mask`, so give it here.
        """
        is_number = np.ndim(action) == 0 and np.asarray(action).dtype.kind in "biuf"
        if self.n_actions and not (is_number and 0 <= action < self.n_actions):
            raise InputError(f"An action is a whole number from 0 to {self.n_actions - 1}; got {action!r}.")
        if self.box and type(action) is not int and np.size(action) == self.box.low.size:
            action = np.where(self.box.whole, np.rint(np.ravel(action)), np.ravel(action))  # as in play
        if mask is None or not self.box:
            return self.actions.own(action) if self.actions else action
        legal = _joint_mask(self.box, [mask])
        if self.factored and self.box.checked(action, legal) is None:
            raise InputError(
                f"The action {action!r} is not legal under this mask. Show the agent the mask before it acts: "
                "task.start(observation, mask), and task.after(..., actions=mask)."
            )
        return self.box.own(action, legal)

    def require_situation(self, situation: Any) -> None:
        """Users may make their own, and compiled code would take its timestep and its return on trust."""
        fits = isinstance(situation, Situation) and np.shape(situation.accrued) == (len(self.objectives),)
        if not (fits and isinstance(situation.timestep, Integral) and int(situation.timestep) >= 0):
            raise InputError(f"Give a Situation of this task, from task.start() or task.after(); got {situation!r}.")

    @cached_property
    def weights(self) -> np.ndarray:
        """The discount to the power of each timestep."""
        powers = np.empty(self.horizon + 1)
        fill_with_powers(float(self.discount), powers)
        return powers

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.observation_space)

    @cached_property
    def _mask_paths(self) -> list[tuple[Any, ...]]:
        return mask_paths(self.observation_space)

    @cached_property
    def has_numbered_states(self) -> bool:
        """Whether a plain number could be mistaken for the name of another state."""
        return any(name.lstrip("-").isdecimal() and name != str(row) for row, name in enumerate(self.state_names))

    def start(self, observation: Any, actions: Iterable[int | str] | None = None) -> Situation:
        """The first situation of an episode that you run yourself.

        `actions` lists the legal ones, or is a mask. By default it is the observation's `action_mask`, or else all.
        """
        zeros = frozen(np.zeros(len(self.objectives)))
        return Situation(self._observation(observation), 0, zeros, zeros, self._actions(actions, observation), False)

    def after(
        self,
        situation: Situation,
        observation: Any,
        reward: ArrayLike,
        done: bool = False,
        actions: Iterable[int | str] | None = None,
    ) -> Situation:
        """The situation that follows `situation` in an episode that you run yourself."""
        self.require_situation(situation)
        vector, accrued, timestep = self._reward(reward), np.array(situation.accrued, np.float64), situation.timestep
        accrue_in_place(accrued, self.weights[timestep] if timestep < self.horizon else self.discount**timestep, vector)
        done = bool(done) or timestep + 1 >= self.horizon
        seen = None if done and observation is None else self._observation(observation)
        legal = () if done else self._actions(actions, observation)
        return Situation(seen, timestep + 1, frozen(accrued), frozen(vector), legal, done)

    def _reward(self, reward: Any) -> np.ndarray:
        with contextlib.suppress(TypeError, ValueError):
            if len(vector := as_typed(reward)) == len(self.objectives) and np.isfinite(vector).all():
                return vector
        raise InputError(f"A reward has one finite number for each of {self.objectives}; got {reward!r}.")

    def _observation(self, observation: Any) -> Any:
        if self.has_numbered_states and isinstance(observation, Real) and not isinstance(observation, StateNumber):
            observation = f"{observation:.15g}"
        if isinstance(observation, str) and self.state_names:
            return StateNumber(_number("state", observation, self.state_names))
        if misfit := self.layout.misfit(observation, quantities_too=False):
            is_whole_result = isinstance(observation, tuple) and observation and isinstance(observation[-1], dict)
            hint = " Pass the observation alone, not all that reset() or step() gave." if is_whole_result else ""
            raise InputError(self.layout.describe(observation, misfit) + hint)
        return frozen(observation)

    def _actions(self, actions: Iterable[Any] | None, observation: Any) -> tuple[int, ...]:
        if self.box:
            return self._unnumbered(self.box, actions, observation)
        if actions is None:
            if not (masks := self._masks_in(observation)):
                return tuple(range(self.n_actions))
            actions = np.all([self._flags(mask) for mask in masks], axis=0)
        elif self.actions and self._is_mask_of_parts(actions):
            if (flags := self.actions.allowed(actions)) is None:
                raise InputError(f"A mask must fit {self.actions.space}; got {actions!r}.")
            actions = flags != 0
        given = list(actions)
        if _is_mask(given, self.n_actions):
            if len(given) != self.n_actions:
                raise InputError(f"A mask needs one entry for each of the {self.n_actions} actions; got {actions!r}.")
            given = np.flatnonzero(given).tolist()
        elif set(map(str, given)) <= set(self.action_names):
            self._warn_of_numbered_actions(given)
        legal = {_number("action", a, self.action_names) if isinstance(a, str) else a for a in given}
        if not legal or not all(action in range(self.n_actions) for action in legal):
            names = " For their names, use text." if self.action_names else ""
            raise InputError(f"The legal actions must be some of 0 to {self.n_actions - 1}; got {actions!r}.{names}")
        return tuple(sorted(map(int, legal)))

    def _masks_in(self, observation: Any) -> list[Any]:
        if not self._mask_paths and isinstance(observation, Mapping) and "action_mask" in observation:
            return [observation["action_mask"]]
        return [reduce(operator.getitem, path, observation) for path in self._mask_paths]

    def _unnumbered(self, box: Actions, mask: Any, observation: Any) -> tuple[int, ...]:
        is_given = mask is not None and not (isinstance(mask, tuple) and not mask)
        if not self.factored:
            if self._mask_paths or is_given:
                warn("An agent with continuous actions is shown no mask. Pass it to task.env_action(action, mask).")
            return ()
        if isinstance(mask, Unnumbered):  # another situation's
            return mask
        masks = [mask] if is_given else self._masks_in(observation)
        if not is_given and any(box.joint_mask(each) is None for each in masks):
            warn(_UNREAD)
            masks = [each for each in masks if box.joint_mask(each) is not None]
        return Unnumbered.masked_by(_joint_mask(box, masks)) if masks else ()

    def _flags(self, mask: Any) -> np.ndarray:
        """Of a mask in the observation."""
        flags = self.actions.allowed(mask) if self.actions else np.asarray(mask)
        if flags is None or flags.shape != (self.n_actions,):
            warn(_UNREAD)
            return np.ones(self.n_actions, bool)
        return flags != 0

    def _is_mask_of_parts(self, given: Any) -> bool:
        """Whether it is nested; or, for actions with several axes, an array of the types that masks have."""
        if isinstance(given, np.ndarray):
            assert self.actions is not None
            is_typed = given.ndim > 1 or given.dtype in (np.int8, np.bool_)
            return is_typed and len(self.actions.sizes) > 1 and self.actions.allowed(given) is not None
        return is_nested(given)

    def _warn_of_numbered_actions(self, given: list[Any]) -> None:
        numbers = {action for action in given if not isinstance(action, str)}
        if numbers != {self.action_names.index(str(number)) for number in numbers}:
            warn(
                "Numbers in actions= are positions in task.action_names. To mean the table's names, pass them as text."
            )


def _joint_mask(box: Actions, masks: list[Any]) -> JointMask:
    """What all of them allow."""
    read = [legal for legal in map(box.joint_mask, masks) if legal is not None]
    if len(read) < len(masks) or not leaves_an_action(legal := reduce(intersection, read)):
        raise InputError(f"A mask must fit {box.space}, and leave a legal action; got {', '.join(map(repr, masks))}.")
    return legal


def _is_mask(given: list[Any], n_actions: int) -> bool:
    """Truth values, or a 0 or 1 for each action in a form that no list of actions has."""
    if given and all(isinstance(entry, bool | np.bool_) for entry in given):
        return True
    if len(given) != n_actions or not all(not isinstance(entry, str) and entry in (0, 1) for entry in given):
        return False
    return len(set(given)) < n_actions or isinstance(given[0], np.int8 | np.uint8 | np.floating)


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
        return getattr(type(value), "_make", tuple)(map(frozen, value))
    if isinstance(value, int) or not isinstance(value, Mapping):
        return value
    return {key: frozen(item) for key, item in value.items()}
