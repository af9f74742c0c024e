"""An agent's decisions in play, against which its file is checked."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ....envs.dynamics.task import Situation
from ...checks import legal_action
from ..parts.learner import Learner
from .policy import ExportedPolicy
from .signature import Arrays

DETOURS = 0.2  # the share of steps at which a random action is taken, to meet more situations


class Decision(NamedTuple):
    situation: Situation
    row: np.ndarray  # the flat observation, the timestep and the accrued return
    further_inputs: Arrays  # those that the situation does not hold
    action: np.ndarray  # the axes of the environment's own


def decisions_in_play(
    agent: Learner, policy: ExportedPolicy, play: Callable[[Any, int], object], count: int
) -> list[Decision]:
    """`play` takes an agent and an episode's number. The policy is fitted to what was observed."""
    recorder = _Recorder(agent, policy, count)
    with suppress(_Enough):
        for episode in itertools.count():
            play(recorder, episode)
    decisions = recorder.decisions
    policy.fit([decision.situation for decision in decisions], np.array([decision.row for decision in decisions]))
    return decisions


class _Enough(Exception):
    """It ends an episode, which may be very long."""


class _Recorder:
    """Stands between the loop and the agent. It keeps each decision, and now and then takes another action."""

    def __init__(self, agent: Learner, policy: ExportedPolicy, count: int) -> None:
        self.agent, self.policy, self.count = agent, policy, count
        self.plan, self.observe = agent.plan, agent.observe
        self.decisions: list[Decision] = []
        self.rng = np.random.default_rng(0)

    def act(self, situation: Situation) -> Any:
        if len(self.decisions) == self.count:
            raise _Enough
        further_inputs = self.policy.head.next_draws(self.agent.policy)
        action = legal_action(self.agent.act(situation), situation, self.agent.task, "act() returned")
        vector = self.policy.own_actions.actions.vector_of(self.agent.task.env_action(action))
        self.decisions.append(Decision(situation, self.agent.features.row(situation), further_inputs, vector))
        return self.random_action(situation) if self.rng.random() < DETOURS else action

    def random_action(self, situation: Situation) -> Any:
        box = self.agent.task.box
        if not box:
            return self.rng.choice(situation.actions)
        legal = box.own(box.at_shares(self.rng.random(len(box.low))), situation.mask)
        return box.nearest(box.vector_of(legal))
