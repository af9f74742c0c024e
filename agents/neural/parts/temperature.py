"""The weight of SAC's entropy bonus."""

import math
from typing import Any

FIRST, LEAST, MOST = 0.05, 1e-7, 10.0  # in deviations of the returns
PACE = 0.01  # the most that its log moves in one step
CEILING = 0.03  # in deviations of the latest returns
NARROWEST = -7.0  # the entropy for each axis, below which the ceiling gives way


class Temperature:
    """It moves to hold the policy's entropy at a target (Haarnoja et al., 2018), but stays below a ceiling.

    Exploring costs about half the temperature, for each axis and step. In a generous box the target's width is far too
    wide, so that cost is most of the returns' deviation. The ceiling then narrows the policy until it no longer is.
    """

    def __init__(self) -> None:
        self.value, self.ceiling = FIRST, math.inf

    def limit_by(self, latest_deviation: float) -> None:
        """Returns that are all alike say nothing of the cost."""
        self.ceiling = CEILING * latest_deviation or math.inf

    def adjust(self, entropy: float, target: float) -> None:
        """Both are for each axis."""
        if self.value > self.ceiling:
            target = min(target, NARROWEST)
        step = PACE * min(max(target - entropy, -1), 1)
        self.value = min(max(self.value * math.exp(step), LEAST), MOST)

    def state_dict(self) -> dict[str, Any]:
        return {"value": self.value, "ceiling": self.ceiling}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.value, self.ceiling = state["value"], state["ceiling"]
