"""What an episode is worth once the threshold b is fixed, and how the network's outputs stand for that."""

import math
from typing import Any

import numpy as np

from .....core.native.compiled import entry, kernel
from .....core.native.structs import Struct, struct
from .....envs.utility.program import Program
from ..compiled.encoder import CLIP

SOFTNESS = 0.03  # the width of the rounded corner of min(x, 0)
MAGNIFICATION = 3.0  # between the network's views of the lead
LEAD_INPUTS = 4


@struct
class Payoff(Struct):
    """With the lead (u - b) / scale, the payoff is  slope * lead + (1 - slope) * min(lead, 0).

    A slope of 0 serves a CVaR, 1 the mean, and those between `mean-cvar`. An output is a certainty equivalent: the sure
    gain that would have the same payoff. So an expected shortfall is never above 0, and is precise where it is small,
    which matters as a CVaR divides it by alpha.
    """

    utility: Program
    n_inputs: int  # that it adds to the network's: none under the mean, else the lead's, and under mean-cvar one more
    centre: float  # a gain is centre + scale * output
    scale: float

    @kernel
    def lead(self, accrued: np.ndarray, threshold: float) -> float:
        """Where the utility is undefined, nothing has been paid yet."""
        paid = self.utility.attempt(accrued)
        return ((paid if math.isfinite(paid) else 0.0) - threshold) / self.scale

    @kernel
    def of(self, lead: float, slope: float) -> float:
        return slope * lead + (1 - slope) * min(lead, 0.0)

    @kernel
    def to_come(self, lead: float, slope: float, output: float) -> float:
        """The expected change in the payoff that an output stands for."""
        gain = output + self.centre / self.scale
        if slope == 1:
            return gain
        shortfall = min(lead + gain, 0.0) - SOFTNESS * math.log1p(math.exp(-abs(lead + gain) / SOFTNESS))
        return slope * gain + (1 - slope) * (shortfall - min(lead, 0.0))

    @kernel
    def write(self, lead: float, slope: float, inputs: np.ndarray) -> None:
        """Fills the last inputs. The best action changes fastest where the lead is near 0, now or after a usual gain,
        so they magnify both places."""
        if self.n_inputs == 0:
            return
        first = len(inputs) - self.n_inputs
        expected = lead + self.centre / self.scale
        inputs[first] = min(max(expected, -CLIP), CLIP)
        inputs[first + 1] = math.tanh(MAGNIFICATION * expected)
        inputs[first + 2] = 2 * math.tanh(MAGNIFICATION * lead)
        inputs[first + 3] = 2 * math.tanh(MAGNIFICATION**2 * lead)
        if self.n_inputs > LEAD_INPUTS:
            inputs[first + LEAD_INPUTS] = slope > 0

    @entry
    def write_starts(self, nothing: np.ndarray, threshold: float, slope: float, inputs: np.ndarray) -> float:
        """For a batch of first situations, where `nothing` has accrued. Gives their lead."""
        lead = self.lead(nothing, threshold)
        for row in range(len(inputs)):
            self.write(lead, slope, inputs[row])
        return lead

    @entry
    def mean_of(self, lead: float, slope: float, outputs: np.ndarray) -> float:
        """The expected payoff of a whole episode, in the utility's units, averaged over these outputs."""
        total = 0.0
        for output in outputs:
            total += self.to_come(lead, slope, output)
        return self.scale * (self.of(lead, slope) + total / len(outputs))

    def state_dict(self) -> dict[str, Any]:
        return self.export("centre", "scale")
