"""A policy's file: one rule to a row. The solver writes it, and so may a person.

    state, first timestep, last timestep, <axis> from, <axis> below, action

Timesteps include both ends, an axis includes only its lower one, and an empty cell sets no limit.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import InputError, suggestion
from ....core.output.tables import Table
from ...dynamics.task import Task
from ...tables.numbers import NumberReader
from ...tables.sheet import Sheet, read_sheet
from ...utility.expression import identifier, translate
from .rules import ANY, RECALL, Policy, Rule, action_name

_FIRST_TIMESTEP = ("first_timestep", "timestep")  # the columns that set it
_LAST_TIMESTEP = ("last_timestep", "timestep")
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "reason", "why")
_AXIS_LIMIT = re.compile(r"(?P<axis>.+) (?P<end>from|below)")


def rules_table(policy: Policy) -> Table:
    is_timed = any(math.isfinite(rule.low[0]) or math.isfinite(rule.below[0]) for rule in policy.rules)
    recalls = RECALL in policy.axes
    columns = ["state"]
    if is_timed:
        columns += ["first timestep", "last timestep"]
    for axis in policy.axes:
        columns += [f"{axis} from", f"{axis} below"]
    columns += ["action", "remember"] if recalls else ["action"]

    rows = []
    for rule in policy.rules:
        row = [rule.state]
        if is_timed:
            row += [_cell(float(np.ceil(rule.low[0]))), _cell(float(np.ceil(rule.below[0])) - 1)]
        for low, below in zip(rule.low[1:], rule.below[1:]):
            row += [_cell(low), _cell(below)]
        action = action_name(policy.task, rule.action)
        rows.append([*row, action, rule.remember] if recalls else [*row, action])
    return Table(columns, rows)


def _cell(limit: float) -> Any:
    if math.isinf(limit):
        return ""
    return int(limit) if limit.is_integer() and abs(limit) < 1e15 else limit


def read_policy(path: Path, task: Task) -> Policy:
    sheet = read_sheet(path, {"state": (), "action": ()})
    limit_columns = [name for name in sheet.columns if _is_limit(name)]
    for name in sheet.columns.keys() - {"state", "action", "remember", *_NOTES, *limit_columns}:
        raise InputError(
            f"{path}: a policy has no column '{name}'. Beside state and action it may have first timestep, last "
            "timestep, '<objective> from', '<objective> below' and notes."
        )
    axes = list(dict.fromkeys(match["axis"] for name in limit_columns if (match := _AXIS_LIMIT.fullmatch(name))))
    axes.sort(key=lambda axis: axis == RECALL)  # it comes last
    numbers = NumberReader(sheet, limit_columns, None)
    limits = {name: numbers.column(name, empty=np.nan) for name in limit_columns}
    low, below = _boxes(limits, axes, len(sheet.lines))
    axes = [axis if axis == RECALL else _expression(path, axis, task) for axis in axes]

    memories = numbers.column("remember", 0) if "remember" in sheet.columns else np.zeros(len(sheet.lines))
    action_numbers = {action_name(task, action): action for action in range(task.n_actions)}
    states = _names(sheet, "state", dict.fromkeys([*task.state_names, ANY]) if task.state_names else None)
    actions = _names(sheet, "action", action_numbers)
    rules = [
        Rule(
            state=states[row],
            low=tuple(low[row].tolist()),
            below=tuple(below[row].tolist()),
            action=action_numbers[actions[row]],
            remember=int(memories[row]),
            line=line,
        )
        for row, line in enumerate(sheet.lines)
    ]
    _refuse_contradictions(sheet, rules)
    return Policy(task, axes, rules, str(path))


def _is_limit(column: str) -> bool:
    return identifier(column) in (*_FIRST_TIMESTEP, *_LAST_TIMESTEP) or bool(_AXIS_LIMIT.fullmatch(column))


def _boxes(limits: dict[str, np.ndarray], axes: list[str], n_rules: int) -> tuple[np.ndarray, np.ndarray]:
    """The rules' `low` and `below`, [rules, 1 + axes], from the columns of limits. An empty cell is NaN in those."""
    low, below = np.full((n_rules, 1 + len(axes)), -np.inf), np.full((n_rules, 1 + len(axes)), np.inf)
    for name, values in limits.items():
        is_given = ~np.isnan(values)
        if match := _AXIS_LIMIT.fullmatch(name):
            ends = low if match["end"] == "from" else below
            ends[is_given, 1 + axes.index(match["axis"])] = values[is_given] + 0.0  # never -0.0
            continue
        if identifier(name) in _FIRST_TIMESTEP:
            low[is_given, 0] = values[is_given]
        if identifier(name) in _LAST_TIMESTEP:
            below[is_given, 0] = values[is_given] + 1
    return low, below


def _refuse_contradictions(sheet: Sheet, rules: list[Rule]) -> None:
    first_with_box: dict[tuple, Rule] = {}
    for row, rule in enumerate(rules):
        first = first_with_box.setdefault((rule.state, rule.low, rule.below), rule)
        if first.action != rule.action:
            raise sheet.error(row, f"line {first.line} has another action for the state '{rule.state}'. Keep one.")


def _expression(path: Path, text: str, task: Task) -> str:
    """The axis that a column's heading names."""
    objectives = [name.lower() for name in task.objectives]
    if text in objectives and not text.isidentifier():
        return f"r[{objectives.index(text)}]"
    try:
        translate(text.removeprefix("'"), task.objectives)
    except InputError as error:
        raise InputError(f"{path}: the column '{text} ...' must name an objective, or a sum of them. {error}") from None
    return text.removeprefix("'")


def _names(sheet: Sheet, column: str, known: dict[str, Any] | None) -> list[str]:
    """Without the apostrophe that keeps a name from being a formula. With none `known`, a name is some numbers."""
    found = []
    for row, cell in enumerate(sheet.columns[column]):
        name = cell if known and cell in known else cell.removeprefix("'")
        if known is None and name != ANY:
            try:
                name = " ".join(f"{float(part):.15g}" for part in re.split(r"[\s,;]+", name.strip("()[] ")))
            except ValueError:
                cause = f"the state '{cell[:60]}' should be an observation's numbers, or {ANY}."
                raise sheet.error(row, cause) from None
        elif known and name not in known:
            near = suggestion(name, list(known)[:2000]) or f" There are: {', '.join(list(known)[:12])}."
            raise sheet.error(row, f"the problem has no {column} '{cell[:60]}'.{near}")
        found.append(name)
    return found
