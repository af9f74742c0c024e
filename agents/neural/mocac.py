"""Multi-objective categorical actor-critic (Reymond, Hayes, Steckelmacher, Roijers and Nowé, 2023).

The critic gives a distribution p over a grid of future returns z. A position is worth  sum_z p(z) u(accrued + g^t z).
The actor's advantage is the worth after a step minus the worth before it.
"""

import math
from typing import Any

import numpy as np
import torch

from ...core.errors import InputError
from ...core.native.compiled import entry, kernel
from ...core.native.containers import NONE, copy_into
from ...core.native.structs import Flags, Floats, Singles, Struct, struct
from ...core.options import option
from ...envs.dynamics.task import Task
from .actor import Actor, encode_batch
from .experience import Memory
from .losses import CrossEntropy, Loss
from .network import Adam

MAX_CELLS = 4096
MIN_ATOMS = 5  # of a default grid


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


@entry
def _batch(grid: Grid, memory: Memory, inputs: np.ndarray, masks: np.ndarray) -> int:
    experience, future = memory.experience, grid.returns
    for row in range(experience.written - 1, -1, -1):
        for i in range(len(future)):
            future[i] = (
                0 if experience.action[row] == NONE else experience.reward[row + 1, i] + grid.discount * future[i]
            )
        grid.cover(future)
    return encode_batch(memory, inputs, masks)


@entry
def _targets(grid: Grid, memory: Memory, mass: np.ndarray, targets: np.ndarray, advantages: np.ndarray) -> None:
    experience, after = memory.experience, 0.0
    for row in range(experience.written - 1, -1, -1):
        worth = grid.worth(memory, row, mass[row])
        if experience.action[row] != NONE:
            advantages[row, experience.action[row]] = min(max((after - worth) / memory.spread(), -10.0), 10.0)
            discount = grid.discount * (experience.action[row + 1] != NONE)
            grid.project(mass[row + 1], experience.reward[row + 1], discount, targets[row])
        after = worth


class Mocac(Actor):
    """An actor, with a critic that learns the joint distribution of the future return."""

    atoms: int | None = option(
        None, "Atoms per objective. By default about 256 cells in all, at most 51 a side.", least=2
    )
    entropy: float = option(0.01, "Weight of the entropy bonus.", least=0, tune=(1e-4, 0.1), log=True)

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        k = len(task.objectives)
        atoms = self.atoms or min(51, max(MIN_ATOMS, int(256.1 ** (1 / k))))
        if atoms**k > MAX_CELLS:
            most = int((MAX_CELLS + 0.1) ** (1 / k))
            raise InputError(
                f"mocac's grid would have {atoms}^{k} cells for {k} objectives; the limit is {MAX_CELLS:,}. Use "
                + (f"mocac(atoms={most}), or " if most > 1 else "")
                + "an agent that needs no grid, such as esr-c51."
            )
        self.grid = Grid(atoms, k, task.discount)
        self.critic = self.network(atoms**k)
        self.optimiser = Adam([self.actor, self.critic], self.lr)

    def losses(self) -> list[Loss]:
        if not self.memory.experience.written:
            return []
        widths = self.memory.encoder.size, self.task.n_actions, self.task.n_actions, len(self.grid.spare)
        inputs, masks, advantages, targets = map(self.blank, widths)
        steps = _batch(self.grid, self.memory, inputs, masks)
        states = torch.from_numpy(inputs)
        of_returns, of_actions = self.critic.forward(states), self.logits(states, masks)
        _targets(self.grid, self.memory, of_returns.softmax(1).numpy(), targets, advantages)
        # The entropy's gradient is that of a cross-entropy with the weights -p log p.
        acts = self.memory.experience.action[: len(inputs), None] != NONE
        advantages += self.entropy * acts * torch.special.entr(of_actions.softmax(1)).numpy()
        return [
            CrossEntropy(of_actions, torch.from_numpy(advantages / steps)),
            CrossEntropy(of_returns, torch.from_numpy(targets / steps)),
        ]

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"grid": self.grid.export("origin", "spacing", "lowest", "highest", "fractional")}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.grid.load_state_dict(state["grid"])
