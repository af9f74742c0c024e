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
from ...envs.gym.checks.audit import NotFollowed
from ...envs.solver.answer import WIDEST, Answer, status_of
from ...envs.solver.methods import answer
from ...envs.solver.model import Model
from ...envs.solver.values import load_values, values_of
from ...envs.solver.verification import verified_for_a_study
from ...envs.utility.criterion import Criterion
from ...trainers.loop import play
from ...trainers.run import Run
from .record import Levels

MAX_SEEDS = 10_000  # the random level, tuning and evaluation use seeds above any study's


class Oracle:
    """What the solver says of a study's problem. It is asked at most once, and only if it is needed."""

    def __init__(self, env: Environment, criterion: Criterion, episodes: int) -> None:
        """`episodes` are those of one agent, over all seeds."""
        self.env, self.criterion, self.episodes = env, criterion, episodes
        self.refusal: Unsolvable | None = None

    @cached_property
    def model(self) -> Model:
        return Model(self.env.source.transitions(), self.env.task, self.criterion)

    @cached_property
    def answer(self) -> Answer | None:
        try:
            found = verified_for_a_study(self.model, answer(self.env, self.model, quick=True))
        except Unsolvable as reason:
            self.refusal = reason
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
        """Failing the solver, an estimate of the random level."""
        found, env = self.answer, self.env
        bounds = list(found.bounds) if found and found.bounds else None
        if found and not found.is_too_wide and (found.exact or found.gap <= WIDEST * (found.optimum - found.random)):
            episodes = None if status_of(found.random_bounds) == "exact" else 0  # the solver's estimate takes none
            return Levels(found.optimum, found.random, episodes, bounds, found.exact, found.lowest, found.highest)
        steps = min(100_000 if env.source.is_compiled else 20_000, 10**8 // env.task.layout.size)
        utilities = utilities_of(env, steps, Effort(60 if env.source.is_compiled else 2, max(2, self.episodes // 10)))
        random = self.criterion.of(np.array(utilities))
        return Levels(random=random, random_episodes=len(utilities), bounds=bounds)

    def with_criterion(self) -> Environment:
        """The environment with its criterion, and the threshold that agents are to aim at."""
        criterion, threshold = self.criterion, self.criterion.threshold
        if criterion.is_risk and threshold is None:
            if self.levels.optimum is None or self.answer is None:
                raise InputError(
                    f"{criterion} needs a threshold, and the solver cannot supply it. "
                    f"{self.refusal or 'Its bounds are too far apart.'} Give one, as in --criterion "
                    f'"{replace(criterion, threshold=10)}". It should be the utility that a good policy falls short of '
                    f"in {100 * criterion.alpha:g}% of its episodes: run the study without --criterion, read that "
                    "from the best agent's histogram, and try a few values near it."
                )
            threshold = self.answer.threshold
        return replace(self.env, criterion=criterion, threshold=threshold) if criterion.is_risk else self.env


def utilities_of(env: Environment, steps: int, effort: Effort, agent: Blueprint | None = None) -> list[float]:
    """Of episodes, by default random ones, until that many steps have been taken. `effort` counts episodes."""
    run = Run(env, agent or blueprint("random", env), 1, 0, seed=MAX_SEEDS)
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
