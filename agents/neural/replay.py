"""A batch of steps drawn from the replay, in arrays that compiled code and torch share."""

import numpy as np
import torch

from ...core.machine import require_memory
from ...core.native.compiled import entry
from ...core.native.containers import NONE
from ...core.native.structs import Floats, Ints, SingleRows, Struct, struct
from .experience import Memory
from .greedy import GreedyPolicy


@struct
class Batch(Struct):
    lookahead: int  # steps from a position to its following one, unless the episode ends first
    inputs: SingleRows
    taken: Ints  # the first of the outputs of each step's action
    gains: Floats  # the discounted sum on the way
    discounts: Floats  # of what comes after; 0 if nothing does
    following_rows: Ints
    following: SingleRows  # their inputs
    targets: SingleRows  # [batch, atoms]

    def __init__(self, size: int, lookahead: int, n_inputs: int, n_actions: int, atoms: int) -> None:
        require_memory(
            f"A batch of {size:,} steps", 16 * size * (n_inputs + n_actions * atoms), "Lower `batch` or `atoms`."
        )
        super().__init__(lookahead=lookahead, targets=np.zeros((size, atoms), np.float32))
        self.inputs, self.following = np.zeros((2, size, n_inputs), np.float32)
        self.taken, self.following_rows, self.gains, self.discounts = np.zeros((4, size))
        self.tensors = [torch.from_numpy(each) for each in (self.inputs, self.following, self.targets)]

    @entry
    def draw(self, policy: GreedyPolicy, memory: Memory) -> None:
        experience, margin = memory.experience, 0.5 * (policy.v_max - policy.v_min) / policy.atoms
        for i in range(len(self.taken)):
            row = NONE
            while row == NONE or experience.action[row] == NONE:
                row = policy.rng.below(min(experience.written, len(experience.action)))
            memory.encoder.encode(experience.raw[row], self.inputs[i])
            self.taken[i] = experience.action[row] * policy.atoms
            policy.clipped += not policy.v_min - margin <= experience.to_go[row] <= policy.v_max + margin
            gain, discount = 0.0, 1.0
            for _ in range(self.lookahead):
                if experience.action[row] != NONE:
                    gain, discount, row = (
                        gain + discount * experience.gain[row],
                        discount * memory.discount,
                        experience.row(row + 1),
                    )
            self.gains[i], self.discounts[i] = gain, discount * (experience.action[row] != NONE)
            self.following_rows[i] = row
            memory.encoder.encode(experience.raw[row], self.following[i])
        policy.sampled += len(self.taken)
