"""Backward induction over cells of the accrued return.

A reward moves a cell onto parts of two others along each axis. The lower bound takes the worst of those and the upper
bound the best, so both hold for every return in the cell, and the policy needs to know only the true return.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....core.native.compiled import entry, vector_kernel
from ...dynamics.transitions import Table
from ..answer import AVERAGE, HIGH, LOW, Aim
from ..stage import Stage

MAX_AXES = 3  # arrays always have this many; the unused ones come first, and have one cell
BIG = 1e300  # stands for infinity, and keeps sums finite
_BLOCK = 512  # cells; a block's sums stay in the processor's nearest cache


class Layer(NamedTuple):
    """One timestep: the states that can occur, the window of cells that is computed for each, and a box around them."""

    states: np.ndarray
    first: np.ndarray  # [states, 3]
    size: np.ndarray
    corner: np.ndarray  # [3]
    shape: tuple[int, ...]

    def window(self, slot: int) -> tuple[slice, ...]:
        return tuple(slice(a, a + n) for a, n in zip(self.first[slot] - self.corner, self.size[slot]))


def padded(numbers: np.ndarray, value: int = 0) -> np.ndarray:
    whole = np.full((*numbers.shape[:-1], MAX_AXES), value, np.int64)
    whole[..., -numbers.shape[-1] :] = numbers
    return whole


class Cells:
    """Cell i of an axis has its middle at i times the width. On a *whole* axis every return is at a middle."""

    layers: list[Layer]
    total: float  # the seconds of a whole answer, roughly
    bytes: float

    def __init__(self, stage: Stage, width: np.ndarray, whole: np.ndarray) -> None:
        self.stage, self.width, self.whole, self.is_exact = stage, width, whole, bool(whole.all())
        self.half, self.split = np.where(whole, 0, 0.5), np.flatnonzero(~whole)
        # Each step costs a cell of doubt, so the induction stops once all that is left to gain is in less doubt.
        left = ((stage.future[1] - stage.future[0]).max(axis=1) / width * np.where(whole, 1e9, 1)).sum(axis=1)
        self.depth = 1 + int(np.argmin((left + len(self.split) * np.arange(len(left)))[1:]))
        doubt = np.ptp(stage.still_added, axis=1)
        self.depth = max(self.depth, int(np.argmax(doubt <= 1e-7 * doubt[0] * (not self.is_exact))))

    def cell(self, points: np.ndarray) -> np.ndarray:
        return np.floor(points / self.width + (0.5 + 1e-7)).astype(np.int64)

    def position(self, cells: np.ndarray) -> np.ndarray:
        """Of cells, or of their halves, as the decimals that they are."""
        unit = 10.0 ** np.clip(3 - np.floor(np.log10(self.width)) + 8 * self.whole, 0, 22)
        return np.where(unit < 1e22, cells * np.rint(self.width * unit) / unit, cells * self.width)

    def states_at(self, timestep: int) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.stage.past[0, timestep, :, 0]))

    def layer(self, states: np.ndarray, low: np.ndarray, high: np.ndarray, *also: np.ndarray) -> Layer:
        """With windows from `low` to `high`, in a box that `also` holds those points."""
        first, last, hull = self.cell(low), self.cell(high), self.cell(np.vstack([low, high, *also]))
        corner, shape = hull.min(axis=0) - 2, np.ptp(hull, axis=0) + 5
        return Layer(
            states, padded(first), padded(last - first + 1, 1), padded(corner), tuple(padded(shape, 1).tolist())
        )

    def needs(self, columns: int) -> tuple[float, float]:
        """The seconds and the bytes of one induction, roughly."""
        outcomes = np.r_[np.diff(self.stage.table.first_outcome[self.stage.table.first_choice]), 0]
        choices = np.r_[np.diff(self.stage.table.first_choice), 0]
        boxes = np.array([len(layer.states) * np.prod(layer.shape, dtype=float) for layer in self.layers])
        sums = sum(
            (outcomes + 3 * choices)[layer.states] @ (layer.size + [0, 0, 20]).prod(axis=1, dtype=float)
            for layer in self.layers[:-1]
        )
        copies, setting_up = 2 ** len(self.split), len(boxes) * (3e-4 + 4e-8 * len(self.stage.owner))
        seconds = columns * (4e-10 * sums + 3e-9 * (copies + 1) * boxes.sum()) + setting_up
        return seconds, 16 * columns * copies * boxes.max() + 4 * boxes.sum()

    def fill(self, timestep: int, aim: Aim, values: np.ndarray) -> None:
        """Set the values that the induction does not: outside the windows, and where no more decisions count."""
        raise NotImplementedError

    def pinned(self, aim: Aim) -> bool:
        """Whether each window's first cell must take the risk-neutral action."""
        return False

    def induct(self, aim: Aim) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """From the last layer back: values [state, column, *cell], and choices [state, *cell] within the state's."""
        table, following = Table.of(self.stage.table), np.zeros(0)
        for t in reversed(range(self.depth + 1)):
            layer = self.layers[t]
            worst = np.empty((2 ** len(self.split), len(layer.states), aim.width, *layer.shape))
            self.fill(t, aim, values := worst[0])
            acting = layer.states[layer.states != self.stage.ended]
            chosen = np.empty((len(acting), *layer.shape), np.uint16)
            if t < self.depth:
                neutral = self.stage.neutral.at(t)[acting] - self.stage.table.first_choice[acting]
                chosen[...] = neutral[:, None, None, None]
                first, added = layer.first - layer.corner, self.stage.task.weights[t] * self.stage.added
                sweep = partial(_sweep, table, acting, neutral, first, self._sources(t, following), added, following)
                sweep(layer.size, values, chosen, aim.uniform, aim.lean, aim.sticky)
                if self.pinned(aim):
                    sweep(np.minimum(layer.size, 1), values, chosen, aim.uniform, aim.lean, BIG)
            for kind in range(1, len(worst)):  # bit i: the worst of a cell and the next one along split axis i
                bit = kind.bit_length() - 1
                axis = self.split[bit] - len(self.width)
                old, new = (np.moveaxis(worst[each], axis, 0) for each in (kind ^ (1 << bit), kind))
                np.minimum(old[:-1], old[1:], out=new[:-1])
                new[-1] = old[-1]
            following = worst
            yield values, chosen

    def _sources(self, t: int, following: np.ndarray) -> np.ndarray:
        """For each outcome: where in `following` the corner of this layer's box lands."""
        stage, after = self.stage, self.layers[t + 1]
        shift = stage.task.weights[t] * stage.gain / self.width
        shift = np.where(self.whole | (np.abs(shift - np.rint(shift)) < 1e-9), np.rint(shift), shift)
        kind = (shift != np.floor(shift))[:, self.split] @ (1 << np.arange(len(self.split)))
        slot = np.minimum(np.searchsorted(after.states, stage.target), len(after.states) - 1)
        cell = padded(np.floor(shift)) + self.layers[t].corner - after.corner
        strides = np.array(following.strides) // 8
        return kind * strides[0] + slot * strides[1] + cell @ strides[3:]


