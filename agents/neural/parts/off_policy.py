"""What `qr-dqn`, `deep-dmcts` and `esr-sac` share: how often they learn from replay, and in what units."""

import math

from .experience import Replay
from .learner import Learner

MOST_UPDATES = 8  # before one real step, however many steps the executions took


class OffPolicyLearner(Learner):
    experience: Replay
    steps_seen: int  # of the replay's, when it last looked
    steps_unused: int  # too few for a gradient step

    def _updates_due(self, train_every: int, *, is_limited: bool) -> int:
        """The gradient steps that the steps since the last call have earned; if `is_limited`, up to MOST_UPDATES."""
        new = self.experience.steps - self.steps_seen if self._has_budget else 1
        self.steps_unused += min(new, MOST_UPDATES * train_every) if is_limited else new
        self.steps_seen = self.experience.steps
        updates, self.steps_unused = divmod(self.steps_unused, train_every)
        return updates

    def _scale_of_returns(self) -> float:
        """Their deviation; or, until they have varied, their size."""
        returns = self.experience.returns
        return returns.std if returns.std < math.inf else abs(returns.mean) or 1.0
