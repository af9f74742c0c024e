"""A problem from a table: one row for each outcome of each state and action."""

import difflib
import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
from gymnasium.spaces import Discrete

from ...core.errors import InputError, object_to, suggestion, tolerating, warn
from ...core.options import Option, resolve
from ..dynamics.environment import Source
from ..dynamics.transitions import Transitions, longest_episode
from .cells import why_left_out
from .description import describe
from .numbers import NumberReader
from .sheet import WORKBOOKS, Sheet, read_sheet

SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOKS)
COLUMNS = {  # and their other names, without spaces or underscores
    "state": ("idstatefrom", "statefrom", "fromstate", "currentstate", "idstate", "from", "source", "s"),
    "action": ("idaction", "actionid", "decision", "choice", "act", "a"),
    "next_state": ("idstateto", "stateto", "tostate", "newstate", "to", "next", "target", "snext", "sprime"),
    "probability": ("prob", "probs", "probabilities", "transitionprobability", "chance", "pr", "p"),
}
_STRAY_ROW = "If this row holds totals, units or a remark, remove it."
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?", re.ASCII)
OPTIONS = {
    "start": Option(None, "The first state. By default, that of the first row."),
    "decimal": Option(None, "The decimal mark, where the file leaves it unclear.", kind=Literal[".", ","]),
    "encoding": Option(None, "The file's encoding, where it is neither Unicode nor Windows-1252.", kind=str),
    "sheet": Option(None, "A workbook's sheet, by name or from 0. By default the first visible one with the header."),
}


class TableSource(Source):
    def __init__(self, path: Path, options: Mapping[str, Any]) -> None:
        self.path, self.options = path.absolute(), resolve("a table", OPTIONS, options)
        sheet = read_sheet(path, COLUMNS, self.options["encoding"], self.options["sheet"])
        is_start = [not (state or action) for state, action in zip(sheet.columns["state"], sheet.columns["action"])]
        starts, sheet = sheet.only(is_start), sheet.only([not each for each in is_start])
        others = {name: why_left_out(cells) for name, cells in sheet.columns.items() if name not in COLUMNS}
        self.notes = [f"The column '{name}' {why}, so it is left out." for name, why in others.items() if why]
        if not sheet.lines:
            raise starts.error(0, "no row has a state and an action.")
        self.objectives = tuple(name for name, why in others.items() if not why)
        if not self.objectives:
            cause = f"{path} has no reward column. Add one beside {', '.join(COLUMNS)}; its header names it."
            raise InputError(" ".join([cause, *self.notes]))
        states: dict[str, int] = {}
        actions: dict[str, int] = {}
        state, action = _numbered(sheet, "state", states), _numbered(sheet, "action", actions)
        with_rows = len(states)
        _warn_of_lookalikes(sheet, "state", states)
        _warn_of_lookalikes(sheet, "action", actions)
        next_state = _numbered(sheet, "next_state", states)
        self.state_names, self.action_names = tuple(states), tuple(actions)
        self.n_actions, self.observation_space = len(actions), Discrete(len(states))
        numbers = NumberReader(sheet, ("probability", *self.objectives), self.options["decimal"])
        probability = numbers.column("probability")
        reward = np.column_stack([numbers.column(name) for name in self.objectives])
        probability = _normalised(sheet, probability, state * len(actions) + action)
        start = np.zeros(len(states))
        if starts.lines and self.options["start"] is None:
            _add_chances(starts, dict(itertools.islice(states.items(), with_rows)), numbers.decimal, start)
        else:
            start[self._start(path, self.state_names[:with_rows])] = 1
        ends, observation = np.zeros(len(state), bool), np.arange(len(states), dtype=np.float64)[:, None]
        self._transitions = Transitions.from_rows(
            state, action, next_state, probability, reward, ends, start, observation
        )
        _warn_of_misspellings(sheet, self.state_names[:with_rows], self.state_names[with_rows:])

    def as_first_read(self) -> Source:
        if self.path.suffix.lower() not in WORKBOOKS:
            return self
        try:
            with tolerating() as objections, warnings.catch_warnings(action="ignore"):
                again = TableSource(self.path, self.options)
        except InputError:  # the file has gone or changed since this was read from it
            return self
        for objection in objections:
            object_to(objection)
        return again if objections else self

    def description(self) -> list[str]:
        return describe(self)

    def transitions(self) -> Transitions:
        return self._transitions

    def _start(self, path: Path, candidates: tuple[str, ...]) -> int:
        name = candidates[0] if self.options["start"] is None else str(self.options["start"]).strip()
        if name not in candidates and isinstance(start := self.options["start"], Real):  # 1 for '1.0' or '01'
            name = next((each for each in candidates if _NUMBER.fullmatch(each) and float(each) == start), name)
        if name not in candidates:
            raise InputError(f"The start state '{name}' has no rows in {path}.{suggestion(name, candidates[:2000])}")
        return candidates.index(name)

    @cached_property
    def horizon(self) -> int | None:  # type: ignore[override]
        return longest_episode(self._transitions)


