"""Leads a model through our episodes: as `learn` plays them, or frozen, as `predict` does."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from ...envs.dynamics.cursor import Position
from ...envs.dynamics.task import Situation, Task
from . import building
from .bridge import Outcome
from .remarks import Findings
from .scaling import Standardised
from .view import Choices, Increments, PlainRewards


class Player:
    def __init__(self, task: Task, options: Mapping[str, Any], seed: int, total: int) -> None:
        building.require_fitting_actions(options["algorithm"], task)
        self._horizon, self._is_plain = task.horizon, options["plain"]
        self._takes_masks = options["algorithm"] == "MaskablePPO"
        self._observations, self._choices = building.observations_for(task, options), Choices(task)
        self._rewards = PlainRewards(task) if self._is_plain else Increments(task)
        self.trainee = building.new_trainee(options, self._observations, self._choices.space, seed, total)
        self.model = self.trainee.model
        self.findings = Findings()
        self.forget_episode()

    def __reduce__(self) -> NoReturn:
        raise TypeError("An sb3 agent cannot be pickled or copied. Give its state_dict() to a new one.")

    def forget_episode(self) -> None:
        self.acted_in: Situation | None = None  # by `learn`, which awaits the outcome
        self._arrived_in: Situation | None = None
        self._memory: Any = None  # of a recurrent policy

    def explore(self, situation: Situation) -> Any:
        """The action of `learn`. Call `learn_from` with where it leads."""
        goes_on = self._arrived_in is not None and situation is self._arrived_in
        observation = None if goes_on else self._to_act_on(situation)
        mask = self._choices.mask(situation) if self._takes_masks else None
        chosen = self.trainee.choose_next(mask) if goes_on else self.trainee.choose(observation, mask)
        self.acted_in, self._arrived_in, self._memory = situation, None, None
        action = self._choices.legal(chosen, situation)
        if situation.actions and action != int(chosen):
            self.findings.chose_illegally = True
        return action

    def learn_from(self, situation: Situation, position: Position | None) -> None:
        """With the timestep in view every end is final. Without it, a time limit is a truncation."""
        assert self.acted_in is not None
        truncated = False
        if situation.done and self._is_plain:
            truncated = situation.timestep >= self._horizon if position is None else not position.terminated
        observation, reward = self._observations(situation), self._rewards(self.acted_in, situation)
        if abs(reward) > self.findings.largest_reward:
            self.findings.largest_reward = abs(reward)
        self.trainee.tell(Outcome(reward, observation, situation.done and not truncated, truncated))
        self.acted_in, self._arrived_in = None, None if situation.done else situation

    def predict(self, situation: Situation) -> Any:
        observation = self._to_act_on(situation)
        if isinstance(self.model.env, Standardised):
            observation = self.model.env.normalize_obs(observation)
        masks = {"action_masks": self._choices.mask(situation)} if self._takes_masks else {}
        memory = self._memory if situation.timestep else None
        chosen, self._memory = self.model.predict(observation, memory, np.array([False]), deterministic=True, **masks)
        self.acted_in = self._arrived_in = None
        return self._choices.legal(chosen[0], situation)

    def _to_act_on(self, situation: Situation) -> Any:
        self._observations.position.read_to_act(situation)
        return self._observations(situation)
