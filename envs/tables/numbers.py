"""Reads numbers as people type them in spreadsheets: decimal commas, thousands, percentages and fractions."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.errors import InputError
from .cells import bare_number, why_no_number
from .migrations import first_reading
from .sheet import Sheet

_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}%?")  # 1,234 is about one, or about a thousand
_NUMBER = {
    mark: re.compile(
        rf"([-+]?)(\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}](\d*))?(?:[eE]([-+]?\d{{1,4}}))? ?(%?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?\d{1,18}(?:\.\d{0,2}|\.\d{4,30})?|-?0\.\d{3}", re.ASCII)
_FRACTION = re.compile(r"([-+]?\d{1,15}) ?/ ?(0*[1-9]\d{0,14})", re.ASCII)


class NumberReader:
    """`decimal` settles numbers such as 1,234. Without it the file's other typed numbers do, if they agree."""

    def __init__(self, sheet: Sheet, columns: Sequence[str], decimal: str | None) -> None:
        self.sheet, self.names, self.decimal, self.given_decimal = sheet, columns, decimal, decimal

    def column(self, name: str, empty: float | None = None) -> np.ndarray:
        if self.sheet.origin is None:
            return self._column(name, empty)
        untyped = NumberReader(replace(self.sheet, origin=None), self.names, self.given_decimal)
        now, then = (partial(reader._column, name, empty) for reader in (self, untyped))
        return first_reading(now, then, partial(self._difference, name))

    def _column(self, name: str, empty: float | None) -> np.ndarray:
        distinct = [cell for cell in dict.fromkeys(self._typed(name)) if cell or empty is None]
        values = {cell: float(cell) if _PLAIN.fullmatch(cell) else self._read(name, cell) for cell in distinct}
        cells = zip(self.sheet.columns[name], self.sheet.stored_as_number(name))
        return np.array([float(cell) if is_number else values.get(cell, empty) for cell, is_number in cells])

    def _typed(self, name: str) -> list[str]:
        """The cells that are stored as text. A workbook's numbers say nothing of its author's decimal mark."""
        cells = zip(self.sheet.columns[name], self.sheet.stored_as_number(name))
        return [cell for cell, is_number in cells if not is_number]

    def _read(self, name: str, cell: str) -> float:
        text = bare_number(cell)
        may_be_stored_number = not (self.sheet.delimiter or self.sheet.origin or "," in text)
        if _AMBIGUOUS.fullmatch(text) and not may_be_stored_number:
            self.decimal = self.decimal or self._decimal_mark()
            if self.decimal is None:
                problem = (
                    "could be a decimal or a number of thousands. Give the table the option decimal=',' or decimal='.'"
                )
                raise self._error(name, cell, problem)
            value = _parse(text, self.decimal)
        else:
            value = _parse(text, ".")
            value = _parse(text, ",") if value is None else value
        if value is None:
            raise self._error(name, cell, why_no_number(cell))
        return value

    def _error(self, name: str, cell: str, problem: str) -> InputError:
        row = list(zip(self.sheet.columns[name], self.sheet.stored_as_number(name))).index((cell, False))
        if not cell:
            return self.sheet.error(row, f"column '{name}' is empty. Write 0 for none.", name)
        return self.sheet.error(row, f"'{cell[:60]}' in column '{name}' {problem}.", name)

    def _decimal_mark(self) -> str | None:
        texts, marks = {bare_number(cell) for name in self.names for cell in set(self._typed(name))}, set()
        for text in texts:
            readable = [mark for mark in ".," if _parse(text, mark) is not None]
            marks.update(readable if len(readable) == 1 else [])
        if not marks and self.sheet.delimiter != ";" and self.sheet.origin is None:
            return None if any("," in text for text in texts) else "."
        return marks.pop() if len(marks) == 1 else None

    def _difference(self, name: str, then: np.ndarray, now: np.ndarray) -> str | None:
        for row in np.flatnonzero((then != now) & ~np.isnan(now))[:1]:
            return str(self.sheet.error(row, f"it was read as {then[row]:.15g}, and is now {now[row]:.15g}.", name))
        return None


def _parse(text: str, mark: str) -> float | None:
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2])
    found = _NUMBER[mark].fullmatch(text)
    if not found or not (found[2] or found[3]):
        return None
    sign, whole, decimals, exponent, percent = found.groups("")
    value = float(f"{sign}0{re.sub('[^0-9]', '', whole)}.{decimals}e{int(exponent or 0) - 2 * len(percent)}")
    return value if math.isfinite(value) else None
