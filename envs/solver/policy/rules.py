"""A policy as rules: in this state, at these timesteps, with these returns so far, take this action."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....core.errors import InputError, suggestion
from ....core.native.compiled import entry
from ...dynamics.task import Situation, Task
from ...dynamics.transitions import Transitions
from ...utility.expression import translate
from ...utility.program import run

ANY = "*"  # as a state
RECALL = "(recall)"  # as a last axis: what the last step's rule said to remember, for a policy that needs the history


class Rule(NamedTuple):
    state: str
    low: tuple[float, ...]  # of the timestep, then of each axis
    below: tuple[float, ...]
    action: int
    remember: int = 0
    line: int = 0  # in its file


def state_name(task: Task, numbers: np.ndarray) -> str:
    """A table's name for it, or else the observation's numbers."""
    return task.state_names[int(numbers[0])] if task.state_names else " ".join(f"{n:.15g}" for n in numbers.tolist())


def action_name(task: Task, action: int) -> str:
    return task.action_names[action] if task.action_names else str(action)


class Policy:
    """The first rule that fits decides. `axes` are the expressions of the accrued return that rules look at."""

    def __init__(self, task: Task, axes: Sequence[str], rules: Sequence[Rule], source: str = "The policy") -> None:
        self.task, self.axes, self.rules, self.source = task, list(axes), list(rules), source
        self._codes = [translate(axis, task.objectives) for axis in axes if axis != RECALL]
        self._low, self._below = (np.array([rule[end] for rule in rules], np.float64) for end in (1, 2))
        self._actions = np.array([rule.action for rule in rules])
        self._seen, self._memory = np.zeros(task.layout.size), 0

    @cached_property
    def _by_state(self) -> dict[str, np.ndarray]:
        found: dict[str, list[int]] = {ANY: []}
        for number, rule in enumerate(self.rules):
            found.setdefault(rule.state, []).append(number)
        general = [] if ANY in self.task.state_names else found[ANY]
        return {name: np.array(sorted({*own, *general}), np.int64) for name, own in found.items()}

    def _of_state(self, name: str) -> np.ndarray:
        return self._by_state.get(name, self._by_state[ANY][: 0 if ANY in self.task.state_names else None])

    def points(self, timestep: int, accrued: np.ndarray) -> np.ndarray:
        return np.column_stack([np.full(len(accrued), float(timestep)), *(run(code, accrued) for code in self._codes)])

    def act(self, situation: Situation) -> int:
        """The number of the action; `task.action_names` has its name."""
        if not isinstance(situation, Situation) or situation.done:
            raise InputError("act() takes a Situation that is not done, from task.start() or task.after().")
        self.task.layout.writer(self._seen)(situation.observation)
        name, point = state_name(self.task, self._seen), self.points(situation.timestep, situation.accrued[None])
        if RECALL in self.axes:
            point = np.c_[point, self._memory if situation.timestep else 0]
        own = self._of_state(name)
        fitting = own[((self._low[own] <= point) & (point < self._below[own])).all(axis=1)]
        if not len(fitting):
            raise self._uncovered(name, point[0])
        if (rule := self.rules[fitting[0]]).action not in situation.actions:
            raise self._illegal(rule, name, situation.actions)
        self._memory = rule.remember
        return rule.action

    def choices(self, table: Transitions, timestep: int, states: np.ndarray, accrued: np.ndarray) -> np.ndarray:
        """For many situations of a table at once, if it recalls nothing."""
        points, (present, slots) = self.points(timestep, accrued), np.unique(states, return_inverse=True)
        names = [state_name(self.task, table.observation[state]) for state in present]
        now = (self._low[:, 0] <= timestep) & (timestep < self._below[:, 0])
        lists = [own[now[own]] for own in map(self._of_state, names)]
        firsts, found = np.r_[0, np.cumsum([len(own) for own in lists])], np.empty(len(states), np.int64)
        first_fitting(self._low, self._below, np.concatenate(lists), firsts, slots, points, found)
        for row in np.flatnonzero(found < 0)[:1]:
            raise self._uncovered(names[slots[row]], points[row])
        keys = np.repeat(np.arange(len(table.start)), np.diff(table.first_choice)) * self.task.n_actions + table.action
        wanted = states * self.task.n_actions + self._actions[found]
        choices = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        for row in np.flatnonzero(keys[choices] != wanted)[:1]:
            raise self._illegal(self.rules[found[row]], names[slots[row]], table.legal(states[row]))
        return choices

    def _uncovered(self, name: str, point: np.ndarray) -> InputError:
        if not len(self._of_state(name)):
            near = suggestion(name, list(self._by_state)[:2000]).replace("Did you mean", "Is it")
            return InputError(f"{self.source} has no rule for the state '{name[:200]}'.{near}")
        accrued = "".join(f", with {axis} at {value:.10g}" for axis, value in zip(self.axes, point[1:]))
        return InputError(f"{self.source} has no rule for the state '{name}' at timestep {point[0]:.0f}{accrued}.")

    def _illegal(self, rule: Rule, name: str, legal: Sequence[int]) -> InputError:
        return InputError(
            f"{self.source}, line {rule.line}: the action '{action_name(self.task, rule.action)}' is not legal in the "
            f"state '{name}'. There it may be: {', '.join(action_name(self.task, action) for action in legal[:30])}."
        )

    def __repr__(self) -> str:
        return f"Policy({len(self.rules)} rules)"


@entry
def first_fitting(
    low: np.ndarray,
    below: np.ndarray,
    lists: np.ndarray,
    firsts: np.ndarray,
    slots: np.ndarray,
    points: np.ndarray,
    found: np.ndarray,
) -> None:
    """For each point, the first box that holds it among those of its list, or -1."""
    for row, slot in enumerate(slots):
        found[row] = -1
        for box in lists[firsts[slot] : firsts[slot + 1]]:
            axis = 0
            while axis < points.shape[1] and low[box, axis] <= points[row, axis] < below[box, axis]:
                axis += 1
            if axis == points.shape[1]:
                found[row] = box
                break
