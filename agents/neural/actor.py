"""The softmax policy that EUPG and MOCAC train, and the on-policy batch that they train it on."""

import math
from typing import Any

import numpy as np
import torch

from ...core.native.compiled import kernel
from ...core.native.containers import NONE
from ...core.native.streams import Stream
from ...core.native.structs import Singles, Struct, struct
from ...envs.dynamics.cursor import Position
from ...envs.dynamics.task import Task
from .experience import Gains, Memory
from .learner import Learner
from .networks.forward import Forward, softmax

ILLEGAL = -1e9  # added to the logit of an illegal action


@struct
class SoftmaxPolicy(Struct):
    forward: Forward
    chances: Singles
    rng: Stream
    entropy: float  # a moving average, in nats

    def __init__(self, forward: Forward, n_actions: int, rng: Stream) -> None:
        super().__init__(forward=forward, chances=np.zeros(n_actions), rng=rng)

    @kernel
    def choose(self, memory: Memory, raw: np.ndarray, at: Position, explore: bool) -> int:
        memory.encoder.encode(raw, self.forward.inputs())
        self.forward.run()
        logits, chances = self.forward.outputs(), self.chances[: at.n_legal]
        for i in range(at.n_legal):
            chances[i] = logits[at.actions[i]]
        softmax(chances, chances)
        i, left = 0, self.rng.uniform()
        while i + 1 < at.n_legal and left >= chances[i]:
            left -= chances[i]
            i += 1
        self.entropy += 0.002 * (-math.log(chances[i]) - self.entropy)
        return at.actions[i]

    def state_dict(self) -> dict[str, Any]:
        return self.export("rng", "entropy")


@kernel
def encode_batch(memory: Memory, inputs: np.ndarray, masks: np.ndarray) -> int:
    """Fill in every row's inputs and logit mask, and count the rows that have an action."""
    experience, steps = memory.experience, 0
    for row in range(experience.written):
        memory.encoder.encode(experience.raw[row], inputs[row])
        if experience.action[row] != NONE:
            steps += 1
            for action in range(masks.shape[1]):
                masks[row, action] = 0.0 if experience.legal[row, action] else ILLEGAL
    return steps


class Actor(Learner):
    """It samples its actions from the policy, in training and after."""

    policy: SoftmaxPolicy

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self.memory = self.remember(Gains.AT_THE_END)
        self.actor = self.new_network(task.n_actions)
        self.policy = SoftmaxPolicy(self.actor.compiled, task.n_actions, Stream.spawn(rng))

    def blank(self, width: int) -> np.ndarray:
        """Zeros, with a row for each row of experience."""
        return np.zeros((self.memory.experience.written, width), np.float32)

    def logits(self, inputs: torch.Tensor, masks: np.ndarray) -> torch.Tensor:
        return self.actor.forward(inputs).add_(torch.from_numpy(masks))

    def metrics(self) -> dict[str, float]:
        return super().metrics() | {"entropy": self.policy.entropy}
