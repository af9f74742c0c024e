"""Turns an observation, the timestep and the accrued return into a network's inputs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .....core.native.compiled import entry, kernel
from .....core.native.structs import Floats, Ints, Struct, struct
from .....envs.dynamics.cursor import Position
from .....envs.dynamics.observations import Layout

MAX_ONE_HOT = 1024  # categories; more are written in binary
CLIP = 10.0  # standard deviations
STANDARDISED = -1  # the channel of an image's cell that is no pixel


@struct
class Encoder(Struct):
    """Categories become one-hot; quantities are standardised by their running mean and variance, and may be followed by
    indicators of their whole values; pixels are divided by the brightest that their channel has had.

    Its input is a *raw* vector: the observation, the timestep, the accrued return.
    """

    cells: Ints  # where each number of the images lies, channels first
    channels: Ints  # of each cell
    others: Ints  # where the rest lie
    categories: Ints  # of each raw number that the network sees; 0 for a quantity
    first: Ints  # its first category, or the value of its first indicator
    widths: Ints  # its inputs
    heights: Floats  # of its indicators
    size: int
    bounds: Floats  # of each channel. They stand in until it has shown something
    brightest: Floats
    follows_brightest: bool
    pixel_limit: float
    count: int
    mean: Floats
    squares: Floats  # sum of squared deviations

    def __init__(self, layout: Layout, n_context: int) -> None:
        self.n_context, self._layout = n_context, layout
        self.categories = np.r_[layout.categories, np.zeros(n_context, np.int64)]
        self.mean, self.squares = np.zeros(len(self.categories)), np.zeros(len(self.categories))

    def show_flat(self, levels: np.ndarray, lowest: np.ndarray, heights: np.ndarray) -> None:
        """Each number of the observation gets `levels` indicators, from `lowest` up."""
        categories, context = self.categories, np.zeros(self.n_context, np.int64)
        widths = np.where(categories > MAX_ONE_HOT, np.ceil(np.log2(categories + 1)), np.maximum(categories, 1))
        self.widths = widths + np.r_[levels, context]
        self.first = np.r_[np.where(levels, lowest, self._layout.first), context]
        self.heights, self.size = np.r_[np.where(levels, heights, 1), context], int(self.widths.sum())

    def show_images(self, images: Sequence[Any], follows_brightest: bool) -> None:
        """Each is an `Image`. Its numbers are taken from among the others."""
        cells, channels, bounds = list[int](), list[int](), list[float]()
        for image in images:
            cells.extend(image.order)
            for _ in range(image.shape[0]):
                channels += [len(bounds) if image.holds_pixels else STANDARDISED] * (image.shape[1] * image.shape[2])
                bounds.append(max(-image.low, image.high) or 1.0)
        self.cells, self.channels, self.bounds = np.array(cells), np.array(channels), np.array(bounds)
        self.others, self.brightest = np.setdiff1d(np.arange(len(self.categories)), cells), np.zeros(len(bounds))
        self.follows_brightest, self.pixel_limit = follows_brightest, CLIP if follows_brightest else math.inf

    def state_dict(self) -> dict[str, Any]:
        return self.export("count", "mean", "squares")

    @kernel
    def include(self, raw: np.ndarray) -> None:
        self.count += 1
        for at in range(len(self.cells)):
            i, channel = self.cells[at], self.channels[at]
            if channel == STANDARDISED:
                self.include_quantity(i, raw[i])
            elif self.follows_brightest and abs(raw[i]) > self.brightest[channel]:
                self.brightest[channel] = abs(raw[i])
        for i in self.others:
            self.include_quantity(i, raw[i])

    @kernel
    def include_quantity(self, i: int, value: float) -> None:
        deviation = value - self.mean[i]
        self.mean[i] += deviation / self.count
        self.squares[i] += deviation * (value - self.mean[i])

    @kernel
    def standardised(self, i: int, value: float) -> float:
        std = math.sqrt(self.squares[i] / self.count) if self.squares[i] > 0 else math.inf
        return min(max((value - self.mean[i]) / std, -CLIP), CLIP)

    @kernel
    def encode(self, raw: np.ndarray, inputs: np.ndarray) -> None:
        for at in range(len(self.cells)):
            i, channel = self.cells[at], self.channels[at]
            if channel == STANDARDISED:
                inputs[at] = self.standardised(i, raw[i])
            else:
                scale = self.brightest[channel] if self.brightest[channel] > 0 else self.bounds[channel]
                inputs[at] = min(max(raw[i] / scale, -self.pixel_limit), self.pixel_limit)
        at = len(self.cells)
        for i in self.others:
            if self.categories[i] == 0:
                inputs[at] = self.standardised(i, raw[i])
                for j in range(self.widths[i] - 1):
                    inputs[at + 1 + j] = self.heights[i] if raw[i] == self.first[i] + j else 0.0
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
