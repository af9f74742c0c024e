"""A problem from arrays, as pymdptoolbox holds them: P[action, state, next state], and R by state, action or step."""

import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from gymnasium.spaces import Discrete

from ...core.errors import InputError
from ...core.options import Option, resolve
from ..dynamics.environment import Source
from ..dynamics.rewards import as_typed
from ..dynamics.transitions import Transitions, longest_episode
from .description import describe
from .workbook import require_small

MAX_UNPACKED = 2_000_000_000  # bytes
Order = Literal["ASS", "SAS"]
OPTIONS = {
    "start": Option(None, "The first state's number, or each state's chance. By default the file's, or 0."),
    "order": Option(None, "The axes of P, where its shape leaves them unclear.", kind=Order),
}


class ArraySource(Source):
    def __init__(self, P: Any, R: Any, start: Any, order: Order | None) -> None:
        named = R if isinstance(R, Mapping) else None
        self._transitions = table = from_dense(P, list(named.values()) if named else [R], start, order)
        self.objectives = tuple(map(str, named)) if named else ("reward",)
        self.n_actions, self.observation_space = int(table.action.max()) + 1, Discrete(len(table.start))
        self.horizon = longest_episode(table)

    def description(self) -> list[str]:
        return describe(self)

    def transitions(self) -> Transitions:
        return self._transitions


def from_arrays(P: Any, R: Any, start: Any = 0, *, order: Order | None = None) -> Source:
    """Something that `make` accepts.

    `P` is [action, state, next state], or a list of matrices, which may be sparse. A row of zeros is an illegal action.
    `R` is [state], [state, action] or shaped like `P`; for several objectives, a dict of those by name.
    `start` is a state's number, or each state's chance.
    """
    return ArraySource(P, R, start, OPTIONS["order"].checked("order", order))


def read_arrays(path: Path, options: Mapping[str, Any]) -> Source:
    """From a .npz file with P, and with R or one R_<objective> for each objective."""
    options = resolve("a file of arrays", OPTIONS, options)
    try:
        require_small(path, MAX_UNPACKED)
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: file[name] for name in file if name in ("P", "R", "start") or name.startswith("R_")}
            names = ", ".join(file)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {path}: {error}. Save dense arrays, with numpy.savez(file, P=P, R=R).") from None
    R = arrays.get("R", {name[2:]: array for name, array in arrays.items() if name.startswith("R_")})
    if "P" not in arrays or (isinstance(R, dict) and not R):
        raise InputError(f"{path} needs arrays named P and R; it has: {names}. Use numpy.savez(file, P=P, R=R).")
    start = arrays.get("start", 0) if options["start"] is None else options["start"]
    source = ArraySource(arrays["P"], R, start, options["order"])
    source.options = options
    return source


def from_dense(P: Any, rewards: Sequence[Any], start: Any, order: Order | None = None) -> Transitions:
    from scipy.sparse import coo_array  # slow to import

    matrices = _matrices("P", P)
    shape = (len(matrices), *matrices[0].shape)
    order = order or _order(shape, _is_list_of_matrices(P))
    n_actions, n_states = shape[:2] if order == "ASS" else shape[1::-1]
    if shape[2] != n_states:
        raise InputError(f"P has the shape {shape}, which does not fit the order {order}.")
    parts = [coo_array(matrix) for matrix in matrices]
    for part in parts:
        part.eliminate_zeros()
    outer = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
    inner, following = (np.concatenate([part.coords[axis] for part in parts]).astype(np.int64) for axis in (0, 1))
    chance = as_typed(np.concatenate([part.data for part in parts]))
    action, state = (outer, inner) if order == "ASS" else (inner, outer)
    total = np.bincount(state * n_actions + action, chance)[state * n_actions + action]
    for row in np.flatnonzero(~((np.abs(total - 1) <= 1e-6) & (chance >= 0)))[:1]:
        raise InputError(
            f"The probabilities of state {state[row]} and action {action[row]} sum to {total[row]:.10g}. "
            "They must be at least 0 and sum to 1, or all be 0 for an illegal action."
        )
    starts, observation = _start(start, n_states), np.arange(n_states, dtype=np.float64)[:, None]
    if not np.isin(np.flatnonzero(starts), state).all():
        raise InputError("A start state has no action: its rows of P are all 0.")
    reward = np.column_stack([_rewards(R, shape, order, outer, inner, following) for R in rewards])
    if not np.isfinite(reward).all():
        raise InputError("R holds NaN or infinity for a step that can happen. For an illegal action, set P's row to 0.")
    ends, chance = np.zeros(len(state), bool), np.where(np.abs(total - 1) < 1e-12, chance, chance / total)
    return Transitions.from_rows(state, action, following, chance, reward, ends, starts, observation)


