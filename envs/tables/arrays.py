"""A problem from arrays, as pymdptoolbox and QuantEcon hold them: transitions P, and R by state, action or step."""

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
from .limits import MAX_ARRAYS, require_small

MAX_PAIRED_ACTIONS = 1_000_000
_STORED = ("P", "R", "start", "s_indices", "a_indices")
Order = Literal["ASS", "SAS"]
OPTIONS = {
    "start": Option(None, "The first state's number, or each state's chance. By default the file's, or 0."),
    "order": Option(None, "The axes of P, where its shape leaves them unclear.", kind=Order),
}


class ArraySource(Source):
    def __init__(self, P: Any, R: Any, start: Any, order: Order | None, s_indices: Any, a_indices: Any) -> None:
        named = R if isinstance(R, Mapping) else None
        rewards = list(named.values()) if named else [R]
        if s_indices is None and a_indices is None:
            table = from_dense(P, rewards, start, order)
        else:
            table = _from_pairs(P, rewards, start, s_indices, a_indices)
        self._transitions = table
        self.objectives = tuple(map(str, named)) if named else ("reward",)
        self.n_actions, self.observation_space = int(table.action.max()) + 1, Discrete(len(table.start))
        self.horizon = longest_episode(table)

    def description(self) -> list[str]:
        return describe(self)

    def transitions(self) -> Transitions:
        return self._transitions


def from_arrays(
    P: Any, R: Any, start: Any = 0, *, order: Order | None = None, s_indices: Any = None, a_indices: Any = None
) -> Source:
    """Something that `make` accepts.

    `P` is [action, state, next state], or a list of matrices, which may be sparse. A row of zeros is an illegal action.
    `R` is [state], [state, action] or shaped like `P`; for several objectives, a dict of those by name.
    A reward of -inf also marks an illegal action. `start` is a state's number, or each state's chance.

    With `s_indices` and `a_indices`, which list the legal pairs of a state and an action, `P` is [pair, next state] and
    `R` is [pair].
    """
    return ArraySource(P, R, start, OPTIONS["order"].checked("order", order), s_indices, a_indices)


def read_arrays(path: Path, options: Mapping[str, Any]) -> Source:
    """From a .npz file with P, and with R or one R_<objective> for each objective."""
    options = resolve("a file of arrays", OPTIONS, options)
    try:
        require_small(path, MAX_ARRAYS)
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: file[name] for name in file if name in _STORED or name.startswith("R_")}
            names = ", ".join(file)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {path}: {error}. Save dense arrays, with numpy.savez(file, P=P, R=R).") from None
    R = arrays.get("R", {name[2:]: array for name, array in arrays.items() if name.startswith("R_")})
    if "P" not in arrays or (isinstance(R, dict) and not R):
        raise InputError(f"{path} needs arrays named P and R; it has: {names}. Use numpy.savez(file, P=P, R=R).")
    start = arrays.get("start", 0) if options["start"] is None else options["start"]
    source = ArraySource(arrays["P"], R, start, options["order"], arrays.get("s_indices"), arrays.get("a_indices"))
    source.options = options
    return source


def from_dense(P: Any, rewards: Sequence[Any], start: Any, order: Order | None = None) -> Transitions:
    from scipy.sparse import coo_array  # slow to import

    matrices = _matrices("P", P)
    shape = (len(matrices), *matrices[0].shape)
    order = order or _order(shape, _is_list_of_matrices(P))
    n_states = shape[1] if order == "ASS" else shape[0]
    if shape[2] != n_states:
        raise InputError(f"P has the shape {shape}, which does not fit the order {order}.")
    parts = [coo_array(matrix) for matrix in matrices]
    for part in parts:
        part.eliminate_zeros()
    outer = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
    inner, following = (np.concatenate([part.coords[axis] for part in parts]).astype(np.int64) for axis in (0, 1))
    chance = as_typed(np.concatenate([part.data for part in parts]))
    action, state = (outer, inner) if order == "ASS" else (inner, outer)
    reward = np.column_stack([_rewards(R, shape, order, outer, inner, following) for R in rewards])
    return _table(state, action, following, chance, reward, _start(start, n_states))


def _from_pairs(P: Any, rewards: Sequence[Any], start: Any, s_indices: Any, a_indices: Any) -> Transitions:
    """QuantEcon's form: one row for each legal pair of a state and an action."""
    from scipy.sparse import coo_array  # slow to import

    matrix = _numbers("P", P)
    if matrix.ndim != 2 or not all(matrix.shape):
        raise InputError(f"P has the shape {matrix.shape}. With s_indices and a_indices it must be (pairs, states).")
    n_pairs, n_states = matrix.shape
    state = _indices("s_indices", s_indices, n_pairs, n_states)
    action = _indices("a_indices", a_indices, n_pairs, MAX_PAIRED_ACTIONS)
    if len(np.unique(state * MAX_PAIRED_ACTIONS + action)) < n_pairs:
        raise InputError("s_indices and a_indices list a pair twice. Each row of P must be of another pair.")
    columns = [_dense("R", R) for R in rewards]
    for found in {column.shape for column in columns} - {(n_pairs,)}:
        raise InputError(f"R has the shape {found}. Beside this P it must be {(n_pairs,)}.")
    outcomes = coo_array(matrix, copy=True)
    outcomes.eliminate_zeros()
    pair, following = np.asarray(outcomes.coords, np.int64)
    reward = np.column_stack([as_typed(column[pair]) for column in columns])
    return _table(state[pair], action[pair], following, as_typed(outcomes.data), reward, _start(start, n_states))


