"""Growing containers for compiled code: a list of rows, and a map from 64-bit hashes to row numbers."""

from typing import Annotated, Any

import numpy as np

from .compiled import entry, kernel
from .structs import Callback, FloatRows, Struct, call, require_shape, struct

NONE = -1  # no such row


class Pool(Struct):
    """A list of rows; a subclass annotates `rows`. `append` may move them, so hold row numbers across it, not rows."""

    rows: Any
    size: int
    grow: Callback

    def __init__(self, *width: int) -> None:
        super().__init__(rows=np.zeros((16, *width), vars(type(self))["rows"].dtype), grow=self._grow)

    @kernel
    def append(self) -> int:
        if self.size == len(self.rows):
            call(self.grow, 2 * self.size)
        self.size += 1
        return self.size - 1

    @kernel
    def used_bytes(self) -> int:
        return self.size * self.rows.strides[0]

    def _grow(self, capacity: int) -> None:
        rows = np.zeros((capacity, *self.rows.shape[1:]), self.rows.dtype)
        rows[: self.size].view(np.uint8)[...] = self.rows[: self.size].view(np.uint8)  # records copy slowly
        self.rows = rows

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows[: self.size]}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        require_shape("rows", np.shape(state["rows"])[1:], self.rows.shape[1:])
        self.rows, self.size = state["rows"], len(state["rows"])
        self._grow(self.size + 16)


@struct
class Vectors(Pool):
    rows: FloatRows


_SLOT = np.dtype([("key", np.int64), ("row", np.int64)])  # row + 1, so that zeroed memory is empty


@struct
class Index(Struct):
    """Open addressing. Keys are already well mixed, and two things with one 64-bit key count as the same."""

    slots: Annotated[np.ndarray, _SLOT, 1]
    size: int
    grow: Callback

    def __init__(self) -> None:
        super().__init__(slots=np.zeros(0, _SLOT), grow=self._grow)
        self._grow(64)  # which compiles `fill` on the first run, however small its problem

    @kernel
    def probe(self, key: int) -> int:
        mask = len(self.slots) - 1
        slot = key & mask
        while self.slots[slot].row != 0 and self.slots[slot].key != key:
            slot = (slot + 1) & mask
        return slot

    @kernel
    def get(self, key: int) -> int:
        return self.slots[self.probe(key)].row - 1

    @kernel
    def put(self, key: int, row: int) -> None:
        if 2 * self.size >= len(self.slots):
            call(self.grow, 2 * len(self.slots))
        slot = self.slots[self.probe(key)]
        self.size += slot.row == 0
        slot.key, slot.row = key, row + 1

    @kernel
    def clear(self) -> None:
        self.size = 0
        for slot in range(len(self.slots)):
            self.slots[slot].row = 0

    @kernel
    def used_bytes(self) -> int:
        return 4 * self.size * self.slots.itemsize  # the most it takes, just after it grows

    @entry
    def fill(self, slots: np.ndarray) -> None:
        for old in slots:
            if old.row != 0:
                new = self.slots[self.probe(old.key)]
                new.key, new.row = old.key, old.row

    def _grow(self, capacity: int) -> None:
        old, self.slots = self.slots, np.zeros(capacity, _SLOT)
        self.fill(old)

    def state_dict(self) -> dict[str, Any]:
        return {"slots": self.slots[self.slots["row"] != 0]}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.slots, self.size = state["slots"], len(state["slots"])
        self._grow(max(64, 1 << (2 * self.size).bit_length()))


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[:len(source)] = source`, without the overlap check that makes it slow to compile and to run."""
    for i in range(len(source)):
        target[i] = source[i]
