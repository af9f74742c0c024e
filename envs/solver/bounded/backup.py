"""The Bellman backup of one layer of cells, compiled.

An outcome shifts every cell by the same amount, so Q(., a) for a row of cells is a weighted sum of shifted rows of the
next layer's values. Rows are taken in blocks that stay in the processor's nearest cache.
"""

import numpy as np

from ....core.native.compiled import entry, inline_kernel, vector_kernel
from ....core.native.containers import copy_into
from ...dynamics.transitions import Table
from ..induction import LOWER, MEAN_UTILITY, NEGATED_UPPER, TIE

BLOCK = 512  # cells


@entry
def backup(
    table: Table,
    states: np.ndarray,  # [slots]
    window_first: np.ndarray,  # [slots, 3 axes]: the first cell that is computed, from the corner of the layer's box
    window_size: np.ndarray,  # [slots, 3 axes]
    next_values: np.ndarray,  # [overlap, slot, column, *cell]
    offsets: np.ndarray,  # [outcomes]: where the corner of this layer's box lands in the flattened `next_values`
    additive_reward: np.ndarray,  # [choices]
    risk_neutral: np.ndarray,  # [slots]: the choice that wins a tie, counted from the state's first
    mean_weight: float,
    least_difference: float,
    margin: float,
    uniform: bool,
    values: np.ndarray,  # [slot, column, *cell]
    greedy: np.ndarray,  # [slot, *cell]: the best choice, counted from the state's first
) -> None:
    """Writes the cells of each state's window into the last two arguments. A cell is (x, y, z), and a row runs in z."""
    flat_next = next_values.reshape(-1)
    _, _, n_columns, next_nx, next_ny, next_nz = next_values.shape
    _, _, nx, ny, nz = values.shape
    has_mean = n_columns > MEAN_UTILITY
    q, score_to_beat = np.zeros((3, BLOCK)), np.zeros(BLOCK)
    for x, y, block in np.ndindex(nx, ny, nz // BLOCK + 1):
        for slot, state in enumerate(states):
            z = max(block * BLOCK, window_first[slot, 2])
            n_cells = min((block + 1) * BLOCK, window_first[slot, 2] + window_size[slot, 2]) - z
            has_x = 0 <= x - window_first[slot, 0] < window_size[slot, 0]
            has_y = 0 <= y - window_first[slot, 1] < window_size[slot, 1]
            if n_cells <= 0 or not (has_x and has_y):
                continue
            lower = values[slot, LOWER, x, y][z:]
            negated_upper = values[slot, NEGATED_UPPER, x, y][z:]
            mean = values[slot, n_columns - 1, x, y][z:]  # used only if there is such a column
            chosen = greedy[slot, x, y][z:]

            n_choices = table.first_choice[state + 1] - table.first_choice[state]
            for turn in range(n_choices):
                is_first = turn == 0
                local_choice = (risk_neutral[slot] + turn) % n_choices  # the risk-neutral choice comes first
                choice = table.first_choice[state] + local_choice

                # Q of this choice. For the uniform policy, the sum of Q over the choices so far.
                for column in range(n_columns):
                    row = q[column][:n_cells]
                    reward = -additive_reward[choice] if column == NEGATED_UPPER else additive_reward[choice]
                    _start_row(row, reward, uniform and not is_first)
                    cell = ((column * next_nx + x) * next_ny + y) * next_nz + z
                    for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
                        _add_scaled(row, table.probability[outcome], flat_next[offsets[outcome] + cell :])
                if uniform:
                    continue

                # The maximum over choices: of the upper bound by itself, and of the rest as `Subproblem` ranks them.
                _keep_least(negated_upper, q[NEGATED_UPPER][:n_cells], is_first)
                if is_first:
                    for i in range(n_cells):
                        lower[i], chosen[i] = q[LOWER, i], local_choice
                        score_to_beat[i] = q[LOWER, i] + mean_weight * q[MEAN_UTILITY, i] + margin
                    if has_mean:
                        copy_into(mean, q[MEAN_UTILITY][:n_cells])
                elif has_mean:
                    for i in range(n_cells):
                        score = q[LOWER, i] + mean_weight * q[MEAN_UTILITY, i]
                        lead, tolerance = score - score_to_beat[i], TIE * abs(score) + least_difference
                        has_higher_mean = q[MEAN_UTILITY, i] > mean[i] + TIE * abs(mean[i])
                        if lead > tolerance or (lead >= -tolerance and has_higher_mean):
                            score_to_beat[i], chosen[i] = score, local_choice
                            lower[i], mean[i] = q[LOWER, i], q[MEAN_UTILITY, i]
                else:
                    _keep_better(q[LOWER][:n_cells], local_choice, least_difference, score_to_beat, lower, chosen)
            if uniform:
                for i in range(n_cells):
                    lower[i] = q[LOWER, i] / n_choices
                    negated_upper[i] = q[NEGATED_UPPER, i] / n_choices
                    if has_mean:
                        mean[i] = q[MEAN_UTILITY, i] / n_choices


@inline_kernel
def _start_row(row: np.ndarray, reward: float, keep_sum: bool) -> None:
    for i in range(len(row)):
        row[i] = reward + (row[i] if keep_sum else 0.0)


@vector_kernel
def _keep_least(least: np.ndarray, row: np.ndarray, is_first: bool) -> None:
    for i in range(len(row)):
        least[i] = row[i] if is_first else min(least[i], row[i])


@inline_kernel
def _keep_better(
    row: np.ndarray, choice: int, least_difference: float, to_beat: np.ndarray, lower: np.ndarray, chosen: np.ndarray
) -> None:
    """Every cell is written, as a loop with no branch can use SIMD."""
    for i in range(len(row)):
        value, old_to_beat, old_lower, old_choice = row[i], to_beat[i], lower[i], chosen[i]
        is_better = value - old_to_beat > TIE * abs(value) + least_difference
        to_beat[i] = value if is_better else old_to_beat
        lower[i] = value if is_better else old_lower
        chosen[i] = np.uint16(choice) if is_better else old_choice


@vector_kernel
def _add_scaled(row: np.ndarray, probability: float, values: np.ndarray) -> None:
    for i in range(len(row)):
        row[i] += probability * values[i]
