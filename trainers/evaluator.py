"""Frozen evaluation: a copy of the agent plays fresh episodes, outside the budget, and training notices nothing."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ..agents.interface import Agent
from ..agents.registry import Blueprint
from ..core.seeding import Purpose, borrowed_globals, stream_key
from ..envs import Environment
from ..envs.dynamics.task import Task
from ..envs.dynamics.world import Cautions, World
from .adjusted import Adjuster
from .budget import Budget
from .evaluations import Evaluation, wanted_episodes
from .frozen import Frozen, frozen_copy
from .loop import Episode, play
from .saving import new_agent

FRESH = 2 * 10**9  # added to a run's seed: luck that no training, tuning or `evaluate` meets
APART = 10**7  # episode numbers that are set aside for each evaluation before the last
SHORTER, FEWEST = 10, 20  # those evaluations are this many times shorter, down to this many episodes
# By default an evaluation ends early once it has taken these steps for each episode that it was to have.
REAL_STEPS, SIMULATED_STEPS, COMPILED_STEPS = 100, 1000, 20_000
NEVER_FEWER = 10  # episodes in the last evaluation, however long they are. The others have a third of it


@dataclass
class Evaluator:
    env: Environment
    blueprint: Blueprint
    budget: Budget
    n_exec: int
    seed: int
    values: Path | None  # the solver's, by which luck is taken out
    cautions: Cautions  # the run's, which it adds to

    def evaluate(self, trainee: Agent, number: int) -> Evaluation:
        """`number` counts from 1 to the budget's `evaluations`. With the seed, it settles the episodes' luck."""
        is_last, seed = number == self.budget.evaluations, FRESH + self.seed
        first = 0 if is_last else number * APART
        key = stream_key(seed, Purpose.AGENT) // 2 + first
        with (
            borrowed_globals(stream_key(seed, Purpose.GLOBALS) // 2 + first),
            closing(self.env.open(seed, self.n_exec, trainee.task)) as world,
            frozen_copy(trainee, self._new_agent, key, self.n_exec) as frozen,
        ):
            adjuster = Adjuster(self.env, world, self.values) if self.values else None
            played = self._play(frozen, world, first, is_last)
            self.cautions |= world.cautions | self._caution_of_sharing(frozen)
        rows = np.array([(position, *episode.row()) for position, episode in enumerate(played)])
        return Evaluation(rows, adjuster.adjust([episode.utility for episode in played]) if adjuster else None)

    def _new_agent(self, task: Task) -> Agent:
        """As the run made it, so whatever it draws at its making is the same."""
        with borrowed_globals(stream_key(self.seed, Purpose.GLOBALS)):
            return new_agent(self.blueprint, task, self.seed)

    def _play(self, frozen: Frozen, world: World, first: int, is_last: bool) -> list[Episode]:
        """The first episode shows most of what playing changes. If the rest show more, they are played again."""
        size, trail = Size.of(self.env, self.budget, is_last), world.cursor.trail
        opening = play(frozen.for_episode(0), world, first)
        frozen.has_drifted()
        trail_size = trail.size
        while True:
            played, real, simulated = [opening], opening.steps, opening.simulated_steps
            while not size.is_reached(len(played), real, simulated):
                played.append(play(frozen.for_episode(len(played)), world, first + len(played)))
                real, simulated = real + played[-1].steps, simulated + played[-1].simulated_steps
            if not frozen.has_drifted():
                return played
            trail.size = trail_size

    def _caution_of_sharing(self, frozen: Frozen) -> Cautions:
        label = self.blueprint.label
        if not frozen.shared:
            return {}
        return {
            f"sharing of {label}": f"{label} holds what cannot be copied ({', '.join(frozen.shared)}), so its frozen "
            "evaluations shared that with its training, and may have changed it. With state_dict() and "
            "load_state_dict() they would use a new agent."
        }


@dataclass(frozen=True)
class Size:
    """An evaluation has `episodes`; or, from `fewest` on, as many as take these steps."""

    episodes: int
    fewest: int
    real_steps: int
    simulated_steps: int

    @classmethod
    def of(cls, env: Environment, budget: Budget, is_last: bool) -> Self:
        episodes = budget.eval_episodes or wanted_episodes(env.criterion)
        if not is_last:
            episodes = max(episodes // SHORTER, min(episodes, FEWEST))
        if budget.eval_episodes:
            return cls(episodes, episodes, 0, 0)
        simulated = COMPILED_STEPS if env.source.is_compiled else SIMULATED_STEPS
        fewest = NEVER_FEWER if is_last else NEVER_FEWER // 3
        return cls(episodes, fewest, REAL_STEPS * episodes, simulated * episodes)

    def is_reached(self, episodes: int, real_steps: int, simulated_steps: int) -> bool:
        is_long = real_steps >= self.real_steps or simulated_steps >= self.simulated_steps
        return episodes >= (self.fewest if is_long else self.episodes)
