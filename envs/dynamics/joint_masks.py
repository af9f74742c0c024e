"""The masks of actions that are too many to number: one for each axis, or one table of all the combinations."""

from functools import reduce

import numpy as np

from .mask_forms import AxisMasks

JointMask = AxisMasks | np.ndarray  # the array has an axis for each of the action's, and need not factor


class Unnumbered(tuple[int, ...]):
    """What `Situation.actions` is where there is a mask, and no numbers to list. It is empty, and carries the mask."""

    mask: JointMask

    @classmethod
    def masked_by(cls, mask: JointMask) -> "Unnumbered":
        actions = cls()
        actions.mask = mask
        return actions


def as_table(mask: JointMask, sizes: tuple[int, ...]) -> np.ndarray:
    if isinstance(mask, np.ndarray):
        return mask
    return reduce(np.logical_and.outer, [np.ones(size, bool) if own is None else own for own, size in zip(mask, sizes)])


def intersection(one: JointMask, other: JointMask) -> JointMask:
    if isinstance(one, np.ndarray):
        return one & as_table(other, one.shape)
    if isinstance(other, np.ndarray):
        return intersection(other, one)
    return [new if old is None else old if new is None else old & new for old, new in zip(one, other)]


def leaves_an_action(mask: JointMask) -> bool:
    return bool(mask.any()) if isinstance(mask, np.ndarray) else all(flags is None or flags.any() for flags in mask)


def allows(mask: JointMask, positions: np.ndarray) -> bool:
    """`positions` count from each axis's lowest value."""
    if isinstance(mask, np.ndarray):
        return bool(mask[tuple(positions.astype(int))])
    return all(flags is None or flags[int(position)] for flags, position in zip(mask, positions))


def conditional_flags(tables: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each axis's values that some legal action has, given those chosen before it. They are laid end to end.

    `tables` is [steps, *sizes] and `chosen` is [steps, axes].
    """
    steps, flags = np.arange(len(tables)), []
    for positions in chosen.T:
        flags.append(tables.reshape(*tables.shape[:2], -1).any(2))
        tables = tables[steps, positions]
    return np.concatenate(flags, 1)
