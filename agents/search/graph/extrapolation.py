"""Values a return R from a node that was valued at another, R0, such as the one that stands for its bin.

A node keeps the gradient g of its value, and its expected final return F. They give two estimates of V(R) - V(R0):

    along the tangent:   g . (R - R0)
    along the utility:   u(F + R - R0) - u(F)

The first allows for the luck to come, but holds only nearby. The second follows the utility's curvature, but ignores
that luck. Where both apply the lesser counts, as the maximum over actions seeks out any overestimate. The second jumps
if the utility does, and then serves only nodes at which the utility is smooth.

A tangent lies above a concave value, and that error adds up from layer to layer. So in a layer that keeps its likely
returns exact, the lesser always counts: otherwise the policy would leave the exact nodes for the overrated bins.
"""

import math

import numpy as np

from ....core.native.compiled import kernel
from ....core.native.containers import NONE, copy_into
from .graph import Graph

SLOPE_TOLERANCE = 0.25  # relative. Within it, two slopes count as the same


@kernel
def value_change(graph: Graph, timestep: int, node: int) -> float:
    """V(R) - V(R0), where R is `graph.next_return` and R0 is the node's own."""
    along_tangent, is_near, is_own = 0.0, True, True
    for i in range(len(graph.next_return)):
        offset = graph.next_return[i] - graph.accrued.rows[node, i]
        graph.trial_return[i] = graph.finals.rows[node, i] + offset
        along_tangent += graph.slopes.rows[node, i] * offset
        is_near &= abs(offset) <= graph.slope_steps[i]
        is_own &= offset == 0
    if is_own:
        return 0.0
    both_apply = graph.keeps_likely[timestep] or (is_near and not graph.can_jump)
    utility_at_mean = graph.nodes.rows[node].utility_at_mean
    if not math.isnan(utility_at_mean):
        along_utility = graph.utility.attempt(graph.trial_return) - utility_at_mean
        if math.isfinite(along_utility):
            return min(along_utility, along_tangent) if both_apply else along_utility
    if graph.is_linear:
        return along_tangent
    span = graph.span()
    return min(max(along_tangent, -span), span)


@kernel
def linearise(graph: Graph, timestep: int, node: int, arm: int) -> None:
    """Set the node's g and F: their expectations over the outcomes of its greedy arm."""
    model = graph.model
    slope, final = graph.slopes.rows[node], graph.finals.rows[node]
    for i in range(len(slope)):
        slope[i] = final[i] = 0.0
    tally = model.arms.rows[arm].first_tally
    while tally != NONE:
        seen = model.tallies.rows[tally]
        tally = seen.next
        probability = seen.count / model.arms.rows[arm].count
        child = _follow_to_the_end(graph, timestep, graph.accrued.rows[node], seen.outcome)
        inherits_slope = child != NONE and (
            graph.keeps_likely[timestep + 1] or math.isnan(graph.nodes.rows[child].utility_at_mean)
        )
        for i in range(len(slope)):
            final[i] += probability * graph.next_return[i]
            child_slope = graph.slopes.rows[child, i] if inherits_slope else _utility_slope(graph, i)
            slope[i] += probability * child_slope
    is_guide = graph.bins[timestep] > 0
    if is_guide and graph.can_jump and not graph.keeps_likely[timestep]:
        is_guide = _is_smooth(graph, final, slope)
    graph.nodes.rows[node].utility_at_mean = graph.utility.attempt(final) if is_guide else np.nan


@kernel
def margin(graph: Graph, timestep: int, accrued: np.ndarray, arm: int) -> float:
    """The sum of the utilities around the arm's expected final return, half the range of the returns to each side.

    It decides between equal values. Where the utility is flat, as past a cap, any action suits a node's own return,
    but not the rest of its bin.
    """
    model, final = graph.model, graph.trial_return
    for i in range(len(final)):
        final[i] = 0.0
    tally = model.arms.rows[arm].first_tally
    while tally != NONE:
        seen = model.tallies.rows[tally]
        tally = seen.next
        _follow_to_the_end(graph, timestep, accrued, seen.outcome)
        for i in range(len(final)):
            final[i] += graph.next_return[i] * seen.count / model.arms.rows[arm].count
    total = 0.0
    for i in range(len(final)):
        centre = final[i]
        for side in (-1, 1):
            final[i] = centre + side * graph.extents[timestep + 1, i] / 2
            total += graph.utility.attempt(final)
        final[i] = centre
    return total if math.isfinite(total) else -np.inf


@kernel
def _follow_to_the_end(graph: Graph, timestep: int, accrued: np.ndarray, outcome: int) -> int:
    """Put the final return expected after this outcome in `next_return`. Gives the node that expects it, or NONE."""
    if not graph.follow(timestep, accrued, outcome):
        return NONE
    child = graph.successor(timestep, outcome)
    if child != NONE:
        for i in range(len(accrued)):
            graph.next_return[i] += graph.finals.rows[child, i] - graph.accrued.rows[child, i]
    return child


@kernel
def _is_smooth(graph: Graph, final: np.ndarray, slope: np.ndarray) -> bool:
    """Whether the utility's slope at the expected final return is about its expected slope."""
    copy_into(graph.next_return, final)
    error = size = 0.0
    for i in range(len(slope)):
        error += abs(_utility_slope(graph, i) - slope[i]) * graph.slope_steps[i]
        size += abs(slope[i]) * graph.slope_steps[i]
    return error <= SLOPE_TOLERANCE * size


@kernel
def _utility_slope(graph: Graph, objective: int) -> float:
    """A central difference at `next_return`, over about a bin, so that a threshold shows as a slope. 0 if undefined."""
    point, step = graph.next_return, graph.slope_steps[objective]
    if step == 0:
        return 0.0
    centre = point[objective]
    point[objective] = centre + step
    above = graph.utility.attempt(point)
    point[objective] = centre - step
    below = graph.utility.attempt(point)
    point[objective] = centre
    slope = (above - below) / (2 * step)
    return slope if math.isfinite(slope) else 0.0
