"""The levels that scores are measured between: the optimum, and the value of acting at random."""

from contextlib import closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from gymnasium.spaces import Discrete

from ...agents.registry import Blueprint, blueprint
from ...core.errors import InputError, warn
from ...core.seeding import borrowed_globals
from ...core.usercode import blamed
from ...core.waiting import Effort, waiting
from ...envs import Environment
from ...envs.dynamics.environment import Unsolvable
from ...envs.dynamics.world import Cautions
from ...envs.gym.checks.audit import NotFollowed
from ...envs.solver.answer import WIDEST, Answer, status_of
from ...envs.solver.methods import answer
from ...envs.solver.model import Model
from ...envs.solver.values import load_values, values_of
from ...envs.solver.verification import verified_for_a_study
from ...envs.suite import known
from ...envs.suite.source import SuiteSource
from ...envs.utility.criterion import Criterion
from ...trainers.budget import Budget
from ...trainers.loop import play
from ...trainers.run import Run
from .record import Levels

MAX_SEEDS = 10_000  # the random level, tuning and evaluation use seeds above any study's


class Oracle:
    """What the solver says of a study's problem. It is asked at most once, and only if it is needed."""

    def __init__(self, env: Environment, criterion: Criterion, episodes: int) -> None:
        """`episodes` are those of one agent, over all seeds."""
        self.env, self.criterion, self.episodes = env, criterion, episodes

    @cached_property
    def model(self) -> Model:
        return Model(self.env.source.transitions(), self.env.task, self.criterion)

    @cached_property
    def answer(self) -> Answer | None:
        try:
            found = verified_for_a_study(self.model, answer(self.env, self.model, quick=True))
        except Unsolvable as reason:
            if isinstance(reason, NotFollowed):
                warn(f"{reason} The study goes on without an optimum.")
            return None
        for caution in found.cautions:
            warn(caution)
        return found

    def resume_values(self, path: Path, stored_kind: str | None) -> str | None:
        """See that the file is still there, and give their kind. Work that was begun without values goes on without."""
        if not stored_kind:
            return None
        values = load_values(path)
        return values.kind if values else self.write_values(path)

    def write_values(self, path: Path) -> str | None:
        """Gives their kind, or None if the solver has none."""
        source, found = self.env.source, self.answer
        if self.criterion.is_risk or not (found or source.is_compiled):
            return None
        if not source.is_compiled and not isinstance(source.observation_space, Discrete):
            return None
        with waiting("Listing the solver's values"):
            values = values_of(self.model, None if self.levels.optimum is None else found)
        if values:
            values.save(path)
        return values and values.kind

    @cached_property
    def levels(self) -> Levels:
        """Failing the solver, an estimate of the random level, and the optimum if the problem knows its own."""
        found, env = self.answer, self.env
        bounds = list(found.bounds) if found and found.bounds else None
        if found and not found.is_too_wide and (found.exact or found.gap <= WIDEST * (found.optimum - found.random)):
            episodes = None if status_of(found.random_bounds) == "exact" else 0  # the solver's estimate takes none
            return Levels(found.optimum, found.random, episodes, bounds, found.exact, found.lowest, found.highest)
        steps = min(100_000 if env.source.is_compiled else 20_000, 10**8 // env.task.layout.size)
        is_suites = isinstance(env.source, SuiteSource)
        seconds = 60 if env.source.is_compiled or is_suites else 2  # ours always finish, so their estimate repeats
        utilities = utilities_of(env, steps, Effort(seconds, max(2, self.episodes // 10)))
        random = self.criterion.of(np.array(utilities))
        levels = Levels(random=random, random_episodes=len(utilities), bounds=bounds)
        if not (is_suites and (own := known(env, self.criterion))):
            return levels
        if own.accuracy:
            return replace(levels, optimum=own.optimum, accuracy=own.accuracy)
        return replace(levels, optimum=own.optimum, bounds=[own.optimum, own.optimum], exact=True)

    def optimum(self) -> float | None:
        """That of `levels`, without the random play where the problem knows its own."""
        own = known(self.env, self.criterion) if isinstance(self.env.source, SuiteSource) else None
        return own.optimum if own else self.levels.optimum

    def with_criterion(self, unaided: bool) -> Environment:
        """The environment with its criterion, and a threshold: the user's, else the solver's, else none."""
        criterion, threshold = self.criterion, self.criterion.threshold
        if not criterion.is_risk:
            return self.env
        if threshold is None and not unaided and self.levels.optimum is not None and self.answer:
            threshold = self.answer.threshold
        return self.env.for_study(criterion=criterion, threshold=threshold)


def check_given_optimum(given: float, levels: Levels) -> Cautions:
    """Holds the user's figure to what is known of the problem."""
    if levels.random is not None and given <= levels.random:
        raise InputError(
            f"--optimum {given:g} is not above the value of acting at random, about {levels.random:.4g}. Give the best "
            "value of the criterion, for this utility and horizon; higher is better."
        )
    low, high = levels.bounds or (levels.optimum, levels.optimum)
    if low is None or high is None:
        return {}
    slack = 0.005 * (given - (levels.random or 0))  # for a figure that was rounded
    slack += levels.accuracy or 0
    if low - slack <= given <= high + slack:
        return {}
    found = f"{low:.6g}" if low == high else f"between {low:.6g} and {high:.6g}"
    return {"given optimum": f"Scores use the given optimum, {given:g}, but the solver finds that it is {found}."}


def utilities_of(env: Environment, steps: int, effort: Effort, agent: Blueprint | None = None) -> list[float]:
    """Of episodes, by default random ones, until that many steps have been taken. `effort` counts episodes."""
    run = Run(env, agent or blueprint("random", env), Budget(1), 0, seed=MAX_SEEDS)
    utilities: list[float] = []
    with (
        waiting(f"Trying {agent.label}" if agent else "Playing at random") as say,
        borrowed_globals(0),
        blamed(f"Trying {env.name}"),
        closing(env.source.open_for_trial(run.task if agent else env.task, run.seed)) as world,
    ):
        player = run.new_agent()
        for number in effort.count(steps):
            say(f"episode {number + 1:,}")
            episode = play(player, world, number)
            utilities.append(episode.utility)
            if (steps := steps - episode.steps) <= 0:
                break
    return utilities
