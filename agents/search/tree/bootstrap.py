"""The online bootstrap behind Thompson sampling (Eckles and Kaptein, 2014).

A distribution is J pairs (alpha_j, beta_j). An update tosses a fair coin per replicate, and on heads adds the utility
to alpha_j and 1 to beta_j. Replicate j estimates the mean as alpha_j / beta_j.

Most distributions see few updates, so a young one keeps only its utilities. Its coins are a function of its number
and the replicate, so they come up the same each time. The J pairs are built once it is busy.
"""

from typing import Any

import numpy as np

from ....core.native.compiled import inline_kernel, kernel, vector_kernel
from ....core.native.containers import Pool, copy_into
from ....core.native.streams import Stream, mix
from ....core.native.structs import Floats, Struct, call, struct

YOUNG = 64  # one draw gives this many coins


@struct
class Blocks(Pool):
    rows: Floats

    @kernel
    def allocate(self, length: int) -> int:
        if self.size + length > len(self.rows):
            call(self.grow, 2 * (self.size + length))
        self.size += length
        return self.size - length


@vector_kernel
def _sum_heads(utilities: np.ndarray, coins: int) -> tuple[float, float]:
    total, count = 0.0, 0
    for i in range(len(utilities)):
        heads = (coins >> i) & 1
        total += utilities[i] * heads
        count += heads
    return total, float(count)


@vector_kernel
def _add_heads(totals: np.ndarray, counts: np.ndarray, coins: int, utility: float) -> None:
    for j in range(len(totals)):
        heads = (coins >> j) & 1 != 0
        totals[j] += utility if heads else 0.0
        counts[j] += 1.0 if heads else 0.0


@struct
class Bootstrap(Struct):
    """Many distributions. Each is a record, with the fields `block` and `updates`, and has a number of its own."""

    replicates: int
    alpha: float
    beta: float
    blocks: Blocks  # a young one's utilities; a busy one's J totals, then J counts, without the prior
    rng: Stream

    def __init__(self, replicates: int, alpha: float, beta: float, rng: np.random.Generator) -> None:
        super().__init__(replicates=replicates, alpha=alpha, beta=beta, blocks=Blocks(), rng=Stream.spawn(rng))

    @inline_kernel
    def replicate(self, record: Any, number: int, j: int, offset: float, factor: float) -> float:
        """alpha_j / beta_j, as if each utility u had been (u - offset) * factor."""
        if record.updates <= YOUNG:
            total, count = self.derive(record, number, j)
        else:
            total, count = self.blocks.rows[record.block + j], self.blocks.rows[record.block + self.replicates + j]
        return (self.alpha + (total - count * offset) * factor) / (self.beta + count)

    @inline_kernel
    def derive(self, record: Any, number: int, j: int) -> tuple[float, float]:
        utilities = self.blocks.rows[record.block : record.block + record.updates]
        return _sum_heads(utilities, mix(mix(~self.rng.key, number), j))

    @kernel
    def update(self, record: Any, number: int, utility: float, may_grow: bool) -> None:
        n, replicates = record.updates, self.replicates
        if n <= YOUNG and (n == 0 or n == 2 or n == 8 or n == YOUNG):  # its block is full
            if not may_grow:
                return
            self.move(record, number)
        record.updates += 1
        if n < YOUNG:
            self.blocks.rows[record.block + n] = utility
            return
        totals, counts = self.blocks.rows[record.block :], self.blocks.rows[record.block + replicates :]
        for start in range(0, replicates, 64):
            end = min(start + 64, replicates)
            _add_heads(totals[start:end], counts[start:end], self.rng.bits(), utility)

    @kernel
    def move(self, record: Any, number: int) -> None:
        n = record.updates
        block = self.blocks.allocate(2 if n == 0 else 8 if n == 2 else YOUNG if n == 8 else 2 * self.replicates)
        rows = self.blocks.rows
        if n < YOUNG:
            copy_into(rows[block:], rows[record.block : record.block + n])
        else:
            for j in range(self.replicates):
                rows[block + j], rows[block + self.replicates + j] = self.derive(record, number, j)
        record.block = block
