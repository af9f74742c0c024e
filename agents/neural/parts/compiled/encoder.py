"""Turns an observation, the timestep and the accrued return into a network's inputs."""

import math
from typing import Any

import numpy as np

from .....core.native.compiled import entry, kernel
from .....core.native.structs import Floats, Ints, Struct, struct
from .....envs.dynamics.cursor import Position
from .....envs.dynamics.observations import Layout
from .....envs.dynamics.task import Task

MAX_ONE_HOT = 1024  # categories; more are written in binary
CLIP = 10.0  # standard deviations


@struct
class Encoder(Struct):
    """Categories become one-hot; quantities are standardised by their running mean and variance; pixels go to [0, 1].

    Its input is a *raw* vector: the observation, the timestep, the accrued return.
    """

    categories: Ints  # of each raw number that the network sees; 0 for a quantity
    first: Ints
    widths: Ints
    size: int
    pixels: Ints  # where each number of an image lies, channels first; empty if the observation is not shown as one
    brightest: float
    count: int
    mean: Floats
    squares: Floats  # sum of squared deviations

    def __init__(self, task: Task, sees_accrued: bool, pixels: np.ndarray, brightest: float) -> None:
        layout = Layout(task.observation_space)
        extra = np.zeros(1 + sees_accrued * len(task.objectives), np.int64)
        categories = np.r_[layout.categories, extra]
        widths = np.where(categories > MAX_ONE_HOT, np.ceil(np.log2(categories + 1)), np.maximum(categories, 1))
        super().__init__(categories=categories, first=np.r_[layout.first, extra], widths=widths, size=int(widths.sum()))
        self.mean, self.squares = np.zeros(len(categories)), np.zeros(len(categories))
        self.pixels, self.brightest, self.n_context = pixels, brightest, len(extra)

    def state_dict(self) -> dict[str, Any]:
        return self.export("count", "mean", "squares")

    @kernel
    def include(self, raw: np.ndarray) -> None:
        self.count += 1
        for i in range(len(self.pixels), len(self.categories)):
            deviation = raw[i] - self.mean[i]
            self.mean[i] += deviation / self.count
            self.squares[i] += deviation * (raw[i] - self.mean[i])

    @kernel
    def encode(self, raw: np.ndarray, inputs: np.ndarray) -> None:
        at = len(self.pixels)
        for i in range(at):
            inputs[i] = raw[self.pixels[i]] / self.brightest
        for i in range(at, len(self.categories)):
            if self.categories[i] == 0:
                std = math.sqrt(self.squares[i] / self.count) if self.squares[i] > 0 else math.inf
                inputs[at] = min(max((raw[i] - self.mean[i]) / std, -CLIP), CLIP)
            else:
                category = int(raw[i]) - self.first[i]
                for j in range(self.widths[i]):
                    inputs[at + j] = (category >> j) & 1 if self.categories[i] > MAX_ONE_HOT else j == category
            at += self.widths[i]

    @entry
    def include_rows(self, raw: np.ndarray) -> None:
        for row in raw:
            self.include(row)

    @entry
    def encode_rows(self, raw: np.ndarray, inputs: np.ndarray) -> None:
        for row in range(len(raw)):
            self.encode(raw[row], inputs[row])


@kernel
def write_raw(at: Position, raw: np.ndarray) -> None:
    size = len(at.observation)
    for i in range(size):
        raw[i] = at.observation[i]
    raw[size] = at.timestep
    for i in range(len(at.accrued)):
        raw[size + 1 + i] = at.accrued[i]
