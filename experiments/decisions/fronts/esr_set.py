"""The ESR set: the deterministic policies whose distribution of returns no other's stochastically dominates.

`undominated.py` finds them as trees of continuations. Here each is followed forwards, and written as rules. A policy
recalls its past only if two histories with the same state and return call for different actions.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....core.errors import InputError
from ....core.native.decimals import accrue_rows
from ....envs.dynamics.task import Task
from ....envs.dynamics.transitions import Transitions
from ....envs.solver.induction import Decisions
from ....envs.solver.policy.merging import merged
from ....envs.solver.policy.rules import RECALL
from ....envs.utility.axes import weighted_sum
from .front import Choice, Front
from .undominated import ENDED, MAX_SECONDS, Continuation, UndominatedSets

Return = tuple[float, ...]


class _Position(NamedTuple):
    """All that settles the rest of an episode."""

    state: int
    accrued: Return
    continuation: int  # within the state's set


class _Visit(NamedTuple):
    position: _Position
    previous: _Position | None  # a timestep earlier


def esr_set(table: Transitions, task: Task, say: Callable[[str], object] = str) -> Front:
    if table.noise:
        raise InputError(
            "The ESR set cannot be listed where rewards are noisy. Name a family of utilities, with --vary."
        )
    sets = UndominatedSets(table, task, say)
    sets.seconds = -4 * MAX_SECONDS  # more time, for writing the policies out
    choices = [_followed(sets, root) for root in sets.from_start]
    return Front(sorted(choices, key=lambda choice: (-choice.mean).tolist()))


def _followed(sets: UndominatedSets, root: Continuation) -> Choice:
    task, table = sets.task, sets.table
    visits = {
        _Visit(_Position(start.state, start.reward, successor), previous=None): probability
        for (start, probability), successor in zip(sets.starts.items(), root.successors)
    }
    choices: list[dict[_Visit, int]] = []  # by timestep
    action_probabilities = np.zeros((task.horizon, task.n_actions))
    final_returns = defaultdict[Return, float](float)
    for t in range(task.horizon):
        choices.append({})
        next_visits = defaultdict[_Visit, float](float)
        for visit, probability in visits.items():
            here = visit.position
            continuation = sets.sets[t, here.state][here.continuation]
            choices[t][visit] = continuation.choice
            action_probabilities[t, table.action[continuation.choice]] += probability
            steps = sets.steps(t, continuation.choice)
            for (step, step_probability), successor in zip(steps.items(), continuation.successors):
                accrued = _accrued(here.accrued, task.weights[t], step.reward)
                if step.state == ENDED:
                    final_returns[accrued] += probability * step_probability
                else:
                    reached = _Visit(_Position(step.state, accrued, successor), previous=here)
                    next_visits[reached] += probability * step_probability
        visits = next_visits
        if not visits:
            break

    axes = [weighted_sum(axis, task.objectives) for axis in np.eye(len(task.objectives))]
    policy = merged(task, table, [*axes, RECALL], _decisions(choices, len(table.action)))
    returns, probabilities = sets.merged_atoms(np.array(list(final_returns)), np.array(list(final_returns.values())))
    return Choice(policy, returns, probabilities, action_probabilities)


def _accrued(before: Return, discount: float, reward: Return) -> Return:
    after = np.array([before])
    accrue_rows(after, discount, np.array([reward]))
    return tuple(after[0].tolist())


def _needs_recall(choices: dict[_Visit, int]) -> bool:
    distinct = {(visit.position.state, visit.position.accrued, choice) for visit, choice in choices.items()}
    return len({(state, accrued) for state, accrued, _ in distinct}) < len(distinct)


def _decisions(choices: list[dict[_Visit, int]], n_choices: int) -> Iterator[Decisions]:
    """The last axis is what is recalled: the number of the previous position, or 0 if the policy needs none."""
    recalls = any(map(_needs_recall, choices))
    previous_numbers: dict[_Position | None, int] = {None: 0}
    for now in choices:
        numbers: dict[_Position | None, int] = {}
        states, points, coded_choices = [], [], []
        for (position, previous), choice in now.items():
            number = numbers.setdefault(position, len(numbers) if recalls else 0)
            states.append(position.state)
            points.append([*position.accrued, previous_numbers[previous]])
            coded_choices.append(choice + n_choices * number)
        corners = np.array(points, np.float64)
        yield Decisions(np.array(states), low=corners, high=corners, choices=np.array(coded_choices))
        previous_numbers = numbers
