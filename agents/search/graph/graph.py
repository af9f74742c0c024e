"""The graph that `graph-mcts` searches: one node per (timestep, state, accrued return), valued on the learnt model.

Where a timestep has too many accrued returns, they are binned. A node then stands for its whole bin: it keeps the
return at which it was valued, the slope of its value there, and the final return that it expects (see `shift`).
"""

import math
from typing import Any

import numpy as np

from ....core.native.compiled import kernel
from ....core.native.containers import NONE, Index, Vectors, copy_into
from ....core.native.decimals import accrue
from ....core.native.streams import Argmax, mix, mix_vector
from ....core.native.structs import Callback, FloatRows, Floats, Ints, Struct, breathe, struct
from ....envs.dynamics.task import Task
from ....envs.utility.program import JUMPS, Program
from .model import GOES_ON, STATE, Model
from .nodes import Nodes

CONFIDENCE = 2.0  # standard errors of optimism
SALT = -1
STALE = 1.25  # a node's choices are thought out again once their arms' counts have grown by this factor
NEWS = 1e-3  # a change in a node's worth of this share of the span is passed on to its parent
GRIDS = (32, 8, 1)  # cells along each objective in which to look for an anchor, from near to far


@struct
class Graph(Struct):
    model: Model
    utility: Program
    is_linear: bool
    can_jump: bool  # the utility, for all we know
    nodes: Nodes
    accrued: Vectors  # of each node
    slopes: Vectors
    finals: Vectors
    index: Index
    anchors: Index  # a cell of returns to its likeliest valued node, which answers for those that have none
    habits: Index  # (timestep, state) to the best action of its likeliest node; it outlives sweeps
    salt: int  # keeps a timestep in a cell's key from being taken for a legal action in a state's
    max_bytes: int
    weights: Floats  # [timestep] discount ** timestep
    bins: Ints  # [timestep] along each objective; 0 where returns are kept exact
    origins: FloatRows  # [timestep, objective] the range of the returns
    extents: FloatRows
    nudges: Floats  # [objective] the step of the utility's finite differences
    lowest: float  # utility seen
    highest: float
    greedy: Argmax  # these two hold the result of `look_ahead`: slots among the legal actions
    hopeful: Argmax
    values: Floats  # scratch, [slot]
    following: Floats  # scratch: the accrued return after a step
    shifted: Floats  # scratch
    breathe: Callback

    def __init__(self, task: Task, model: Model) -> None:
        super().__init__(
            model=model, utility=task.utility.program, max_bytes=model.watch.limit // 2, salt=SALT, breathe=breathe
        )
        k, timesteps, self.is_linear = len(task.objectives), task.horizon + 1, task.utility.is_linear
        self.can_jump = not task.utility.code or any(op in JUMPS for op, _ in task.utility.code)
        self.nodes, self.accrued, self.slopes, self.finals = Nodes(), Vectors(k), Vectors(k), Vectors(k)
        self.index, self.anchors, self.habits = Index(), Index(), Index()
        self.weights, self.bins = task.weights, np.zeros(timesteps)
        self.origins, self.extents = np.zeros((2, timesteps, k))
        self.nudges, self.following, self.shifted = np.zeros((3, k))
        self.values = np.zeros(task.n_actions)
        self.lowest, self.greedy, self.hopeful = np.inf, Argmax(rng=model.rng), Argmax(rng=model.rng)

    def state_dict(self) -> dict[str, Any]:
        nodes = self.export("nodes", "accrued", "slopes", "finals", "index", "anchors", "habits")
        return nodes | self.export("bins", "origins", "extents", "nudges", "lowest", "highest", "salt")

    @kernel
    def key(self, timestep: int, state: int, accrued: np.ndarray) -> int:
        return self.cell(timestep, state, accrued, self.bins[timestep])

    @kernel
    def cell(self, timestep: int, state: int, accrued: np.ndarray, bins: int) -> int:
        key = mix(mix(state ^ self.salt, timestep), bins)
        if bins == 0:
            return mix_vector(key, accrued, 0.0)
        for i in range(len(accrued) if bins > 1 else 0):
            if self.extents[timestep, i] > 0:
                share = (accrued[i] - self.origins[timestep, i]) / self.extents[timestep, i]
                key = mix(key, int(np.rint(share * (bins - 1))))
        return key

    @kernel
    def off_centre(self, timestep: int, accrued: np.ndarray) -> float:
        """How far the return is from the middle of its bin, in bins."""
        distance = 0.0
        for i, extent in enumerate(self.extents[timestep]):
            if extent > 0:
                place = (accrued[i] - self.origins[timestep, i]) / extent * (self.bins[timestep] - 1)
                distance += abs(place - np.rint(place))
        return distance

    @kernel
    def add(self, key: int, state: int, accrued: np.ndarray) -> int:
        node = self.nodes.append()
        self.accrued.append()
        self.slopes.append()
        self.finals.append()
        row = self.nodes.rows[node]
        row.value, row.state, row.reach, row.fit, row.basis = np.nan, state, 0.0, 0.0, 0.0
        copy_into(self.accrued.rows[node], accrued)
        self.index.put(key, node)
        return node

    @kernel
    def follow(self, timestep: int, accrued: np.ndarray, outcome: int) -> bool:
        """Put the return after this outcome in `following`, and say whether the episode goes on."""
        accrue(accrued, self.weights[timestep], self.model.rewards.rows[outcome], self.following)
        return timestep + 1 < self.model.horizon and self.model.outcomes.rows[outcome].ending == GOES_ON

    @kernel
    def successor(self, timestep: int, outcome: int) -> int:
        """The valued node that answers for `following`, or NONE."""
        state = self.model.outcomes.rows[outcome].state
        node = self.index.get(self.key(timestep + 1, state, self.following))
        if node != NONE and not math.isnan(self.nodes.rows[node].value):
            return node
        for bins in GRIDS:
            node = self.anchors.get(self.cell(timestep + 1, state, self.following, bins))
            if node != NONE:
                break
        return node

    @kernel
    def shift(self, node: int) -> float:
        """How much more the node is worth at `following` than at its own return.

        The slope allows for the luck to come, but holds only nearby. Moving the expected final return follows the
        utility's curvature, but ignores that luck. Where both apply the lesser counts, as the choice of the best action
        seeks out any overestimate. The second jumps if the utility does, and then serves only smooth nodes.
        """
        linear, is_near = 0.0, not self.can_jump
        for i, value in enumerate(self.following):
            offset = value - self.accrued.rows[node, i]
            self.shifted[i] = self.finals.rows[node, i] + offset
            linear += self.slopes.rows[node, i] * offset
            is_near &= abs(offset) <= self.nudges[i]
        at_mean = self.nodes.rows[node].at_mean
        curved = at_mean if math.isnan(at_mean) else self.utility.attempt(self.shifted) - at_mean
        if not math.isfinite(curved):
            return linear if self.is_linear else min(max(linear, -self.span()), self.span())
        return min(curved, linear) if is_near else curved

    @kernel
    def span(self) -> float:
        """The unit of exploration. While all utilities have been equal, any unit does."""
        return self.highest - self.lowest if self.highest > self.lowest else max(abs(self.highest), 1.0)

    @kernel
    def appraise(self, timestep: int, accrued: np.ndarray, arm: int, unexplored: float) -> tuple[float, float]:
        """An arm's expected value over the outcomes seen, and its optimistic value. NaN if none can be valued."""
        tally, span = self.model.arms.rows[arm].first_tally, self.span()
        count, mean, squares, hope, lost = 0, 0.0, 0.0, 0.0, 0
        while tally != NONE:
            entry = self.model.tallies.rows[tally]
            tally, goes_on = entry.next, self.follow(timestep, accrued, entry.outcome)
            node = self.successor(timestep, entry.outcome) if goes_on else NONE
            if not goes_on:
                value = self.utility.attempt(self.following)
                value = value if math.isfinite(value) else self.lowest
            elif node != NONE:
                value = self.nodes.rows[node].value + self.shift(node)
                hope += entry.count * self.nodes.rows[node].hope
            else:
                lost += entry.count
                continue
            count += entry.count
            deviation = value - mean
            mean += deviation * (entry.count / count)
            squares += entry.count * (deviation / span) * ((value - mean) / span)
        if count == 0:
            return np.nan, unexplored
        bonus = span * (CONFIDENCE * math.sqrt(max(squares, 0.0)) / count + 1 / (count + 1))
        return mean, mean + bonus + (hope + lost * (unexplored - mean)) / (count + lost)

    @kernel
    def look_ahead(self, timestep: int, state: int, accrued: np.ndarray) -> None:
        """Find the best action by value, and by hope. An untried action is worth more hope than any tried one."""
        model, unexplored = self.model, self.highest + self.span() * (self.model.horizon - timestep + 1)
        self.greedy.clear()
        self.hopeful.clear()
        widest = model.find(STATE, state, timestep, accrued)
        own = widest if model.level == STATE else model.find(model.level, state, timestep, accrued)
        n_arms = 0 if widest == NONE else model.arms.rows[widest].arms
        for slot in range(n_arms):
            tried = own != NONE and model.arms.rows[own + slot].count > 0
            arm = own + slot if tried else model.best_informed(state, timestep, accrued, slot)
            value, hope = (np.nan, unexplored) if arm == NONE else self.appraise(timestep, accrued, arm, unexplored)
            if not math.isnan(value):
                self.greedy.offer(slot, value)
            self.hopeful.offer(slot, hope if tried else unexplored)
            self.values[slot] = value
        is_binned = self.bins[timestep] > 0 or self.bins[timestep + 1] > 0
        if self.greedy.ties > 1 and is_binned and not (self.is_linear or self.can_jump):
            value = self.greedy.score
            self.greedy.clear()
            for slot in range(n_arms):
                if self.values[slot] == value:
                    arm = model.best_informed(state, timestep, accrued, slot)
                    self.greedy.offer(slot, self.margin(timestep, accrued, arm))
            self.greedy.score = value

    @kernel
    def margin(self, timestep: int, accrued: np.ndarray, arm: int) -> float:
        """The utility around the arm's expected final return, which decides between equal values.

        Where the utility is flat, as past a cap, any action suits a node's own return, but not the rest of its bin.
        """
        final, tally, total = self.shifted, self.model.arms.rows[arm].first_tally, 0.0
        for i in range(len(final)):
            final[i] = 0.0
        while tally != NONE:
            entry = self.model.tallies.rows[tally]
            tally = entry.next
            self.follow_to_the_end(timestep, accrued, entry.outcome)
            for i in range(len(final)):
                final[i] += self.following[i] * entry.count / self.model.arms.rows[arm].count
        for i, centre in enumerate(final):
            for side in (-1, 1):
                final[i] = centre + side * self.extents[timestep + 1, i] / 2
                total += self.utility.attempt(final)
            final[i] = centre
        return total if math.isfinite(total) else -np.inf

    @kernel
    def follow_to_the_end(self, timestep: int, accrued: np.ndarray, outcome: int) -> int:
        """Put the final return expected after this outcome in `following`. Gives the node that expects it, or NONE."""
        after = self.successor(timestep, outcome) if self.follow(timestep, accrued, outcome) else NONE
        for i in range(0 if after == NONE else len(accrued)):
            self.following[i] += self.finals.rows[after, i] - self.accrued.rows[after, i]
        return after

    @kernel
    def back_up(self, timestep: int, node: int) -> None:
        """Value the node by its best action."""
        row, accrued = self.nodes.rows[node], self.accrued.rows[node]
        self.look_ahead(timestep, row.state, accrued)
        if self.greedy.ties == 0:
            return
        if math.isnan(row.value):
            self.offer_as_anchor(timestep, node, self.greedy.item)
        row.value, row.hope = self.greedy.score, self.hopeful.score - self.greedy.score
        row.greedy, row.hopeful = self.greedy.item, self.hopeful.item
        row.basis = self.basis(timestep, node, accrued, 1)
        self.linearise(timestep, node, self.model.best_informed(row.state, timestep, accrued, self.greedy.item))

    @kernel
    def basis(self, timestep: int, node: int, accrued: np.ndarray, added: int) -> float:
        """The product of the counts of the node's two choices, each with some added. It grows when either does."""
        row, arms = self.nodes.rows[node], self.model.arms.rows
        first = self.model.find(self.model.level, row.state, timestep, accrued)
        if first == NONE:
            return added * added
        return float(arms[first + row.greedy].count + added) * (arms[first + row.hopeful].count + added)

    @kernel
    def settled_choice(self, timestep: int, state: int, accrued: np.ndarray, hopeful: bool) -> int:
        """The slot that this position's node chose, if one more step would add little to its basis. Else NONE."""
        node = self.index.get(self.key(timestep, state, accrued))
        if node == NONE or self.nodes.rows[node].basis == 0:
            return NONE
        row = self.nodes.rows[node]
        if self.basis(timestep, node, accrued, 2) > STALE * row.basis:
            return NONE
        return row.hopeful if hopeful else row.greedy

    @kernel
    def offer_as_anchor(self, timestep: int, node: int, slot: int) -> None:
        row = self.nodes.rows[node]
        for bins in GRIDS:
            key = self.cell(timestep, row.state, self.accrued.rows[node], bins)
            anchor = self.anchors.get(key)
            if anchor != NONE and row.reach <= self.nodes.rows[anchor].reach:
                return
            self.anchors.put(key, node)
        self.habits.put(mix(row.state, timestep), slot)

    @kernel
    def linearise(self, timestep: int, node: int, arm: int) -> None:
        """Set the node's slope and expected final return, under this arm."""
        slope, final = self.slopes.rows[node], self.finals.rows[node]
        for i in range(len(slope)):
            slope[i] = final[i] = 0.0
        tally = self.model.arms.rows[arm].first_tally
        while tally != NONE:
            entry = self.model.tallies.rows[tally]
            tally, chance = entry.next, entry.count / self.model.arms.rows[arm].count
            after = self.follow_to_the_end(timestep, self.accrued.rows[node], entry.outcome)
            for i in range(len(final)):
                final[i] += chance * self.following[i]
            rough = after != NONE and math.isnan(self.nodes.rows[after].at_mean)
            for i in range(len(slope)):
                slope[i] += chance * (self.slopes.rows[after, i] if rough else self.utility_slope(i))
        smooth = self.bins[timestep] > 0 and (not self.can_jump or self.is_smooth(final, slope))
        self.nodes.rows[node].at_mean = self.utility.attempt(final) if smooth else np.nan

    @kernel
    def is_smooth(self, final: np.ndarray, slope: np.ndarray) -> bool:
        """Whether the utility's slope at the expected return is about its expected slope."""
        copy_into(self.following, final)
        error = size = 0.0
        for i in range(len(slope)):
            error += abs(self.utility_slope(i) - slope[i]) * self.nudges[i]
            size += abs(slope[i]) * self.nudges[i]
        return error <= size / 4

    @kernel
    def utility_slope(self, objective: int) -> float:
        """At `following`, over about a bin, so that a threshold shows as a slope. 0 where it is undefined."""
        centre, nudge = self.following[objective], self.nudges[objective]
        if nudge == 0:
            return 0.0
        self.following[objective] = centre + nudge
        above = self.utility.attempt(self.following)
        self.following[objective] = centre - nudge
        slope = (above - self.utility.attempt(self.following)) / (2 * nudge)
        self.following[objective] = centre
        return slope if math.isfinite(slope) else 0.0

    @kernel
    def refresh(self, timestep: int, state: int, accrued: np.ndarray) -> bool:
        """Back up the node of a position that was just visited, and say whether that is news to its parent."""
        key = self.key(timestep, state, accrued)
        node = self.index.get(key)
        if node == NONE and self.used_bytes() < self.max_bytes:
            node = self.add(key, state, accrued)
        if node == NONE:
            return True
        row = self.nodes.rows[node]
        value, hope = row.value, row.hope
        self.back_up(timestep, node)
        return not abs(row.value - value) + abs(row.hope - hope) <= NEWS * self.span()

    @kernel
    def used_bytes(self) -> int:
        return (
            self.nodes.used_bytes()
            + 3 * self.accrued.used_bytes()
            + self.index.used_bytes()
            + self.anchors.used_bytes()
            + self.habits.used_bytes()
        )