def _numbers(name: str, given: Any) -> Any:
    if hasattr(given, "tocsr"):
        return given.tocsr()
    try:
        array = np.asarray(given)
        return array if array.dtype == np.float32 else array.astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length.") from None


def _is_list_of_matrices(given: Any) -> bool:
    is_list = isinstance(given, list | tuple) or (getattr(given, "dtype", None) == "O" and given.ndim == 1)
    return bool(is_list and len(given) and len(getattr(given[0], "shape", ())) == 2)


def _matrices(name: str, given: Any) -> list[Any]:
    whole = None if _is_list_of_matrices(given) else _numbers(name, given)
    if whole is not None and (whole.ndim != 3 or not whole.size):
        raise InputError(f"{name} has the shape {whole.shape}. It must be (actions, states, states).")
    matrices = [_numbers(name, matrix) for matrix in given] if whole is None else list(whole)
    if len({matrix.shape for matrix in matrices}) > 1:
        raise InputError(f"The matrices of {name} differ in shape. Each must be (states, states).")
    return matrices


def _order(shape: tuple[int, ...], is_list: bool) -> Order:
    if shape[1] != shape[2] != shape[0]:
        raise InputError(f"P has the shape {shape}. It must be (actions, states, states) or (states, actions, states).")
    if shape[0] == shape[1] == shape[2] > 1 and not is_list:
        raise InputError(
            f"P's shape, {shape}, is ambiguous, as there are as many actions as states. Give order='ASS' for "
            "pymdptoolbox's P[action, state, next state], or order='SAS' for P[state, action, next state]. "
            "Either way, a matrix R is R[state, action]."
        )
    return "ASS" if shape[1] == shape[2] else "SAS"


def _rewards(
    R: Any, shape: tuple[int, ...], order: Order, outer: np.ndarray, inner: np.ndarray, following: np.ndarray
) -> np.ndarray:
    (action, state), size = ((outer, inner), shape[1::-1]) if order == "ASS" else ((inner, outer), shape[:2])
    array = None if _is_list_of_matrices(R) else _numbers("R", R.toarray() if hasattr(R, "toarray") else R)
    if array is None or array.ndim == 3:
        matrices = _matrices("R", R)
        if (found := (len(matrices), *matrices[0].shape)) == shape:
            steps = [(m, inner[outer == i], following[outer == i]) for i, m in enumerate(matrices)]
            return as_typed(np.concatenate([np.ravel(m[rows, columns]) for m, rows, columns in steps if len(rows)]))
    elif (found := array.shape) in (size, size[:1]):
        return as_typed(array[state, action] if array.ndim == 2 else array[state])
    hint = " Is it transposed?" if found == size[::-1] else ""
    raise InputError(f"R has the shape {found}. Beside this P it must be {size[:1]}, {size} or {shape}.{hint}")


def _start(start: Any, n_states: int) -> np.ndarray:
    given = np.array(-1) if isinstance(start, bool | str) or start is None else _numbers("start", start)
    if given.ndim == 0 and float(given) in range(n_states):
        return 1.0 * (np.arange(n_states) == given)
    if given.shape == (n_states,) and (given >= 0).all() and abs(given.sum() - 1) < 1e-6:
        return as_typed(given) / as_typed(given).sum()
    raise InputError(f"start must be a state from 0 to {n_states - 1}, or {n_states} chances that sum to 1.")
