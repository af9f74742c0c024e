"""The two grids: over the returns that can accrue, for any utility; and over u - threshold, for a linear one."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from ...utility import intervals
from ..answer import AVERAGE, HIGH, LOW, Aim, Swept
from ..stage import Stage
from .cells import BIG, Cells
from .trail import visits


def _tidy(numbers: np.ndarray) -> np.ndarray:
    """Sums of decimals, without their rounding."""
    unit = 10.0 ** np.clip(13 - np.ceil(np.log10(np.abs(numbers).max(axis=0) + 1e-300)), 0, 22)
    return np.where(unit < 1e22, np.rint(numbers * unit) / unit, numbers)


class ReturnGrid(Cells):
    blur = 0.0

    def __init__(self, stage: Stage, width: np.ndarray, whole: np.ndarray) -> None:
        super().__init__(stage, width, whole)
        self.layers, criterion = [], stage.criterion
        for t in range(self.depth + 1):
            states = self.states_at(t)
            self.layers.append(self.layer(states, *stage.past[:, t, states]))
        leaves = sum(self.layers[t].size[slot].prod(dtype=float) for t, slot in self._ends())
        self.induction, self.bytes = self.needs(2 + criterion.is_risk)
        self.seconds = self.induction
        each = 1.5e-8 * len(stage.axes.code) * (1 if self.is_exact else 4) or 3e-6
        self.total = leaves * each + self.induction * (50 if criterion.is_risk else 2)
        self.bytes += 16 * leaves * (1 + 3 * criterion.is_risk)

    def _ends(self) -> Iterator[tuple[int, int]]:
        """The timesteps and slots at which no more decisions count."""
        for t, layer in enumerate(self.layers):
            yield from (
                (t, int(slot)) for slot in np.flatnonzero((layer.states == self.stage.ended) | (t == self.depth))
            )

    @cached_property
    def utilities(self) -> dict[int, dict[int, np.ndarray]]:
        """By timestep and slot: [2, *window], the least and the most final utility."""
        found: dict[int, dict[int, np.ndarray]] = {}
        for t, slot in self._ends():
            size = self.layers[t].size[slot]
            parts = np.array_split(np.arange(size.prod()), size.prod() // 100_000 + 1)
            found.setdefault(t, {})[slot] = np.hstack([self._bounds(t, slot, p) for p in parts]).reshape(2, *size)
        return found

    def _bounds(self, t: int, slot: int, part: np.ndarray) -> np.ndarray:
        stage, layer, d = self.stage, self.layers[t], len(self.width)
        cells = np.column_stack(np.unravel_index(part, layer.size[slot, -d:])) + layer.first[slot, -d:]
        past, future = stage.past[:, t, layer.states[slot]], stage.future[:, t, layer.states[slot]]
        low, high = (np.clip(self.position(cells + side * self.half), *_tidy(past)) for side in (-1, 1))
        if future.any():
            low, high = _tidy(low + future[0]), _tidy(high + future[1])
        added = stage.still_added[t, :, None] * (layer.states[slot] != stage.ended)
        if stage.axes.code and not self.is_exact:
            return np.clip(intervals.bounds(stage.axes.code, low, high), -BIG, BIG) + added
        middle = stage.axes.utility_at((low + high) / 2)
        return np.where(np.isfinite(middle), middle, [[-BIG], [BIG]]) + added

    def _all(self) -> Iterator[np.ndarray]:
        return (ends for slots in self.utilities.values() for ends in slots.values())

    def thresholds(self) -> np.ndarray:
        return np.unique(np.concatenate([ends[np.abs(ends) < BIG] for ends in self._all()]))

    def extremes(self) -> tuple[float, float]:
        least, most = self.stage.still_added[0].tolist()
        return least + float(min(e[0].min() for e in self._all())), most + float(max(e[1].max() for e in self._all()))

    def fill(self, timestep: int, aim: Aim, values: np.ndarray) -> None:
        values.fill(BIG)  # no return lies outside the windows
        for slot, (low, high) in self.utilities.get(timestep, {}).items():
            values[slot][(slice(None), *self.layers[timestep].window(slot))] = aim.columns(low, high)

    def sweep(self, aim: Aim) -> Swept:
        chosen = []
        for values, choices in self.induct(aim):  # noqa: B007
            chosen.append(choices)
        return Swept(values[:, :, *-self.layers[0].corner].copy(), partial(visits, self, chosen[::-1], 0))


class ShortfallGrid(Cells):
    """One induction serves every threshold. Only cells from which the threshold is still in doubt are computed."""

    _known: dict[Aim, tuple[np.ndarray, list[np.ndarray]]]  # the last induction

    def __init__(self, stage: Stage, width: np.ndarray, whole: np.ndarray) -> None:
        super().__init__(stage, width, whole)
        self.blur, self.base = float(self.half[0] * width[0]), float(stage.axes.utility_at(np.zeros((1, 1)))[0])
        self.layers, self._known = [], {}
        reached = np.zeros((0, 1))
        for t in range(self.depth + 1):
            high, low = -stage.future[:, t, states := self.states_at(t)]
            self.layers.append(self.layer(states, low, high, reached))
            moves = stage.task.weights[t] * np.array([stage.gain.min(axis=0), stage.gain.max(axis=0)])
            reached = np.array([low.min(axis=0), high.max(axis=0)]) + moves
        self.induction, self.bytes = self.needs(3)
        self.total, self.seconds = 1.7 * self.induction, 5e-5

    def _cells(self, timestep: int) -> np.ndarray:
        return self.layers[timestep].corner[-1] + np.arange(self.layers[timestep].shape[-1])

    def thresholds(self) -> np.ndarray:
        return _tidy(self.base - self.position(self._cells(0)[::-1]))

    def extremes(self) -> tuple[float, float]:
        least, most = self.stage.future[:, 0, self.stage.starts, 0]
        return self.base + float(least.min()), self.base + float(most.max())

    @cached_property
    def expected(self) -> np.ndarray:
        """[uniform, timestep, state]: what the risk-neutral and the uniform policy still gain."""
        stage = self.stage
        values = np.zeros((2, stage.horizon + 1, stage.ended + 1))
        for uniform in (0, 1):
            for t in reversed(range(stage.horizon)):
                values[uniform, t, :-1] = stage.neutral.earlier(values[uniform, t + 1, :-1], bool(uniform))
        return values * stage.task.weights[: stage.horizon + 1, None]

    def fill(self, timestep: int, aim: Aim, values: np.ndarray) -> None:
        """Outside its window a state is sure to reach the threshold or to miss it, and acts as the neutral one does."""
        states, cells, values = self.layers[timestep].states, self._cells(timestep), values[:, :, 0, 0]
        low, high = (self.position(cells + side * self.half) for side in (-1, 1))
        least, most = self.stage.future[:, timestep, states]
        expected = self.expected[int(aim.uniform), timestep, states, None]
        if aim.criterion.name == "cvar":  # a sure miss counts by its mean
            misses = high + most <= 0
            least, most = np.where(misses, expected, least), np.where(misses, expected, most)
        dust = 1e-7 * self.width[0] * (aim.criterion.name == "quantile")
        values[:, LOW], values[:, HIGH] = aim.columns(low + least + dust, high + most + dust)[:2]
        if aim.lean:
            values[:, AVERAGE] = low + expected

    def pinned(self, aim: Aim) -> bool:
        return aim.criterion.name == "cvar" and not aim.uniform  # sure misses may lie in the first cell

    def sweep(self, aim: Aim) -> Swept:
        if (general := aim._replace(threshold=0.0)) not in self._known:
            chosen = []
            for values, choices in self.induct(general):  # noqa: B007
                chosen.append(choices)
            self._known = {general: (values[:, :, 0, 0].copy(), chosen[::-1])}
        (values, chosen), start = self._known[general], int(self.cell(np.array([self.base - aim.threshold]))[0])
        at_start = values[:, :, start - self.layers[0].corner[-1]] + np.array([0, 0, aim.threshold])[: aim.width]
        return Swept(at_start, partial(visits, self, chosen, start))