def _add_chances(starts: Sheet, states: dict[str, int], decimal: str | None, start: np.ndarray) -> None:
    """Rows with no state and no action give the chances of a random start."""
    for row, name in enumerate(starts.columns["next_state"]):
        if not name:
            raise starts.error(row, f"it has no state, no action and no next state. {_STRAY_ROW}")
        if name not in states:
            raise starts.error(
                row, f"with no state and no action it is a start, but the state '{name}' has no rows.", "next_state"
            )
    chances = NumberReader(starts, ["probability"], decimal).column("probability")
    chances = _normalised(starts, chances, np.zeros(len(chances)))
    np.add.at(start, [states[name] for name in starts.columns["next_state"]], chances)


def _numbered(sheet: Sheet, column: str, numbers: dict[str, int]) -> np.ndarray:
    """The column as numbers, given in order of first appearance."""
    cells = sheet.columns[column]
    if "" in cells:
        hint = "To end the episode, name a state that has no rows." if column == "next_state" else _STRAY_ROW
        raise sheet.error(cells.index(""), f"column '{column}' is empty. Every row needs one. {hint}", column)
    return np.array([numbers.setdefault(cell, len(numbers)) for cell in cells])


def _normalised(sheet: Sheet, probability: np.ndarray, choice: np.ndarray) -> np.ndarray:
    """Each choice's probabilities must sum to 1, but for what rounding can explain. The rounded ones absorb that."""
    for row in np.flatnonzero((probability < 0) | (probability > 1))[:1]:
        typed = sheet.columns["probability"][row]
        raise sheet.error(
            row, f"the probability {typed} is not between 0 and 1. For a percentage, add the % sign.", "probability"
        )
    _, first_row, group = np.unique(choice, return_index=True, return_inverse=True)
    slack = np.zeros(len(probability))
    for decimals in range(12, 0, -1):  # 0.333 may be cut or rounded, 0.33 rounded; 0.3 is meant
        fits = np.abs(probability - probability.round(decimals)) < 1e-15
        slack[fits] = {1: 0.0, 2: 0.0049}.get(decimals, 0.99 * 10.0**-decimals)
    total = np.bincount(group, probability)
    wrong = np.abs(total - 1) > np.minimum(np.bincount(group, slack), 0.021) + 1e-9
    for row in np.sort(first_row[wrong])[:1]:
        rows = np.flatnonzero(group == group[row])
        lines = ", ".join(str(sheet.lines[other]) for other in rows[:12]) + (", ..." if len(rows) > 12 else "")
        raise sheet.error(
            row,
            f"the probabilities of state {sheet.columns['state'][row]!r} and action {sheet.columns['action'][row]!r} "
            f"sum to {total[group[row]]:.10g} ({'rows' if sheet.origin else 'lines'} {lines}). Make them sum to 1.",
            "probability",
        )
    rounded = probability * (slack > 0)
    share = rounded / np.maximum(np.bincount(group, rounded), 1e-300)[group]
    return np.maximum(0, probability + share * np.where(np.abs(total - 1) < 1e-9, 0, 1 - total)[group])


def _folded(name: str) -> str:
    """The same for names that differ only in case or in the width of their letters."""
    return unicodedata.normalize("NFKC", name).casefold()


def _warn_of_lookalikes(sheet: Sheet, column: str, names: Iterable[str]) -> None:
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(_folded(name).rstrip("."), name)) != name:
            place = sheet.place(sheet.lines[sheet.columns[column].index(name)], sheet.positions[column])
            return warn(f"{place}: {name!r} and {other!r} count as different {column}s. Is one a slip?")


def _warn_of_misspellings(sheet: Sheet, with_rows: tuple[str, ...], final: tuple[str, ...]) -> None:
    """A next state with no rows ends the episode, so a slip of the finger would change the problem in silence."""

    def shapes(names: tuple[str, ...]) -> dict[str, str]:  # 'day 7' after 'day 6' is no slip
        return {re.sub(r"\d+", "0", name): name for name in names[:200_000]}

    known = shapes(with_rows)
    lowered = {_folded(shape): name for shape, name in known.items()}
    suspects = [(_folded(shape), name) for shape, name in shapes(final).items() if shape not in known]
    for shape, name in suspects[:50]:
        alike = (other for other in itertools.islice(lowered, 2000) if abs(len(other) - len(shape)) <= 1)
        near = (
            [shape] if shape in lowered else difflib.get_close_matches(shape[:100], [o[:100] for o in alike], 1, 0.75)
        )
        if near and near[0] in lowered:
            place = sheet.place(sheet.lines[sheet.columns["next_state"].index(name)], sheet.positions["next_state"])
            warn(
                f"{place}: the next state '{name}' has no rows, so it ends the episode. "
                f"Did you mean '{lowered[near[0]]}'?"
            )
