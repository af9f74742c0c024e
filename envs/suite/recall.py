"""A test of memory, after bsuite's memory length (Osband et al., 2020)."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from ...core.options import option
from ..dynamics.task import Situation
from ..utility.criterion import Criterion
from .base import Known, Policy, SuiteEnv


class Recall(SuiteEnv):
    """A cue is shown at the first step only. The last action pays 1 if it repeats the cue."""

    name = "recall"
    objectives = ("recalled",)
    utility = "recalled"
    horizon = 7
    n_exec = 0
    hidden_state = "the cue"

    cues: int = option(3, "How many cues there are. Action 0 stands for cue 1, and so on.", least=2, most=1000)
    noise: float = option(1.0, "Half the width of the uniform noise that is shown beside the cue.", above=0, most=1000)

    def prepare(self) -> None:
        self.action_space = Discrete(self.cues)
        self.observation_space = Box(np.array([0, -self.noise]), np.array([self.cues, self.noise]), dtype=np.float64)
        self.restore((1, 0))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        self.restore((1 + int(self.np_random.integers(self.cues)), 0))
        return self._observation(self.cue), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.timestep += 1
        is_last = self.timestep >= self.horizon
        return self._observation(0), float(is_last and action + 1 == self.cue), is_last, False, {}

    def _observation(self, cue: int) -> np.ndarray:
        return np.array([cue, self.noise * (2 * self.np_random.random() - 1)])

    def snapshot(self) -> tuple[int, int]:
        return self.cue, self.timestep

    def restore(self, snapshot: tuple[int, int]) -> None:
        self.cue, self.timestep = snapshot

    def known(self, criterion: Criterion, horizon: int) -> Known:
        """Repeating the cue always pays, so it is the best policy for every criterion. A guess is right by chance."""
        paid = 1.0
        if criterion.is_risk:
            return Known(paid, floor=paid, accuracy=0.0, threshold=paid)
        return Known(paid, floor=paid / self.cues, accuracy=0.0)

    def reference(self, criterion: Criterion, horizon: int) -> Policy:
        cue = 0

        def act(situation: Situation) -> int:
            nonlocal cue
            if situation.timestep == 0:
                cue = round(situation.observation[0])
            return cue - 1

        return act
