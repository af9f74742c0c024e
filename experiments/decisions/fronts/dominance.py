"""Multivariate first-order stochastic dominance: X dominates Y if E[u(X)] >= E[u(Y)] for every rising u.

That holds exactly if Y's probability mass can be moved only upwards, in every objective, to give X (Strassen, 1965).
It is a question of maximum flow, which is answered here by shortest augmenting paths.

Comparing joint distribution functions is quicker, but can discard the best policy for a utility such as the least of
two objectives.
"""

import numpy as np

from ....core.native.compiled import entry, kernel

ROUNDING = 1e-13  # of a probability
SOURCE, UNSEEN = -1, -2  # marks of the breadth-first search


@entry
def dominates(
    upper: np.ndarray,
    upper_probabilities: np.ndarray,
    lower: np.ndarray,
    lower_probabilities: np.ndarray,
    resolution: np.ndarray,
) -> bool:
    """Or equals. Returns are [atoms, objectives], and those within `resolution`, [objectives], are the same."""
    may_move = np.ones((len(lower), len(upper)), np.bool_)
    for i, j, objective in np.ndindex(len(lower), len(upper), len(resolution)):
        may_move[i, j] &= upper[j, objective] >= lower[i, objective] - resolution[objective]
    capacity, flow = upper_probabilities.copy(), np.zeros((len(lower), len(upper)))
    for i, unmoved in enumerate(lower_probabilities):
        if not may_move[i].any():
            return False
        while unmoved > ROUNDING:
            moved = _augment(may_move, flow, capacity, i, unmoved)
            if moved == 0:
                return False
            unmoved -= moved
    return True


@kernel
def _augment(may_move: np.ndarray, flow: np.ndarray, capacity: np.ndarray, source: int, most: float) -> float:
    """Move some of the source's mass along a shortest path, which may reroute other mass. Gives how much.

    A path alternates between the lower atoms i and the upper atoms j.
    """
    n_lower, n_upper = flow.shape
    before_upper, before_lower = np.full(n_upper, UNSEEN), np.full(n_lower, UNSEEN)  # each atom's predecessor
    before_lower[source] = SOURCE
    queue, head, tail = np.full(n_lower, source), 0, 1
    while head < tail:
        for j in range(n_upper):
            if may_move[queue[head], j] and before_upper[j] == UNSEEN:
                before_upper[j] = queue[head]
                if capacity[j] > 0:
                    moved = _push(flow, before_upper, before_lower, j, min(most, capacity[j]))
                    capacity[j] -= moved
                    return moved
                for i in range(n_lower):
                    if flow[i, j] > 0 and before_lower[i] == UNSEEN:
                        before_lower[i], queue[tail] = j, i
                        tail += 1
        head += 1
    return 0.0


@kernel
def _push(flow: np.ndarray, before_upper: np.ndarray, before_lower: np.ndarray, end: int, most: float) -> float:
    """Send as much as the path that leads to `end` can carry, up to `most`. Gives how much."""
    amount, i = most, before_upper[end]
    while before_lower[i] != SOURCE:
        j = before_lower[i]
        amount = min(amount, flow[i, j])
        i = before_upper[j]
    i = before_upper[end]
    flow[i, end] += amount
    while before_lower[i] != SOURCE:
        j = before_lower[i]
        flow[i, j] -= amount
        i = before_upper[j]
        flow[i, j] += amount
    return amount
