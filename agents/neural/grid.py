"""The grid of future returns over which MOCAC's critic gives a distribution."""

import math

import numpy as np

from ...core.native.compiled import entry, kernel
from ...core.native.containers import NONE, copy_into
from ...core.native.structs import Flags, Floats, Singles, Struct, struct
from .experience import Memory


@struct
class Grid(Struct):
    """The same number of atoms along each objective; the first objective varies fastest."""

    atoms: int
    discount: float
    origin: Floats  # [objectives]
    spacing: Floats
    lowest: Floats  # future return seen
    highest: Floats
    fractional: Flags  # whether one was ever not a whole number
    returns: Floats  # scratch
    spare: Singles  # scratch, [cells]

    def __init__(self, atoms: int, objectives: int, discount: float) -> None:
        super().__init__(
            atoms=atoms, discount=discount, fractional=np.zeros(objectives), spare=np.zeros(atoms**objectives)
        )
        self.origin, self.spacing, self.lowest, self.highest, self.returns = np.zeros((5, objectives))

    @kernel
    def cover(self, future: np.ndarray) -> None:
        """Widen the grid, with room to spare, if this return lies outside it. Whole returns get whole atoms."""
        for i, value in enumerate(future):
            self.lowest[i], self.highest[i] = min(self.lowest[i], value), max(self.highest[i], value)
            self.fractional[i] |= value != np.floor(value)
            if not self.origin[i] <= value <= self.origin[i] + self.spacing[i] * (self.atoms - 1):
                low, high = 1.25 * self.lowest[i], 1.25 * self.highest[i]
                self.origin[i], self.spacing[i] = low, (high - low) / (self.atoms - 1)
                if not self.fractional[i] and self.highest[i] - self.lowest[i] <= self.atoms - 1:
                    self.origin[i] = np.floor(self.lowest[i] * (self.atoms - 1) / (self.highest[i] - self.lowest[i]))
                    self.spacing[i] = 1.0

    @kernel
    def worth(self, memory: Memory, row: int, mass: np.ndarray) -> float:
        """Cells where the utility is undefined cannot occur, and are left out."""
        accrued, weight = memory.experience.accrued(row), self.discount ** memory.experience.timestep(row)
        if memory.experience.action[row] == NONE:
            return memory.utility.evaluate(accrued)
        total, counted = 0.0, 0.0
        for cell in range(len(mass)):
            if mass[cell] < 1e-7:
                continue
            rest = cell
            for i in range(len(accrued)):
                self.returns[i] = accrued[i] + weight * (self.origin[i] + self.spacing[i] * (rest % self.atoms))
                rest //= self.atoms
            utility = memory.utility.attempt(self.returns)
            if math.isfinite(utility):
                total, counted = total + mass[cell] * utility, counted + mass[cell]
        return total / counted if counted else memory.mean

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
