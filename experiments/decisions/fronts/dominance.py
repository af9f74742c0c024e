"""One distribution dominates another if the other's mass can be moved only upwards, in every objective, to give it.

That is a question of maximum flow (Strassen, 1965). Comparing joint distribution functions is quicker, but can discard
the best policy for a utility such as the least of two objectives.
"""

import numpy as np

from ....core.native.compiled import entry, kernel

ROUNDING = 1e-13  # of a probability


@entry
def dominates(upper: np.ndarray, room: np.ndarray, lower: np.ndarray, chances: np.ndarray, dust: np.ndarray) -> bool:
    """Or equals. Each is its returns and their chances; returns that differ by `dust` are the same."""
    room, flow = room.copy(), np.zeros((len(lower), len(upper)))
    allowed = np.ones((len(lower), len(upper)), np.bool_)
    for i, j, axis in np.ndindex(len(lower), len(upper), len(dust)):
        allowed[i, j] &= upper[j, axis] >= lower[i, axis] - dust[axis]
    for i, left in enumerate(chances):
        if not allowed[i].any():
            return False
        while left > ROUNDING:
            moved = _augment(allowed, flow, room, i, left)
            if moved == 0:
                return False
            left -= moved
    return True


@kernel
def _augment(allowed: np.ndarray, flow: np.ndarray, room: np.ndarray, source: int, most: float) -> float:
    """Move some of the source's mass along a shortest path, which may reroute other mass. Gives how much."""
    sender, through, queue = np.full(len(room), -1), np.full(len(flow), -2), np.full(len(flow), source)
    through[source], head, tail = -1, 0, 1
    while head < tail:
        for j in range(len(room)):
            if allowed[queue[head], j] and sender[j] < 0:
                sender[j] = queue[head]
                if room[j] > 0:
                    moved = _push(flow, sender, through, j, min(most, room[j]))
                    room[j] -= moved
                    return moved
                for i in range(len(flow)):
                    if flow[i, j] > 0 and through[i] == -2:
                        through[i], queue[tail] = j, i
                        tail += 1
        head += 1
    return 0.0


@kernel
def _push(flow: np.ndarray, sender: np.ndarray, through: np.ndarray, end: int, most: float) -> float:
    i = sender[end]
    while through[i] >= 0:
        most = min(most, flow[i, through[i]])
        i = sender[through[i]]
    i = sender[end]
    flow[i, end] += most
    while through[i] >= 0:
        flow[i, through[i]] -= most
        flow[sender[through[i]], through[i]] += most
        i = sender[through[i]]
    return most
