"""`solve`: picks the method, and has the answer confirmed on the dynamics that agents meet."""

import functools
from dataclasses import dataclass

from gymnasium.spaces import Discrete

from ..dynamics.environment import Environment
from ..dynamics.task import Task
from ..dynamics.transitions import Outcome, tabulate
from ..utility.utility import Utility
from .answer import Answer
from .graph import solve_on_graph
from .linear import solve_linear
from .noise import solve_with_noise


@dataclass(frozen=True)
class Solution:
    optimum: float  # the highest expected utility of any policy
    random: float  # that of choosing uniformly among the legal actions


def solve(env: Environment) -> Solution:
    """Raises `InputError` if the environment publishes no table, does not follow it, or is too large."""
    found = answer(env)
    return Solution(found.optimum, found.random)


def answer(env: Environment) -> Answer:
    table, task = env.source.transitions(), env.task
    _compile_both_methods()
    method = solve_linear if task.utility.is_linear else solve_with_noise if table.noise else solve_on_graph
    found = method(table, task)
    if found.plan:
        env.source.confirm(task, table, found.plan)
    return found


@functools.cache
def _compile_both_methods() -> None:
    """On a one-step problem, so that a later run with the other kind of utility has nothing to compile."""
    table = tabulate({0: 1.0}, lambda state: [0], lambda state, action: [Outcome(1, 0, [0])])
    task = Task(1, ("reward",), Discrete(1), 1, 1.0, Utility("reward", ["reward"], {}))
    solve_linear(table, task)
    solve_on_graph(table, task)
