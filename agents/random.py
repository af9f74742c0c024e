"""The baseline that every score is measured from."""

from typing import Any

from ..core.errors import InputError
from ..envs.dynamics.task import Situation
from .checks import require_observable
from .interface import Agent


class Random(Agent):
    """Acts uniformly and spends no budget."""

    continuous = True

    def act(self, situation: Situation) -> Any:
        if not isinstance(situation, Situation) or situation.done:
            raise InputError("act() takes a Situation that is not done, from task.start() or task.after().")
        if not situation.actions and (box := self.task.box):
            return box.at_shares(self.rng.random(len(box.low)))
        return situation.actions[int(self.rng.random() * len(situation.actions))]

    def observe(self, action: Any, situation: Situation) -> None:
        require_observable(action, situation, self.task)

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass
