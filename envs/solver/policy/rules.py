"""A policy as a decision list: in this state, at these timesteps, with these returns so far, take this action.

A situation is a point (timestep, accrued return along each axis). A rule fits if low <= point < below, and the first
rule that fits decides.
"""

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


class NoAction(InputError):
    """In some situation a policy has no rule, or one whose action is not legal."""


class Rule(NamedTuple):
    state: str
    low: tuple[float, ...]  # of the timestep, then of each axis
    below: tuple[float, ...]
    action: int
    remember: int = 0
    line: int = 0  # in its file


class _Lookup(NamedTuple):
    """The rules that can apply in each state of a table."""

    table: Transitions
    rules: np.ndarray  # their numbers, state after state
    first_rule: np.ndarray  # [states + 1]: where each state's begin
    timesteps: np.ndarray  # [2, rules]: the low and below of each
    legal_pairs: np.ndarray  # [choices]: state * n_actions + action, which rises


def state_name(task: Task, numbers: np.ndarray) -> str:
    """A table's name for it, or else the observation's numbers."""
    return task.state_names[int(numbers[0])] if task.state_names else " ".join(f"{n:.15g}" for n in numbers.tolist())


def action_name(task: Task, action: int) -> str:
    return task.action_names[action] if task.action_names else str(action)


