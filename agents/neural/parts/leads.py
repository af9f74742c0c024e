"""What `esr-sac`'s values mean at a threshold b: bootstrapped/payoff.py, for whole batches of arrays."""

from typing import Any

import numpy as np

from ....envs.utility.utility import Utility
from .bootstrapped.payoff import LEAD_INPUTS, MAGNIFICATION, SOFTNESS
from .bootstrapped.thresholds import Aim
from .compiled.encoder import CLIP


class Leads:
    """The lead is (u(accrued) - b) / scale. A critic gives a *gain*: the sure addition to the lead that has the same
    payoff as what is still to come. Under the mean there is no lead, and a gain is the usual Q, over the scale."""

    def __init__(self, utility: Utility, aim: Aim) -> None:
        self._utility, self._slope = utility, aim.slope
        self.n_inputs = LEAD_INPUTS if aim.alpha < 1 else 0  # the last of a network's
        self.centre, self.scale = 0.0, 1.0  # of the returns

    @property
    def usual_gain(self) -> float:
        """That for which a critic's output is 0."""
        return self.centre / self.scale

    def of(self, accrued: np.ndarray, thresholds: np.ndarray | float) -> np.ndarray:
        """Where the utility is undefined, nothing has been paid yet."""
        paid = self._utility.of_each(accrued, forgive=True)
        return (np.where(np.isfinite(paid), paid, 0) - thresholds) / self.scale

    def write(self, leads: np.ndarray, inputs: np.ndarray) -> None:
        """The best action changes fastest where the lead is near 0, now or after a usual gain."""
        if self.n_inputs:
            expected = leads + self.usual_gain
            inputs[:, -4] = expected.clip(-CLIP, CLIP)
            inputs[:, -3] = np.tanh(MAGNIFICATION * expected)
            inputs[:, -2] = 2 * np.tanh(MAGNIFICATION * leads)
            inputs[:, -1] = 2 * np.tanh(MAGNIFICATION**2 * leads)

    def payoff(self, final: np.ndarray) -> np.ndarray:
        """Of an episode's final lead:  slope * lead + (1 - slope) * min(lead, 0),  with the corner rounded."""
        if not self.n_inputs:
            return final
        return self._slope * final - (1 - self._slope) * SOFTNESS * np.logaddexp(0, -final / SOFTNESS)

    def state_dict(self) -> dict[str, Any]:
        return {"centre": self.centre, "scale": self.scale}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.centre, self.scale = state["centre"], state["scale"]
