"""A grid over y = (utility so far) - (threshold b), for a linear utility and a payoff that depends on u - b alone.

The threshold then only sets where an episode starts, at y = u(0) - b, so one induction serves every threshold.

Only the cells from which the threshold may or may not be reached are computed. From any other it is reached for sure or
missed for sure, and the risk-neutral policy is optimal.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..induction import LOWER, MEAN_UTILITY, NEGATED_UPPER, InductionResult, Subproblem
from ..model import Model
from .cells import Cost, Grid, as_decimals
from .reachable import greedy_decisions


class _AllThresholds(NamedTuple):
    subproblem: Subproblem  # with a threshold of 0
    root_values: np.ndarray  # [roots, columns, cells]
    greedy: list[np.ndarray]  # by timestep


class ShortfallGrid(Grid):
    """A `StateSpace`, with one axis."""

    seconds_per_threshold = 5e-5

    @staticmethod
    def suits(model: Model) -> bool:
        return model.criterion.pays_by_shortfall and model.task.utility.is_linear

    def __init__(self, model: Model, width: np.ndarray, is_exact_axis: np.ndarray) -> None:
        super().__init__(model, width, is_exact_axis)
        self.threshold_error = float(self.radius[0] * width[0])
        self.utility_of_zero = float(model.axes.utility_at(np.zeros((1, 1)))[0])
        self._latest: _AllThresholds | None = None

        self.layers = []
        reward_range = np.array([model.axis_reward.min(axis=0), model.axis_reward.max(axis=0)])
        arrivals = np.zeros((0, 1))  # the least and the most y that the last layer's windows lead to
        for t in range(self.depth + 1):
            states = self.reachable_states(t)
            future = model.future_range.at(t, states)
            low, high = -future.most, -future.least
            self.layers.append(self.new_layer(states, low, high, arrivals))
            arrivals = np.array([low.min(axis=0), high.max(axis=0)]) + model.task.weights[t] * reward_range

        induction = self.induction_cost(n_columns=3)
        self.seconds_per_induction = induction.seconds
        self.answer_cost = Cost(1.7 * induction.seconds, induction.bytes)  # the random policy's induction is cheaper

    def _box_cells(self, timestep: int) -> np.ndarray:
        layer = self.layers[timestep]
        return layer.corner[-1] + np.arange(layer.shape[-1])

    def thresholds(self) -> np.ndarray:
        return as_decimals(self.utility_of_zero - self.position(self._box_cells(0)[::-1]))

    def utility_range(self) -> tuple[float, float]:
        future = self.model.future_range.at(0, self.model.starts)
        return self.utility_of_zero + float(future.least.min()), self.utility_of_zero + float(future.most.max())

    @cached_property
    def _expected_futures(self) -> dict[bool, np.ndarray]:
        """[timestep, state]: the mean of what is still gained, by whether the policy is uniform or risk-neutral."""
        model, by_policy = self.model, {}
        for uniform in (False, True):
            values = np.zeros((model.horizon + 1, model.terminal + 1))
            for t in reversed(range(model.horizon)):
                values[t, :-1] = model.risk_neutral.backup(values[t + 1, :-1], uniform)
            by_policy[uniform] = values * model.task.weights[: model.horizon + 1, None]
        return by_policy

    def set_boundary_values(self, timestep: int, subproblem: Subproblem, values: np.ndarray) -> None:
        """The cells that lie in every state's window are most of the box, and are left to the backup."""
        layer, everything = self.layers[timestep], slice(None)
        n_acting = int(np.sum(layer.states != self.model.terminal)) if timestep < self.depth else 0
        parts = [(slice(n_acting, None), everything)]
        if n_acting:
            firsts = layer.window_first[:n_acting, -1] - layer.corner[-1]
            ends = firsts + layer.window_size[:n_acting, -1]
            parts += [(slice(n_acting), slice(firsts.max())), (slice(n_acting), slice(ends.min(), None))]
        for slots, cells in parts:
            rows = values[slots, :, 0, 0, cells]
            if rows.size:
                self._set_as_final(timestep, subproblem, layer.states[slots], self._box_cells(timestep)[cells], rows)

    def _set_as_final(
        self, timestep: int, subproblem: Subproblem, states: np.ndarray, cells: np.ndarray, rows: np.ndarray
    ) -> None:
        """Writes into `rows`, [slots, columns, cells], the bounds that hold with no further search."""
        low, high = self.position(cells - self.radius), self.position(cells + self.radius)  # [cells]
        least, most = self.model.future_range.at(timestep, states)  # [slots, 1]
        expected = self._expected_futures[subproblem.uniform][timestep, states, None]
        slope = subproblem.criterion.slope_above_threshold
        if subproblem.criterion.is_linear_below_threshold:  # so a sure miss is worth its mean
            is_sure = high + most <= 0
            if slope:  # and so is a sure hit
                is_sure |= low + least >= 0
            least, most = np.where(is_sure, expected, least), np.where(is_sure, expected, most)
        # Rounding must not turn an episode that just reaches the threshold into a miss.
        rounding = 1e-7 * self.width[0] if subproblem.criterion.jumps_at_threshold else 0.0
        terminal = subproblem.terminal_values(low + least + rounding, high + most + rounding)

        rows[:, LOWER], rows[:, NEGATED_UPPER] = terminal[LOWER], terminal[NEGATED_UPPER]
        if slope:  # the payoff's linear part is worth its mean in every cell
            rows[:, LOWER] += slope * (expected - least)
            rows[:, NEGATED_UPPER] += slope * (most - expected)
        if subproblem.ties_by_mean:
            rows[:, MEAN_UTILITY] = low + expected

    def first_cell_is_risk_neutral(self, subproblem: Subproblem) -> bool:
        """That cell may hold sure misses, which are valued as if they were played risk-neutrally."""
        return subproblem.criterion.is_linear_below_threshold and not subproblem.uniform

    def last_cell_is_risk_neutral(self, subproblem: Subproblem) -> bool:
        """Likewise for sure hits, if it matters how they are played."""
        return subproblem.criterion.slope_above_threshold > 0 and not subproblem.uniform

    def solve(self, subproblem: Subproblem) -> InductionResult:
        solved = self._solve_all_thresholds(subproblem._replace(threshold=0.0))
        start_cell = int(self.cell(np.array([self.utility_of_zero - subproblem.threshold]))[0])
        from_y_to_utility = np.zeros(subproblem.n_columns)
        from_y_to_utility[MEAN_UTILITY:] = subproblem.threshold
        values = solved.root_values[:, :, start_cell - self.layers[0].corner[-1]] + from_y_to_utility
        return InductionResult(values, partial(greedy_decisions, self, solved.greedy, start_cell))

    def _solve_all_thresholds(self, subproblem: Subproblem) -> _AllThresholds:
        if self._latest is None or self._latest.subproblem != subproblem:
            greedy = []
            for solved in self.backward_pass(subproblem):
                greedy.append(solved.greedy)
            self._latest = _AllThresholds(subproblem, solved.values[:, :, 0, 0].copy(), greedy[::-1])
        return self._latest
