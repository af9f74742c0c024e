"""The levels that scores are measured between: the optimum, and the utility of acting at random."""

from contextlib import closing
from typing import Any

import numpy as np

from ...agents.registry import blueprint
from ...core.errors import warn
from ...core.seeding import borrowed_globals
from ...core.usercode import blamed
from ...core.waiting import Effort, waiting
from ...envs import Environment
from ...envs.dynamics.environment import Unsolvable
from ...envs.gym.checks.audit import NotFollowed
from ...envs.solver.methods import answer
from ...envs.utility.criterion import MEAN
from ...trainers.loop import play
from ...trainers.run import Run

MAX_SEEDS = 10_000  # the random level, tuning and evaluation use seeds above any study's


def levels_of(env: Environment, episodes: int) -> dict[str, Any]:
    """Failing the solver, an estimate of the second. `episodes` are those of one agent, over all seeds."""
    try:
        found = answer(env, MEAN, brief=True)[1]
    except Unsolvable as reason:
        if isinstance(reason, NotFollowed):
            warn(f"{reason} The study goes on without an optimum.")
        steps = min(100_000 if env.source.is_compiled else 20_000, 10**8 // env.task.layout.size)
        utilities = random_utilities(env, steps, Effort(60 if env.source.is_compiled else 2, max(2, episodes // 10)))
        return {"optimum": None, "random": float(np.mean(utilities)), "random_episodes": len(utilities)}
    extremes = {"lowest": found.lowest, "highest": found.highest}
    return {"optimum": found.optimum, "random": found.random, "random_episodes": None, **extremes}


def random_utilities(env: Environment, steps: int, effort: Effort) -> list[float]:
    """The utilities of uniformly random episodes, until that many steps have been taken. `effort` counts episodes."""
    run = Run(env, blueprint("random", env), 1, 0, seed=MAX_SEEDS)
    utilities: list[float] = []
    with (
        waiting("Playing at random") as say,
        borrowed_globals(0),
        blamed(f"Trying {env.name}"),
        closing(env.source.open_for_trial(env.task, run.seed)) as world,
    ):
        agent = run.new_agent()
        for number in effort.count(steps):
            say(f"episode {number + 1:,}")
            episode = play(agent, world, number)
            utilities.append(episode.utility)
            if (steps := steps - episode.steps) <= 0:
                break
    return utilities
