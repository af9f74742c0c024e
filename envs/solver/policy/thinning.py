"""Thins a discrete distribution by balanced sampling: the flight phase of the cube method (Deville and Tillé, 2004).

Among d + 2 points in d dimensions, probability can always be moved in a direction that changes neither their total nor
their mean. It is moved that way or the opposite way until one point has none, at odds that leave each point's expected
probability as it was. So a bin ends with at most d + 1 of its own points, and with its probability and its mean.
"""

import numpy as np

from ....core.native.compiled import entry, inline_kernel


def bins_by_root(states: np.ndarray, probabilities: np.ndarray, count: float) -> np.ndarray:
    """Each row's bin. They lie within states, and hold equal sums of the root of the probability, to favour tails."""
    roots = np.cumsum(np.sqrt(probabilities))
    return np.floor(roots * (count / roots[-1])).astype(np.int64) + np.cumsum(np.diff(states, prepend=0) != 0)


def bins_by_tail(probabilities: np.ndarray, count: float) -> np.ndarray:
    """Each sorted row's bin. A bin holds a small share of the whole, and a small share of the tail that it ends.

    A row that is too likely for that has a bin to itself.
    """
    below = np.r_[0, np.cumsum(probabilities)]
    above = np.r_[np.cumsum(probabilities[::-1])[::-1], 0]
    log_odds = np.log(below.clip(1e-15)) - np.log(above.clip(1e-15))
    edges = count / 2 * (below + log_odds / np.ptp(log_odds))
    is_alone = np.diff(edges) >= 1
    return np.floor(edges[:-1]).astype(np.int64) + np.cumsum(is_alone)


def thinned(
    points: np.ndarray, probabilities: np.ndarray, bins: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are kept, and their new probabilities. `points` is [rows, d], and a bin's rows are consecutive."""
    probabilities = probabilities.copy()
    _balance(np.ascontiguousarray(points), bins, rng.random(len(bins)), probabilities)
    kept = np.flatnonzero(probabilities)
    return kept, probabilities[kept]


@entry
def _balance(points: np.ndarray, bins: np.ndarray, uniforms: np.ndarray, probabilities: np.ndarray) -> None:
    d = points.shape[1]
    held, direction, matrix = np.zeros(d + 2, np.int64), np.zeros(d + 2), np.zeros((d, d + 1))
    n_held = 0
    for row in range(len(bins)):
        if row and bins[row] != bins[row - 1]:
            n_held = 0
        held[n_held] = row
        n_held += 1
        if n_held == d + 2:
            _fill_differences(points, held, matrix)
            _fill_direction(matrix, direction)
            emptied = _move(probabilities, held, direction, uniforms[row])
            held[emptied], n_held = row, d + 1


@inline_kernel
def _fill_differences(points: np.ndarray, held: np.ndarray, matrix: np.ndarray) -> None:
    """A column for each held point less the last one. Each row is scaled to a largest size of 1."""
    d = len(matrix)
    for i in range(d):
        largest = 1e-300
        for k in range(d + 1):
            matrix[i, k] = points[held[k], i] - points[held[d + 1], i]
            largest = max(largest, abs(matrix[i, k]))
        for k in range(d + 1):
            matrix[i, k] /= largest


@inline_kernel
def _fill_direction(matrix: np.ndarray, direction: np.ndarray) -> None:
    """A null vector of the matrix, by Gaussian elimination, and then the number that makes its sum 0."""
    d, free = len(matrix), 0  # `free` ends as the first column that depends on those before it
    while free < d:
        pivot = free
        for i in range(free + 1, d):
            if abs(matrix[i, free]) > abs(matrix[pivot, free]):
                pivot = i
        if abs(matrix[pivot, free]) < 1e-14:
            break
        for k in range(free, d + 1):
            matrix[free, k], matrix[pivot, k] = matrix[pivot, k], matrix[free, k]
        for i in range(free + 1, d):
            factor = matrix[i, free] / matrix[free, free]
            for k in range(free, d + 1):
                matrix[i, k] -= factor * matrix[free, k]
        free += 1

    for k in range(d + 1):
        direction[k] = 1.0 if k == free else 0.0
    direction[d + 1] = -1.0
    for i in range(free - 1, -1, -1):
        for k in range(i + 1, free + 1):
            direction[i] -= matrix[i, k] * direction[k] / matrix[i, i]
        direction[d + 1] -= direction[i]


@inline_kernel
def _move(probabilities: np.ndarray, held: np.ndarray, direction: np.ndarray, uniform: float) -> int:
    """Gives the position in `held` of the point that is left with no probability."""
    forward, backward = np.inf, np.inf  # the longest steps
    emptied_forward, emptied_backward = 0, 0
    for k in range(len(held)):
        room = probabilities[held[k]] / abs(direction[k])
        if direction[k] < 0 and room < forward:
            forward, emptied_forward = room, k
        elif direction[k] > 0 and room < backward:
            backward, emptied_backward = room, k
    goes_forward = uniform * (forward + backward) < backward
    step, emptied = (forward, emptied_forward) if goes_forward else (-backward, emptied_backward)
    for k in range(len(held)):
        probabilities[held[k]] = 0.0 if k == emptied else max(probabilities[held[k]] + step * direction[k], 0.0)
    return emptied
