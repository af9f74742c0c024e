"""Picks the method, and has the answer confirmed on the dynamics that agents meet."""

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from gymnasium.spaces import Discrete

from ...core.waiting import waiting
from ..dynamics.environment import Environment, Unsolvable
from ..dynamics.task import Task
from ..dynamics.transitions import Outcome, tabulate
from ..utility.criterion import MEAN
from ..utility.utility import Utility
from .answer import Answer, Space, TooLarge
from .bounded.refinement import Refinement
from .exact.graph import Graph
from .noise import solve_with_noise
from .optimum import answer_on
from .stage import Stage

SECONDS, BRIEF_SECONDS = 60.0, 6.0  # for bounds: in `solve`, and before a study
MAX_LINEAR_WORK = 1_000_000_000  # outcomes times horizon


def answer(env: Environment, stage: Stage, tolerance: float = 0.01, brief: bool = False) -> Answer:
    """Raises `Unsolvable` if the environment does not follow its table, or is too large."""
    _compile_the_usual_methods()
    with waiting("Solving") as say:
        found = answer_of(stage, tolerance, brief, say)
    if found.plan:
        with waiting(f"Testing the table of {env.name}"):
            env.source.confirm(env.task, stage.given, found.plan)
    return found


def answer_of(stage: Stage, tolerance: float, brief: bool = False, say: Callable[[str], object] = str) -> Answer:
    criterion = stage.criterion
    if stage.task.utility.is_linear and not criterion.is_risk:
        return _linear(stage)
    if stage.table.noise:
        if criterion.is_risk:
            raise Unsolvable(f"The best {criterion} cannot be computed where rewards are noisy.")
        return solve_with_noise(stage)
    seconds = BRIEF_SECONDS if brief else SECONDS
    refinement = functools.cache(lambda: Refinement(stage, seconds))

    def exactly(space: Space) -> Answer:
        found = answer_on(stage, space, seconds / 4, brief=brief)
        if np.ptp(found.bounds or 0) > tolerance * max(found.optimum - found.random, 0):
            raise TooLarge("it has too many thresholds to try")
        return found

    with suppress(TooLarge):
        return exactly(Graph(stage, 0.02))
    with suppress(TooLarge):
        grid = refinement().exact_grid(seconds / 4)
        if grid and np.abs(grid.extremes()).max() < 1e100:  # only the graph knows if an undefined utility can occur
            return exactly(grid)
    with suppress(TooLarge):
        return exactly(Graph(stage, (0.4 if brief else 1.0) / (10 if criterion.is_risk else 1)))
    found = refinement().run(tolerance, brief, say)
    if stage.task.utility.code or found.exact:
        return found
    note = "This is an estimate, as a Python utility cannot be bounded. Write it as an expression for proven bounds."
    return replace(found, bounds=None, lowest=None, highest=None, notes=(note,))


def _linear(stage: Stage) -> Answer:
    if (len(stage.owner) + 2000) * stage.horizon > MAX_LINEAR_WORK:
        raise TooLarge(f"outcomes times horizon is above {MAX_LINEAR_WORK:,}")
    plan, base = stage.neutral, stage.task.utility(np.zeros(len(stage.task.objectives)))
    best, uniform, least, most = base + plan.levels()[:, stage.roots]
    optimum, starts = float(stage.at_start(best)), len(stage.starts)
    found = Answer(
        optimum,
        float(stage.at_start(uniform)),
        functools.partial(plan.visits, stage.horizon),
        (optimum, optimum),
        mean=optimum,
        openings=[(value, value) for value in best[starts:].tolist()],
    )
    return (
        found if stage.table.noise else replace(found, lowest=float(least.min()), highest=float(most.max()), plan=plan)
    )


@functools.cache
def _compile_the_usual_methods() -> None:
    """On a one-step problem, so that a later run with the other kind of utility has nothing to compile."""
    table = tabulate({0: 1.0}, lambda state: [0], lambda state, action: [Outcome(1, 0, [0])])
    stage = Stage(table, Task(1, ("reward",), Discrete(1), 1, 1.0, Utility("reward", ["reward"], {})), MEAN)
    answer_on(stage, Graph(stage), 1.0)