def _indices(name: str, given: Any, length: int, limit: int) -> np.ndarray:
    array = np.zeros(0) if given is None else _dense(name, given)
    if array.shape != (length,) or not ((array >= 0) & (array < limit) & (array == np.floor(array))).all():
        raise InputError(f"{name} must have a whole number from 0 to {limit - 1:,} for each of P's {length:,} rows.")
    return array.astype(np.int64)


def _table(
    state: np.ndarray,
    action: np.ndarray,
    following: np.ndarray,
    chance: np.ndarray,
    reward: np.ndarray,
    starts: np.ndarray,
) -> Transitions:
    """From one row for each outcome. An action with a reward of -inf is left out, whatever P says of it."""
    choice = np.unique(state * (action.max(initial=0) + 1) + action, return_inverse=True)[1]
    allowed = ~np.isin(choice, choice[np.isneginf(reward).any(axis=1)])
    dead_ends = np.setdiff1d(state, state[allowed])
    choice, state, action, following, chance, reward = (
        column[allowed] for column in (choice, state, action, following, chance, reward)
    )
    total = np.bincount(choice, chance)[choice]
    for row in np.flatnonzero(~((np.abs(total - 1) <= 1e-6) & (chance >= 0)))[:1]:
        raise InputError(
            f"The probabilities of state {state[row]} and action {action[row]} sum to {total[row]:.10g}. "
            "They must be at least 0 and sum to 1, or all be 0 for an illegal action."
        )
    for row in np.flatnonzero(~np.isfinite(reward).all(axis=1))[:1]:
        raise InputError(
            f"R holds {'NaN' if np.isnan(reward[row]).any() else '+inf'} for state {state[row]} and action "
            f"{action[row]}. For an illegal action, write -inf there, or set P's row to 0."
        )
    if len(dead_ends):
        _refuse_dead_ends(dead_ends, state, following, starts)
    if not np.isin(np.flatnonzero(starts), state).all():
        raise InputError("A start state has no action: its rows of P are all 0.")
    ends, chance = np.zeros(len(state), bool), np.where(np.abs(total - 1) < 1e-12, chance, chance / total)
    observation = np.arange(len(starts), dtype=np.float64)[:, None]
    return Transitions.from_rows(state, action, following, chance, reward, ends, starts, observation)


def _refuse_dead_ends(dead_ends: np.ndarray, state: np.ndarray, following: np.ndarray, starts: np.ndarray) -> None:
    """A state that is worth -inf must not pass for one that ends the episode, and so is worth 0."""
    from scipy.sparse import csr_array  # slow to import
    from scipy.sparse.csgraph import breadth_first_order

    root, firsts = len(starts), np.flatnonzero(starts)  # the root leads to every start
    steps = np.r_[state, np.full(len(firsts), root)], np.r_[following, firsts]
    graph = csr_array((np.ones(len(steps[0])), steps), shape=(root + 1, root + 1))
    for dead_end in np.intersect1d(dead_ends, breadth_first_order(graph, root, return_predecessors=False))[:1]:
        raise InputError(
            f"State {dead_end} can be reached, but each of its actions has a reward of -inf. Allow one, or forbid the "
            "actions that lead there. To end the episode there, set its rows of P to 0."
        )


def _numbers(name: str, given: Any) -> Any:
    if hasattr(given, "tocsr") and given.ndim == 2:
        return given.tocsr()
    try:
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
        return array if array.dtype == np.float32 else array.astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length.") from None


def _dense(name: str, given: Any) -> np.ndarray:
    array = _numbers(name, given)
    return array if isinstance(array, np.ndarray) else array.toarray()


def _is_list_of_matrices(given: Any) -> bool:
    is_list = isinstance(given, list | tuple) or (getattr(given, "dtype", None) == "O" and given.ndim == 1)
    return bool(is_list and len(given) and len(getattr(given[0], "shape", ())) == 2)


def _is_sparse_cube(given: Any) -> bool:
    return hasattr(given, "coords") and hasattr(given, "nnz") and given.ndim == 3 and all(given.shape)


def _slices(cube: Any) -> list[Any]:
    """The matrices along the first axis of a sparse array."""
    from scipy.sparse import csr_array  # slow to import

    (outer, inner, last), (count, height, width) = np.asarray(cube.coords, np.int64), cube.shape
    stacked = csr_array((cube.data, (outer * height + inner, last)), shape=(count * height, width))
    return [stacked[index * height : (index + 1) * height] for index in range(count)]


def _matrices(name: str, given: Any) -> list[Any]:
    if _is_sparse_cube(given):
        return _slices(given)
    whole = None if _is_list_of_matrices(given) else _numbers(name, given)
    if whole is not None and (whole.ndim != 3 or not whole.size):
        raise InputError(
            f"{name} has the shape {whole.shape}. It must be (actions, states, states), unless s_indices and a_indices "
            "say what its rows are. P comes first, and R second."
        )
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
    array = None if _is_list_of_matrices(R) or _is_sparse_cube(R) else _dense("R", R)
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
