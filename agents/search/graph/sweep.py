"""Value iteration over the whole graph, and when to run it.

    rebuild the layers from the model;  for t = horizon - 1, ..., 0:  back up every node of layer t

Executions back up only their own paths. A sweep carries what they found to every other accrued return and timestep.
"""

from typing import Any

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.structs import Struct, struct
from .bellman import Bellman
from .layers import Layers
from .model import Model

GROWTH = 1.2  # of the data, between sweeps
EDGES_PER_STEP = 2  # what a sweep may cost, to be run sooner than that
LARGE = 20_000  # edges in a sweep, from which on nodes can be settled
LENGTH_RATE = 0.05  # of the moving mean of episodes' lengths


@struct
class Sweeper(Struct):
    model: Model
    layers: Layers
    bellman: Bellman
    swept_at: int  # the model's steps at the last sweep
    swept_level: int  # and its level
    work: int  # the edges of that sweep
    settled_steps: int  # steps since then that repeated a settled node's choice
    length: float  # of an episode: a moving mean

    def state_dict(self) -> dict[str, Any]:
        return self.export("swept_at", "settled_steps", "swept_level", "work", "length")

    @kernel
    def sweep(self) -> None:
        layers = self.layers
        layers.rebuild(self.length, self.swept_at)
        self.bellman.set_count_weight(self.length)
        for timestep in range(self.model.horizon - 1, -1, -1):
            for node in range(layers.first_nodes[timestep], layers.first_nodes[timestep + 1]):
                self.bellman.back_up(timestep, node)
                layers.allow_interrupt(node)
        self.swept_at, self.swept_level = self.model.steps, self.model.level
        self.work, self.settled_steps = layers.edges, 0

    @inline_kernel
    def is_due(self) -> bool:
        """Settled steps tell little that is new, so they count only towards a doubling of the data."""
        model = self.model
        unsettled_steps = model.steps - self.swept_at - self.settled_steps
        has_grown = self.swept_at + unsettled_steps > GROWTH * self.swept_at
        has_doubled = model.steps > 2 * self.swept_at
        is_cheap = self.work < EDGES_PER_STEP * unsettled_steps
        return has_grown or has_doubled or is_cheap or model.level != self.swept_level

    @inline_kernel
    def is_large(self) -> bool:
        return self.work > LARGE

    @inline_kernel
    def saw_episode(self, length: int) -> None:
        rate = LENGTH_RATE if self.length else 1.0
        self.length += rate * (length - self.length)