class Policy:
    """`axes` are the expressions of the accrued return that rules look at. `source` names the policy in errors."""

    def __init__(self, task: Task, axes: Sequence[str], rules: Sequence[Rule], source: str = "The policy") -> None:
        self.task, self.axes, self.rules, self.source = task, list(axes), list(rules), source
        self._codes = [translate(axis, task.objectives) for axis in axes if axis != RECALL]
        self._low = np.array([rule.low for rule in rules], np.float64)  # [rules, 1 + axes]
        self._below = np.array([rule.below for rule in rules], np.float64)
        self._actions = np.array([rule.action for rule in rules])
        self._seen = np.zeros(task.layout.size)  # scratch, for an observation's numbers
        self._memory = 0
        self._lookup: _Lookup | None = None

    @cached_property
    def _wildcards(self) -> np.ndarray:
        """The numbers of the rules for any state. There are none if a state has that very name."""
        if ANY in self.task.state_names:
            return np.zeros(0, np.int64)
        return np.flatnonzero([rule.state == ANY for rule in self.rules])

    @cached_property
    def _by_state(self) -> dict[str, np.ndarray]:
        named: dict[str, list[int]] = {ANY: []}
        for number, rule in enumerate(self.rules):
            named.setdefault(rule.state, []).append(number)
        wildcards = self._wildcards.tolist()
        return {name: np.array(sorted({*numbers, *wildcards}), np.int64) for name, numbers in named.items()}

    def _of_state(self, name: str) -> np.ndarray:
        """The numbers of the rules that can apply in a state, in order."""
        return self._by_state.get(name, self._wildcards)

    def points(self, timestep: int, accrued: np.ndarray) -> np.ndarray:
        """From [situations, objectives] to [situations, 1 + axes]."""
        timesteps = np.full(len(accrued), float(timestep))
        return np.column_stack([timesteps, *(run(code, accrued) for code in self._codes)])

    def act(self, situation: Situation) -> int:
        """The number of the action; `task.action_names` has its name."""
        if not isinstance(situation, Situation) or situation.done:
            raise InputError("act() takes a Situation that is not done, from task.start() or task.after().")
        self.task.require_situation(situation)
        self.task.layout.writer(self._seen)(situation.observation)
        name = state_name(self.task, self._seen)
        point = self.points(situation.timestep, situation.accrued[None])
        if RECALL in self.axes:
            point = np.c_[point, self._memory if situation.timestep else 0]

        candidates = self._of_state(name)
        fits = ((self._low[candidates] <= point) & (point < self._below[candidates])).all(axis=1)
        if not fits.any():
            raise self._uncovered(name, point[0])
        rule = self.rules[candidates[fits.argmax()]]
        if rule.action not in situation.actions:
            raise self._illegal(rule, name, situation.actions)
        self._memory = rule.remember
        return rule.action

    def choices(self, table: Transitions, timestep: int, states: np.ndarray, accrued: np.ndarray) -> np.ndarray:
        """The table's choice in each of many situations, for a policy that recalls nothing."""
        lookup, points = self._lookup_for(table), self.points(timestep, accrued)
        applying = np.flatnonzero((lookup.timesteps[0] <= timestep) & (timestep < lookup.timesteps[1]))
        rules = first_fitting(
            low=self._low,
            below=self._below,
            candidates=lookup.rules[applying],
            first_candidate=np.searchsorted(applying, lookup.first_rule),
            groups=np.ascontiguousarray(states, np.int64),
            points=points,
        )
        if (rules < 0).any():
            row = np.argmax(rules < 0)
            raise self._uncovered(state_name(self.task, table.observation[states[row]]), points[row])

        pairs = states * self.task.n_actions + self._actions[rules]
        choices = np.minimum(np.searchsorted(lookup.legal_pairs, pairs), len(lookup.legal_pairs) - 1)
        is_illegal = lookup.legal_pairs[choices] != pairs
        if is_illegal.any():
            row = np.argmax(is_illegal)
            name = state_name(self.task, table.observation[states[row]])
            raise self._illegal(self.rules[rules[row]], name, table.legal(states[row]))
        return choices

    def _lookup_for(self, table: Transitions) -> _Lookup:
        if self._lookup is None or self._lookup.table is not table:
            by_state = [self._of_state(state_name(self.task, numbers)) for numbers in table.observation]
            rules = np.concatenate(by_state)
            state_of_choice = np.repeat(np.arange(len(table.start)), np.diff(table.first_choice))
            self._lookup = _Lookup(
                table,
                rules,
                first_rule=np.r_[0, np.cumsum([len(numbers) for numbers in by_state])],
                timesteps=np.array([self._low[rules, 0], self._below[rules, 0]]),
                legal_pairs=state_of_choice * self.task.n_actions + table.action,
            )
        return self._lookup

    def _uncovered(self, name: str, point: np.ndarray) -> InputError:
        if not len(self._of_state(name)):
            near = suggestion(name, list(self._by_state)[:2000]).replace("Did you mean", "Is it")
            return NoAction(f"{self.source} has no rule for the state '{name[:200]}'.{near}")
        accrued = "".join(f", with {axis} at {value:.10g}" for axis, value in zip(self.axes, point[1:]))
        return NoAction(f"{self.source} has no rule for the state '{name}' at timestep {point[0]:.0f}{accrued}.")

    def _illegal(self, rule: Rule, name: str, legal: Sequence[int]) -> InputError:
        return NoAction(
            f"{self.source}, line {rule.line}: the action '{action_name(self.task, rule.action)}' is not legal in the "
            f"state '{name}'. There it may be: {', '.join(action_name(self.task, action) for action in legal[:30])}."
        )

    def __repr__(self) -> str:
        return f"Policy({len(self.rules)} rules)"


def first_fitting(
    *,
    low: np.ndarray,
    below: np.ndarray,
    candidates: np.ndarray,
    first_candidate: np.ndarray,
    groups: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """[points]: the first box that holds each point, or -1. `low` and `below` are [boxes, dimensions].

    A point of group g is tried against the boxes `candidates[first_candidate[g] : first_candidate[g + 1]]`.
    """
    found = np.full(len(points), -1, np.int64)
    _find_boxes(low, below, candidates, first_candidate, groups, points, found)
    return found


@entry
def _find_boxes(
    low: np.ndarray,
    below: np.ndarray,
    candidates: np.ndarray,
    first_candidate: np.ndarray,
    groups: np.ndarray,
    points: np.ndarray,
    found: np.ndarray,
) -> None:
    n_dimensions = points.shape[1]
    for row, group in enumerate(groups):
        for box in candidates[first_candidate[group] : first_candidate[group + 1]]:
            i = 0
            while i < n_dimensions and low[box, i] <= points[row, i] < below[box, i]:
                i += 1
            if i == n_dimensions:
                found[row] = box
                break
