"""The episode in which a run's steps or seconds run out is played to its end, with no executions and no learning."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..agents.checks import legal_action
from ..agents.interface import Agent, Simulator
from ..agents.random import Random
from ..core.errors import BudgetExceeded
from ..envs.dynamics.cursor import Cursor
from ..envs.dynamics.task import Situation


class PlayOut:
    """Stands between the loop and the agent for one episode.

    An agent that counts on its executions may fail when they stop. The rest of that one episode is then random.
    """

    def __init__(self, agent: Agent, cursor: Cursor, has_run_out: Callable[[], bool], episode: int) -> None:
        self.agent, self.cursor, self.has_run_out, self.episode = agent, cursor, has_run_out, episode
        self.is_over = False  # the budget

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        self._check_budget()
        try:
            self.agent.plan(situation, simulator)
        except BudgetExceeded:
            if not self.has_run_out():
                raise
        except Exception as error:
            self._give_up(error)
        self._check_budget()

    def act(self, situation: Situation) -> Any:
        agent = self.agent
        try:
            action = agent.act(situation)
            if self.is_over:
                action = legal_action(action, situation, agent.task, f"{type(agent).__name__}.act() returned")
        except Exception as error:
            self._give_up(error)
            action = self.agent.act(situation)
        return action

    def observe(self, action: Any, situation: Situation) -> None:
        try:
            self.agent.observe(action, situation)
        except Exception as error:
            if not self.is_over:
                raise
            self._give_up(error)

    def _check_budget(self) -> None:
        if not self.is_over and self.has_run_out():
            self.is_over, self.agent.training = True, False

    def _give_up(self, error: Exception) -> None:
        simulates = self.agent.needs_simulator or self.cursor.executions > 0
        if not (simulates and self.has_run_out()):
            raise error
        self.is_over, self.agent = True, Random(self.agent.task, np.random.default_rng(self.episode))
