"""Picks the method, and has the answer confirmed on the dynamics that agents meet.

The first of these that applies, and fits the limits, is used:

1. value iteration over states alone, for the mean of a linear utility;
2. quadrature, where rewards have normal noise;
3. a small graph of every return that can accrue;
4. a grid with one cell for each return, where rewards are whole multiples of a unit;
5. a large graph;
6. ever finer grids, which give bounds.
"""

import functools
from collections.abc import Callable
from contextlib import suppress

from gymnasium.spaces import Discrete

from ...core.waiting import waiting
from ..dynamics.environment import Environment
from ..dynamics.task import Task
from ..dynamics.transitions import Outcome, tabulate
from ..utility.criterion import MEAN
from ..utility.utility import Utility
from .answer import Answer, TooLarge
from .bounded.refinement import Refinement
from .exact.graph import Graph
from .exact.linear_utility import solve_linear
from .induction import StateSpace
from .model import Model
from .noise import solve_with_noise
from .optimum import answer_on
from .verification import verified

SECONDS = 60.0  # for bounds
QUICK_SECONDS = 6.0
SMALL_GRAPH, QUICK_GRAPH = 0.02, 0.4  # shares of the graph's limits


def answer(
    env: Environment,
    model: Model,
    tolerance: float = 0.01,
    quick: bool = False,
) -> Answer:
    """Raises `Unsolvable` if the environment does not follow its table, or is too large."""
    _compile_the_usual_methods()
    with waiting("Solving") as say:
        found = answer_of(model, tolerance, quick=quick, say=say)
    if found.plan:
        with waiting(f"Testing the table of {env.name}"):
            env.source.confirm(env.task, model.given, found.plan)
    return found


def answer_of(model: Model, tolerance: float, quick: bool = False, say: Callable[[str], object] = str) -> Answer:
    """The bounds should differ by at most `tolerance` times (optimum - random).

    A `quick` answer, as before a study, has lower limits and does not value the first actions.
    """
    if model.task.utility.is_linear and not model.criterion.is_risk:
        return solve_linear(model)
    if model.table.noise:
        return solve_with_noise(model)

    seconds = QUICK_SECONDS if quick else SECONDS
    refinement = functools.cache(lambda: Refinement(model, seconds))  # made late, as it may raise `TooLarge`

    def solve_exactly(space: StateSpace) -> Answer:
        found = answer_on(model, space, seconds / 4, quick=quick)
        if found.gap > tolerance * max(found.optimum - found.random, 0):
            raise TooLarge("it has too many thresholds to try")
        return found

    with suppress(TooLarge):
        return solve_exactly(Graph(model, SMALL_GRAPH))
    with suppress(TooLarge):
        if grid := refinement().exact_grid(seconds / 4):
            return solve_exactly(grid)
    with suppress(TooLarge):
        share = QUICK_GRAPH if quick else 1.0
        if model.criterion.is_risk:
            share /= 10  # it takes an induction for each threshold
        return solve_exactly(Graph(model, share))
    return refinement().run(tolerance, quick=quick, say=say)


@functools.cache
def _compile_the_usual_methods() -> None:
    """Solve and check a tiny problem, so that a later run with the other kind of utility has nothing to compile.

    Its best second action depends on the first reward, so its policy has rules to merge.
    """
    table = tabulate(
        {0: 1.0},
        lambda state: [0, 1],
        lambda state, action: [Outcome(0.5, 0, [action]), Outcome(0.5, 0, [action + 1])],
    )
    task = Task(2, ("reward",), Discrete(1), 2, 1.0, Utility("-abs(reward - 2)", ["reward"], {}))
    model = Model(table, task, MEAN)
    with suppress(TooLarge):
        verified(model, answer_on(model, Graph(model), seconds=1.0))
