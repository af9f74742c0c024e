"""Random streams and hashing for compiled code, on SplitMix64 (Steele, Lea and Flood, 2014)."""

import math
from typing import Any

import numpy as np

from .compiled import inline_kernel, kernel
from .structs import Struct, bits_of, struct

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def mix(key: int, counter: int) -> Any:
    """64 random bits that depend on both arguments: draw number `counter` of the stream `key`."""
    z = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))


@inline_kernel
def mix_number(key: int, value: float, resolution: float) -> int:
    return mix(key, bits_of((np.rint(value / resolution) if resolution else value) + 0.0))  # + 0.0 turns -0.0 to 0.0


@inline_kernel
def mix_vector(key: int, vector: np.ndarray, resolution: float) -> int:
    """Fold a vector into a hash, first rounding it to multiples of `resolution` unless that is 0."""
    for value in vector:
        key = mix_number(key, value, resolution)
    return key


@struct
class Stream(Struct):
    key: int
    draws: int

    @classmethod
    def spawn(cls, rng: np.random.Generator) -> "Stream":
        return cls(key=int(rng.integers(2**63)))

    @kernel
    def bits(self) -> int:
        self.draws += 1
        return mix(self.key, self.draws)

    @kernel
    def uniform(self) -> float:
        return (self.bits() & (2**53 - 1)) / 2.0**53

    @kernel
    def below(self, n: int) -> int:
        return ((self.bits() & (2**32 - 1)) * n) >> 32

    @kernel
    def normal(self) -> float:
        return math.sqrt(-2 * math.log(1 - self.uniform())) * math.cos(2 * math.pi * self.uniform())


@struct
class Argmax(Struct):
    """The best of the items offered since `clear`. Ties break uniformly at random."""

    rng: Stream
    item: int
    score: float
    ties: int

    @kernel
    def clear(self) -> None:
        self.item, self.score, self.ties = -1, -np.inf, 0

    @inline_kernel
    def offer(self, item: int, score: float) -> None:
        if score > self.score or self.ties == 0:
            self.item, self.score, self.ties = item, score, 1
        elif score == self.score:
            self.ties += 1
            if self.rng.below(self.ties) == 0:
                self.item = item
