"""The Bellman backup on the learnt model, of a node's value V and of its optimistic value V+.

    Q(a)  = sum_o P(o | a) V(child_o)                                       V  = max_a Q(a)
    Q+(a) = sum_o P(o | a) V+(child_o) + 2 SE(a) + c span / (n(a) + 1)      V+ = max_a Q+(a)

Where an outcome ends the episode, V(child) = V+(child) = u(the whole return). SE is the standard error of Q over the
action's n tries, so the bonus is an empirical Bernstein one, as in UCBVI (Azar, Osband and Munos, 2017). `span` is the
range of the utilities seen, so their scale and offset do not matter. c = ln(steps so far) / (an episode's length): it
grows, so no action is given up for good, and the bonuses of a long episode add up to no more than a short one's.

An outcome that was seen only at the horizon may or may not end an earlier episode. Q takes it that it does, and Q+
that it leads to more than any utility seen. Otherwise its action would be put off to the last step, where it forgoes no
later bonus, and what lies behind it would never be seen.

With `legacy=True`, c is 1 and Q+ too takes such an outcome to end the episode.
"""

import math
from typing import Any

import numpy as np

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE
from ....core.native.streams import Argmax
from ....core.native.structs import Floats, Struct, struct
from ....envs.dynamics.task import Task
from .counts import UNKNOWN
from .extrapolation import linearise, margin, value_change
from .graph import Graph
from .settling import support

CONFIDENCE = 2.0  # standard errors of optimism


@struct
class Bellman(Struct):
    graph: Graph
    is_legacy: bool
    count_weight: float  # c
    # What `compare_actions` found last:
    q_values: Floats  # [slot]
    greedy: Argmax  # the best slot by Q, and V
    optimistic: Argmax  # the best slot by Q+, and V+

    def __init__(self, task: Task, graph: Graph) -> None:
        super().__init__(graph=graph, count_weight=1.0, q_values=np.zeros(task.n_actions))
        self.greedy, self.optimistic = Argmax(rng=graph.model.rng), Argmax(rng=graph.model.rng)

    def state_dict(self) -> dict[str, Any]:
        return self.export("is_legacy", "count_weight")

    @inline_kernel
    def set_count_weight(self, episode_length: float) -> None:
        if not self.is_legacy:
            self.count_weight = math.log(self.graph.model.steps + 1) / max(episode_length, 1.0)

    @kernel
    def back_up(self, timestep: int, node: int) -> None:
        graph = self.graph
        row, accrued = graph.nodes.rows[node], graph.accrued.rows[node]
        self.compare_actions(timestep, row.state, accrued)
        if self.greedy.ties == 0:  # no action has a value yet
            return
        if math.isnan(row.value):
            graph.offer_as_fallback(timestep, node, self.greedy.item)
        row.value, row.bonus = self.greedy.score, self.optimistic.score - self.greedy.score
        row.greedy, row.optimistic = self.greedy.item, self.optimistic.item
        row.support = support(graph, timestep, node, accrued, 1)
        linearise(graph, timestep, node, graph.model.planning_arm(row.state, timestep, accrued, self.greedy.item))

    @kernel
    def compare_actions(self, timestep: int, state: int, accrued: np.ndarray) -> None:
        """Find the best action by Q, and by Q+.

        An action that is untried at the model's level has its Q from wider counts, and a Q+ above any tried action's.
        """
        graph, model = self.graph, self.graph.model
        unexplored = graph.highest + graph.span() * (model.horizon - timestep + 1)
        self.greedy.clear()
        self.optimistic.clear()
        first = model.first_arm(model.level, state, timestep, accrued)
        for slot in range(model.n_actions(state)):
            is_tried = first != NONE and model.arms.rows[first + slot].count > 0
            arm = first + slot if is_tried else model.planning_arm(state, timestep, accrued, slot)
            q, optimistic_q = np.nan, unexplored
            if arm != NONE:
                q, optimistic_q = self.action_values(timestep, accrued, arm, unexplored)
            self.q_values[slot] = q
            if not math.isnan(q):
                self.greedy.offer(slot, q)
            self.optimistic.offer(slot, optimistic_q if is_tried else unexplored)
        is_binned = graph.bins[timestep] > 0 or graph.bins[timestep + 1] > 0
        if self.greedy.ties > 1 and is_binned and not (graph.is_linear or graph.can_jump):
            self.break_tie_by_margin(timestep, state, accrued)

    @inline_kernel
    def action_values(self, timestep: int, accrued: np.ndarray, arm: int, unexplored: float) -> tuple[float, float]:
        """Q and Q+. An outcome with no valued node is left out of Q, and is worth `unexplored` in Q+."""
        graph, model, span = self.graph, self.graph.model, self.graph.span()
        n_valued = n_unvalued = 0
        mean = squares = 0.0  # by Welford's method, the squares in units of the span so that they cannot overflow
        child_bonuses = 0.0
        tally = model.arms.rows[arm].first_tally
        while tally != NONE:
            seen = model.tallies.rows[tally]
            tally = seen.next
            if graph.follow(timestep, accrued, seen.outcome):
                child = graph.successor(timestep, seen.outcome)
                if child == NONE:
                    n_unvalued += seen.count
                    continue
                value = graph.nodes.rows[child].value + value_change(graph, timestep + 1, child)
                child_bonuses += seen.count * graph.nodes.rows[child].bonus
            else:
                value = graph.utility.attempt(graph.next_return)
                if not math.isfinite(value):  # the model can combine rewards into a return that never occurs
                    value = graph.lowest
                if self.may_go_on(timestep, seen.outcome):
                    child_bonuses += seen.count * (max(graph.highest - value, 0.0) + span)
            n_valued += seen.count
            deviation = value - mean
            mean += deviation * (seen.count / n_valued)
            squares += seen.count * (deviation / span) * ((value - mean) / span)
        if n_valued == 0:
            return np.nan, unexplored
        own_bonus = span * (CONFIDENCE * math.sqrt(max(squares, 0.0)) / n_valued + self.count_weight / (n_valued + 1))
        later_bonus = (child_bonuses + n_unvalued * (unexplored - mean)) / (n_valued + n_unvalued)
        return mean, mean + own_bonus + later_bonus

    @inline_kernel
    def may_go_on(self, timestep: int, outcome: int) -> bool:
        model = self.graph.model
        return not self.is_legacy and timestep + 1 < model.horizon and model.outcomes.rows[outcome].ending == UNKNOWN

    @kernel
    def break_tie_by_margin(self, timestep: int, state: int, accrued: np.ndarray) -> None:
        model, value = self.graph.model, self.greedy.score
        self.greedy.clear()
        for slot in range(model.n_actions(state)):
            if self.q_values[slot] == value:
                arm = model.planning_arm(state, timestep, accrued, slot)
                self.greedy.offer(slot, margin(self.graph, timestep, accrued, arm))
        self.greedy.score = value
