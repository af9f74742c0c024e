"""A policy's file: one rule to a row. The solver writes it, and so may a person."""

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

_TIMES = {"first_timestep": (0,), "last_timestep": (1,), "timestep": (0, 1)}  # the ends that a column sets
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "reason", "why")
_BOUND = re.compile(r"(.+) (from|below)")


def rules_table(policy: Policy) -> Table:
    """An empty cell sets no limit."""

    def cell(number: float) -> Any:
        if math.isinf(number):
            return ""
        return int(number) if number.is_integer() and abs(number) < 1e15 else number

    is_timed = any(math.isfinite(rule.low[0]) or math.isfinite(rule.below[0]) for rule in policy.rules)
    recalls = RECALL in policy.axes
    columns = ["first timestep", "last timestep"] * is_timed
    columns += [f"{axis} {end}" for axis in policy.axes for end in ("from", "below")]
    rows = []
    for state, low, below, action, remember, _ in policy.rules:
        times = [cell(float(np.ceil(low[0]))), cell(float(np.ceil(below[0])) - 1)] * is_timed
        ranges = [cell(end) for ends in zip(low[1:], below[1:]) for end in ends]
        rows.append([state, *times, *ranges, action_name(policy.task, action), *[remember] * recalls])
    return Table(["state", *columns, "action", *["remember"] * recalls], rows)


def read_policy(path: Path, task: Task) -> Policy:
    sheet = read_sheet(path, {"state": (), "action": ()})
    limits = [name for name in sheet.columns if identifier(name) in _TIMES or _BOUND.fullmatch(name)]
    for name in sheet.columns.keys() - {"state", "action", "remember", *_NOTES, *limits}:
        raise InputError(
            f"{path}: a policy has no column '{name}'. Beside state and action it may have first timestep, last "
            "timestep, '<objective> from', '<objective> below' and notes."
        )
    axes = list(dict.fromkeys(found[1] for name in limits if (found := _BOUND.fullmatch(name))))
    axes.sort(key=RECALL.__eq__)
    low, below = (np.full((len(sheet.lines), 1 + len(axes)), end) for end in (-np.inf, np.inf))
    numbers = NumberReader(sheet, limits, None)
    for name in limits:
        values, found = numbers.column(name, empty=np.nan), _BOUND.fullmatch(name)
        axis = 1 + axes.index(found[1]) if found else 0
        for end in [found[2] == "below"] if found else _TIMES[identifier(name)]:
            np.copyto((low, below)[end][:, axis], values + (end and not found), where=~np.isnan(values))
    axes = [axis if axis == RECALL else _expression(path, axis, task) for axis in axes]
    memory = numbers.column("remember", 0) if "remember" in sheet.columns else np.zeros(len(low))
    actions = {action_name(task, action): action for action in range(task.n_actions)}
    states = _names(sheet, "state", dict.fromkeys([*task.state_names, ANY]) if task.state_names else None)
    rules = [
        Rule(state, tuple(first), tuple(end), actions[action], int(remember), line)
        for state, first, end, action, remember, line in zip(
            states, low.tolist(), below.tolist(), _names(sheet, "action", actions), memory, sheet.lines
        )
    ]
    seen: dict[Any, Rule] = {}
    for row, rule in enumerate(rules):
        if (other := seen.setdefault(rule[:3], rule)).action != rule.action:
            raise sheet.error(row, f"line {other.line} has another action for the state '{rule.state}'. Keep one.")
    return Policy(task, axes, rules, str(path))


def _expression(path: Path, text: str, task: Task) -> str:
    if text in (lower := [name.lower() for name in task.objectives]) and not text.isidentifier():
        return f"r[{lower.index(text)}]"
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
