"""How much the luck of an evaluation's episodes moves a score."""

import math
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from ...agents.interface import Agent
from ...agents.registry import blueprint
from ...core.seeding import borrowed_globals
from ...core.waiting import waiting
from ...envs import Environment, suite
from ...envs.dynamics.task import Situation
from ...envs.utility.criterion import MEAN, Criterion
from ...trainers.loop import play
from ...trainers.saving import new_agent
from ..studies.levels import MAX_SEEDS

STEPS = 60_000  # for each policy that is tried


def standard_error(criterion: Criterion, samples: Sequence[np.ndarray]) -> float:
    """Of the mean over seeds of each sample's value, with the seeds' policies taken as fixed."""
    variances = [np.var(criterion.pseudo_values(sample)) / len(sample) for sample in samples]
    return math.sqrt(sum(variances)) / len(samples)


def episode_noise(env: Environment, criterion: Criterion, steps: int = STEPS) -> float:
    """A score from n episodes has this standard error over the root of n.

    It is that of the noisiest of three policies: the best, the risk-neutral and the random one.
    """
    known = suite.known(env, criterion)
    assert known is not None
    players = [_Follower(env, aim) for aim in dict.fromkeys([criterion, MEAN])]
    with waiting(f"Sizing the evaluation of {env.name}"):
        random = new_agent(blueprint("random", env), env.task, MAX_SEEDS)
        samples = [_utilities(env, player, steps) for player in [*players, random]]
    return max(float(np.std(criterion.pseudo_values(sample))) for sample in samples) / (known.optimum - known.floor)


class _Follower(Agent):
    def __init__(self, env: Environment, aim: Criterion) -> None:
        super().__init__(env.task, np.random.default_rng(0))
        self.policy = suite.reference(env, aim)

    def act(self, situation: Situation) -> object:
        assert self.policy is not None
        return self.policy(situation)


def _utilities(env: Environment, player: Agent, steps: int) -> np.ndarray:
    utilities: list[float] = []
    with borrowed_globals(0), closing(env.open(MAX_SEEDS, 0)) as world:
        while steps > 0:
            episode = play(player, world, len(utilities))
            utilities.append(episode.utility)
            steps -= episode.steps
    return np.array(utilities)
