"""Expected utility policy gradient (Roijers, Steckelmacher and Nowé, 2018).

A softmax policy pi(a | s, accrued, t) descends  -sum_t u(R) log pi(a_t | s_t, accrued_t, t),  where R is the return
of the whole episode, the real prefix included. With `critic=True` a learned value is subtracted from u(R).
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from ...core.native.compiled import entry
from ...core.native.containers import NONE
from ...core.options import option
from ...envs.dynamics.task import Task
from .actor import Actor, encode_batch
from .experience import Memory
from .losses import CrossEntropy, Loss, SquaredError


@entry
def _batch(
    memory: Memory, centred: bool, inputs: np.ndarray, masks: np.ndarray, taken: np.ndarray, utility: np.ndarray
) -> None:
    """`taken` is 1 / steps at each action taken. Utilities are scaled to about 1, and centred only for the critic."""
    experience, steps = memory.experience, encode_batch(memory, inputs, masks)
    size = math.hypot(memory.mean, math.sqrt(memory.squares / memory.steps))
    offset, scale = (memory.mean, memory.spread()) if centred else (0.0, size if size else 1.0)
    for row in range(experience.written):
        if experience.action[row] != NONE:
            taken[row, experience.action[row]] = 1 / steps
            utility[row, 0] = (experience.to_go[row] - offset) / scale


class Eupg(Actor):
    """Policy gradient on the utility of the whole episode."""

    critic: bool = option(False, "Subtract a learned baseline. The paper has none.", tune=[False, True])

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.value = self.new_network(1) if self.critic else None
        self.optimise(self.actor, *[self.value] * self.critic)

    def losses(self) -> Iterator[list[Loss]]:
        if not self.memory.experience.written:
            return
        n_actions = self.task.n_actions
        inputs, masks, taken, utility = map(self.blank, (self.memory.encoder.size, n_actions, n_actions, 1))
        _batch(self.memory, self.critic, inputs, masks, taken, utility)
        states = torch.from_numpy(inputs)
        logits = self.logits(states, masks)
        if self.value is None:
            yield [CrossEntropy(logits, torch.from_numpy(taken * utility))]
            return
        errors, weights = self.value.forward(states) - torch.from_numpy(utility), torch.from_numpy(taken)
        yield [CrossEntropy(logits, -errors * weights), SquaredError(errors, weights.sum(1, True))]
