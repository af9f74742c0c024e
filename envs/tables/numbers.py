"""Reads numbers as people type them in spreadsheets: decimal commas, thousands, percentages and fractions."""

import math
import re
from collections.abc import Sequence

import numpy as np

from .sheet import Sheet

_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}%?")  # 1,234 is about one, or about a thousand
_CLUTTER = str.maketrans({"−": "-", "–": "-", "$": "", "€": "", "£": "", "¥": ""})
_NUMBER = {
    mark: re.compile(
        rf"([-+]?)(\d*|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}](\d*))?(?:[eE]([-+]?\d{{1,4}}))? ?(%?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?\d{1,18}(?:\.\d{0,2}|\.\d{4,30})?|-?0\.\d{3}", re.ASCII)
_MEANT_AS_NUMBER = re.compile(r"[-+]?[.,]?\d[^a-z]*(e[-+]?\d+|[a-z]*)$|[=#]|[-+]?(nan|inf|true|false)$", re.IGNORECASE)
_FRACTION = re.compile(r"([-+]?\d{1,15}) ?/ ?(0*[1-9]\d{0,14})", re.ASCII)


class NumberReader:
    """`decimal` settles numbers such as 1,234. Without it the file's other numbers do, if they agree."""

    def __init__(self, sheet: Sheet, columns: Sequence[str], decimal: str | None) -> None:
        self.sheet, self.names, self.decimal = sheet, columns, decimal

    def column(self, name: str, empty: float | None = None) -> np.ndarray:
        cells = self.sheet.columns[name]
        distinct = [cell for cell in dict.fromkeys(cells) if cell or empty is None]
        values = {cell: float(cell) if _PLAIN.fullmatch(cell) else self._read(name, cell) for cell in distinct}
        return np.array([values.get(cell, empty) for cell in cells])

    def _read(self, name: str, cell: str) -> float:
        text = _tidy(cell)
        if _AMBIGUOUS.fullmatch(text) and (self.sheet.delimiter or "," in text):  # a workbook's numbers have a point
            self.decimal = self.decimal or self._decimal_mark()
            value = _parse(text, self.decimal) if self.decimal else None
            problem = (
                "could be a decimal or a number of thousands. Give the table the option decimal=',' or decimal='.'"
            )
        else:
            value = _parse(text, ".")
            value = _parse(text, ",") if value is None else value
            problem = "is not a number. Write one such as 0.25, 25% or 1/4, or remove the column if it is not a reward"
        if value is None:
            row = self.sheet.columns[name].index(cell)
            what = (
                f"'{cell[:60]}' in column '{name}' {problem}."
                if cell
                else f"column '{name}' is empty. Write 0 for none."
            )
            raise self.sheet.error(row, what)
        return value

    def _decimal_mark(self) -> str | None:
        marks = set()
        for name in self.names:
            for text in map(_tidy, set(self.sheet.columns[name])):
                readable = [mark for mark in ".," if _parse(text, mark) is not None]
                marks.update(readable if len(readable) == 1 else [])
        if not marks and self.sheet.delimiter != ";":
            has_comma = any("," in cell for name in self.names for cell in self.sheet.columns[name])
            return None if has_comma else "."
        return marks.pop() if len(marks) == 1 else None


def is_text(cells: Sequence[str]) -> bool:
    """Whether a column holds words, and no cell that was meant for a number."""
    distinct = set(map(_tidy, set(cells))) - {""}
    return bool(distinct) and not any(_MEANT_AS_NUMBER.match(cell) for cell in distinct)


def _tidy(cell: str) -> str:
    text = cell.translate(_CLUTTER).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):  # accountants' minus
        text = "-" + text[1:-1].strip()
    return text[0] + text[1:].lstrip() if text.startswith(("-", "+")) else text


def _parse(text: str, mark: str) -> float | None:
    if fraction := _FRACTION.fullmatch(text):
        return int(fraction[1]) / int(fraction[2])
    found = _NUMBER[mark].fullmatch(text)
    if not found or not (found[2] or found[3]):
        return None
    sign, whole, decimals, exponent, percent = found.groups("")
    value = float(f"{sign}0{re.sub('[^0-9]', '', whole)}.{decimals}e{int(exponent or 0) - 2 * len(percent)}")
    return value if math.isfinite(value) else None