@vector_kernel
def _add(total: np.ndarray, chance: float, values: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += chance * values[i]


@entry
def _sweep(
    table: Table,
    states: np.ndarray,
    neutral: np.ndarray,
    first: np.ndarray,
    sources: np.ndarray,
    added: np.ndarray,
    following: np.ndarray,
    size: np.ndarray,
    values: np.ndarray,
    chosen: np.ndarray,
    uniform: bool,
    lean: float,
    sticky: float,
) -> None:
    flat, (_, _, columns, n0, n1, n2) = following.reshape(-1), following.shape
    sums, top = np.zeros((3, _BLOCK)), np.zeros(_BLOCK)
    for a, b, block in np.ndindex(values.shape[2], values.shape[3], values.shape[4] // _BLOCK + 1):
        for slot, state in enumerate(states):
            start = max(block * _BLOCK, first[slot, 2])
            n = min((block + 1) * _BLOCK, first[slot, 2] + size[slot, 2]) - start
            if n <= 0 or not (0 <= a - first[slot, 0] < size[slot, 0] and 0 <= b - first[slot, 1] < size[slot, 1]):
                continue
            count, taken = table.first_choice[state + 1] - table.first_choice[state], chosen[slot, a, b][start:]
            low, high = values[slot, LOW, a, b][start:], values[slot, HIGH, a, b][start:]
            average = values[slot, columns - 1, a, b][start:]
            for turn in range(count):  # the risk-neutral choice first
                own = (neutral[slot] + turn) % count
                choice = table.first_choice[state] + own
                for column in range(columns):
                    total, cell = sums[column][:n], ((column * n0 + a) * n1 + b) * n2 + start
                    own_part = -added[choice] if column == HIGH else added[choice]
                    for i in range(n):
                        total[i] = own_part + (total[i] if uniform and turn else 0.0)
                    for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
                        _add(total, table.probability[outcome], flat[sources[outcome] + cell :])
                for i in range(0 if uniform else n):
                    high[i] = sums[HIGH, i] if turn == 0 else min(high[i], sums[HIGH, i])
                    score = sums[LOW, i] + lean * sums[AVERAGE, i]
                    if turn == 0 or score > top[i]:
                        top[i] = score + 1e-14 * abs(score) + (sticky if turn == 0 else 0.0)
                        low[i], taken[i] = sums[LOW, i], own
                        if columns > AVERAGE:
                            average[i] = sums[AVERAGE, i]
            for i in range(n if uniform else 0):
                low[i], high[i] = sums[LOW, i] / count, sums[HIGH, i] / count
