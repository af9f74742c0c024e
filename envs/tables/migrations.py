"""Reads a workbook as formats 1 and 2 did, so that their studies go on with the table that they were begun on.

They took the first sheet with a header even if it was hidden, believed every stored value, left escapes as they were,
and ignored merged ranges.
"""

import datetime
import io
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ...core.errors import InputError, is_tolerating, object_to, warn
from .cells import plain, why_left_out
from .limits import MAX_CELLS, MAX_WORKBOOK, require_small

Reading = TypeVar("Reading")


def first_reading(
    now: Callable[[], Reading], then: Callable[[], Reading], difference: Callable[[Reading, Reading], str | None]
) -> Reading:
    """Today's; but for a stored study the earlier one, with an objection, where the two differ."""
    if not is_tolerating():
        return now()
    try:
        with warnings.catch_warnings(action="ignore"):
            earlier = then()
    except Exception:  # so the study was not begun on this file as it is
        return now()
    try:
        with warnings.catch_warnings(record=True) as remarks:  # which hold only if this reading is the one used
            present = now()
    except InputError as refusal:
        object_to(str(refusal))
        return earlier
    if objection := difference(earlier, present):
        object_to(objection)
        return earlier
    for remark in remarks:
        warn(str(remark.message))
    return present


def first_difference(
    then: Mapping[str, list[str]], now: Mapping[str, list[str]], required: Collection[str]
) -> str | None:
    """Between two readings' columns. Those that only hold remarks do not count."""
    then, now = ({n: cells for n, cells in c.items() if n in required or not why_left_out(cells)} for c in (then, now))
    if list(then) != list(now):
        return f"its columns are {', '.join(now)}, not {', '.join(then)}"
    for name, cells in then.items():
        if len(cells) != len(now[name]):
            return f"its rows number {len(now[name]):,}, not {len(cells):,}"
        for old, new in zip(cells, now[name]):
            if old != new:
                return f"what was read as {old[:60]!r} in column '{name}' is {new[:60]!r}"
    return None


def earlier_sheets(path: Path, name: str | int | None) -> Iterator[Iterator[tuple[int, list[str]]]]:
    """The numbered rows of each sheet, or of the one with that name or position."""
    import openpyxl  # slow to import

    require_small(path, MAX_WORKBOOK)
    book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is None:
        return map(_rows, sheets.values())
    return map(_rows, [sheets[str(name)] if str(name) in sheets else book.worksheets[int(name)]])


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()
    count = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if (count := count + len(row) + 10) > MAX_CELLS:
            raise InputError("The sheet has too many cells.")
        yield line, [plain(_text(value)) for value in row]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value)
