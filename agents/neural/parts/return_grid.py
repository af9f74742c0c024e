"""A grid of future return vectors: the support of a multivariate categorical distribution."""

import math
from typing import Any

import numpy as np

from ....core.native.compiled import entry
from ....core.native.containers import copy_into
from ....core.native.structs import Flags, Floats, Singles, Struct, struct
from ....envs.utility.program import Program


@struct
class ReturnGrid(Struct):
    """The same number of atoms along each objective; the first objective varies fastest."""

    atoms: int
    origin: Floats  # [objectives]
    spacing: Floats
    lowest: Floats  # future return seen
    highest: Floats
    fractional: Flags  # whether one was ever not a whole number
    returns: Floats  # scratch
    spare: Singles  # scratch, [cells]

    def __init__(self, atoms: int, objectives: int) -> None:
        super().__init__(atoms=atoms, fractional=np.zeros(objectives), spare=np.zeros(atoms**objectives))
        self.origin, self.spacing, self.lowest, self.highest, self.returns = np.zeros((5, objectives))

    @entry
    def cover(self, futures: np.ndarray) -> None:
        """Widen the grid, with room to spare, if a row lies outside it. Whole returns get whole atoms."""
        for future in futures[::-1]:
            for i, value in enumerate(future):
                self.lowest[i], self.highest[i] = min(self.lowest[i], value), max(self.highest[i], value)
                self.fractional[i] |= value != np.floor(value)
                if self.origin[i] <= value <= self.origin[i] + self.spacing[i] * (self.atoms - 1):
                    continue
                low, high = 1.25 * self.lowest[i], 1.25 * self.highest[i]
                self.origin[i], self.spacing[i] = low, (high - low) / (self.atoms - 1)
                if not self.fractional[i] and self.highest[i] - self.lowest[i] <= self.atoms - 1:
                    self.origin[i] = np.floor(self.lowest[i] * (self.atoms - 1) / (self.highest[i] - self.lowest[i]))
                    self.spacing[i] = 1.0

    @entry
    def expected_utilities(
        self, utility: Program, probabilities: np.ndarray, accrued: np.ndarray, weights: np.ndarray, default: float
    ) -> np.ndarray:
        """For each row, sum_z p(z) u(accrued + weight * z).

        Cells where the utility is undefined cannot occur, and are left out. If that is all of them it is `default`.
        """
        found = np.empty(len(probabilities))
        for row in range(len(probabilities)):
            total, counted = 0.0, 0.0
            for cell, probability in enumerate(probabilities[row]):
                if probability < 1e-7:
                    continue
                rest = cell
                for i in range(len(self.returns)):
                    future = self.origin[i] + self.spacing[i] * (rest % self.atoms)
                    self.returns[i] = accrued[row, i] + weights[row] * future
                    rest //= self.atoms
                value = utility.attempt(self.returns)
                if math.isfinite(value):
                    total, counted = total + probability * value, counted + probability
            found[row] = total / counted if counted else default
        return found

    @entry
    def project(self, mass: np.ndarray, reward: np.ndarray, discount: float, target: np.ndarray) -> None:
        """The distribution of reward + discount * Z on the grid, one objective at a time."""
        copy_into(target, mass)
        stride, last = 1, self.atoms - 1
        for i in range(len(reward)):
            for cell in range(len(target)):
                self.spare[cell], target[cell] = target[cell], 0
            shift = (reward[i] + (discount - 1) * self.origin[i]) / self.spacing[i] if self.spacing[i] else 0.0
            for atom in range(self.atoms):
                position = min(max(shift + discount * atom, 0.0), last)
                lower = min(int(position), last - 1)
                for block in range(0, len(target), stride * self.atoms):
                    for cell in range(block, block + stride):
                        moved = self.spare[cell + atom * stride]
                        target[cell + lower * stride] += moved * (lower + 1 - position)
                        target[cell + (lower + 1) * stride] += moved * (position - lower)
            stride *= self.atoms

    def state_dict(self) -> dict[str, Any]:
        return self.export("origin", "spacing", "lowest", "highest", "fractional")
