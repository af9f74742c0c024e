"""Multi-objective categorical actor-critic (Reymond, Hayes, Steckelmacher, Roijers and Nowé, 2023).

The critic gives a distribution p over a grid of future returns z. A position is worth  sum_z p(z) u(accrued + g^t z).
The actor's advantage is the worth after a step minus the worth before it.

Over hundreds of steps, one-step targets and one gradient step for a whole episode would leave the critic untrained, and
the actor following its errors. So there both use lambda-returns, and learn from several small batches.
Those stop once the policy has moved a little, or one bad episode after many good ones could wreck it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ...core.errors import InputError
from ...core.native.compiled import entry
from ...core.native.containers import NONE
from ...core.options import option
from ...envs.dynamics.task import Task
from .actor import Actor, encode_batch
from .experience import Memory
from .grid import Grid
from .losses import CrossEntropy, Loss

MAX_CELLS = 4096
MIN_ATOMS = 5  # of a default grid
SHORT = 25  # steps, over which one-step targets still carry news quickly enough
MAX_SHIFT = 0.02  # of the policy's probability, by the gradient steps on one lot of experience
MAX_BATCH = 10**9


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
def _targets(
    grid: Grid, memory: Memory, trace: float, mass: np.ndarray, targets: np.ndarray, advantages: np.ndarray
) -> None:
    """Each looks one step ahead, and with the weight `trace` on to the next step's own. `mass` is used up."""
    experience, after, advantage = memory.experience, 0.0, 0.0
    for row in range(experience.written - 1, -1, -1):
        worth = grid.worth(memory, row, mass[row])
        advantage = 0.0 if experience.action[row] == NONE else after - worth + trace * advantage
        if experience.action[row] != NONE:
            advantages[row, experience.action[row]] = min(max(advantage / memory.spread(), -10.0), 10.0)
            discount = grid.discount * (experience.action[row + 1] != NONE)
            grid.project(mass[row + 1], experience.reward[row + 1], discount, targets[row])
            for cell in range(mass.shape[1] if trace else 0):
                mass[row, cell] += trace * (targets[row, cell] - mass[row, cell])
        after = worth


class Mocac(Actor):
    """An actor, with a critic that learns the joint distribution of the future return."""

    atoms: int | None = option(
        None, "Atoms per objective. By default about 256 cells in all, at most 51 a side.", least=2
    )
    entropy: float = option(0.01, "Weight of the entropy bonus.", least=0, tune=(1e-4, 0.1), log=True)
    trace: float | None = option(
        None,
        "Lambda of the targets and advantages. By default 1 - 5 / horizon past a horizon of 25, else 0.",
        least=0,
        most=1,
    )
    batch: int | None = option(
        None, "Most steps per gradient step. By default 32 past a horizon of 25, else all.", least=1
    )
    options_in_format_1 = {"trace": 0.0, "batch": MAX_BATCH}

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
        self.critic = self.new_network(atoms**k)
        self.optimise(self.actor, self.critic)
        self._trace = (1 - 5 / task.horizon) * (task.horizon > SHORT) if self.trace is None else self.trace
        self._batch = self.batch or (32 if task.horizon > SHORT else MAX_BATCH)

    def losses(self) -> Iterator[list[Loss]]:
        if not self.memory.experience.written:
            return
        widths = self.memory.encoder.size, self.task.n_actions, self.task.n_actions, len(self.grid.spare)
        inputs, masks, advantages, targets = map(self.blank, widths)
        steps = _batch(self.grid, self.memory, inputs, masks)
        of_returns = self.critic.forward(torch.from_numpy(inputs))
        _targets(self.grid, self.memory, self._trace, of_returns.softmax(1).numpy(), targets, advantages)
        acts, parts = self.memory.experience.action[: len(inputs), None] != NONE, math.ceil(steps / self._batch)
        of_actions = self.logits(torch.from_numpy(inputs), masks)
        played = chances = of_actions.softmax(1)
        for rows in (slice(part, None, parts) for part in range(parts)):
            if parts > 1:
                states = torch.from_numpy(inputs[rows])
                of_returns, of_actions = self.critic.forward(states), self.logits(states, masks[rows])
                chances = of_actions.softmax(1)
                if (chances - played[rows]).abs().sum(1).mean() / 2 > MAX_SHIFT:
                    return  # the advantages were those of another policy
            # The entropy's gradient is that of a cross-entropy with the weights -p log p.
            weights = advantages[rows] + self.entropy * acts[rows] * torch.special.entr(chances).numpy()
            yield [
                CrossEntropy(of_actions, torch.from_numpy(weights.astype(np.float32) / (steps / parts))),
                CrossEntropy(of_returns, torch.from_numpy(targets[rows] / (steps / parts))),
            ]

    def state_dict(self) -> dict[str, Any]:
        return super().state_dict() | {"grid": self.grid.export("origin", "spacing", "lowest", "highest", "fractional")}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.grid.load_state_dict(state["grid"])
