"""The table on a workbook's sheet, as text, and where its cells came from."""

import bisect
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from openpyxl.utils.cell import get_column_letter
from openpyxl.utils.datetime import from_excel

from ...core.errors import InputError, unknown, warn
from .cells import text_of
from .formulas import Incalculable
from .limits import MAX_CELLS, MAX_WORKBOOK, require_small
from .recalculation import Recalculation, cell_name
from .xlsx import Cell, Error, Value, Workbook

SHOWN = 5  # rows, columns or cells in a warning
_RECALCULATE = "Open the workbook, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), and save it."


@dataclass
class Origin:
    title: str
    numbers: dict[int, set[int]] = field(default_factory=dict)  # by column: the rows whose cell has the type number

    def place(self, row: int, column: int | None = None) -> str:
        return f"sheet '{self.title}', " + (f"row {row}" if column is None else f"cell {cell_name(row, column)}")


class WorkbookReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        with _reading(path):
            require_small(path, MAX_WORKBOOK)
            self.book = Workbook(path)
        self.values = Recalculation(self.book)

    def titles(self, name: str | int | None) -> list[str]:
        """The one with that name or position, or else all."""
        titles = self.book.titles
        if name is None:
            return titles
        if str(name) not in titles and name not in range(len(titles)):
            raise unknown(f"sheet of {self.path}:", str(name), titles)
        return [str(name) if str(name) in titles else titles[int(name)]]

    def head(self, title: str, last_row: int) -> dict[int, list[str]]:
        """The first rows as they are stored, in which to look for the header."""
        with _reading(self.path):
            rows = self.book.read(title, last_row).rows
            return {
                row: _spread({column: self._text(cell.value, cell) for column, cell in cells.items()}, max(cells))
                for row, cells in rows.items()
            }

    def table(self, title: str, top: int) -> tuple[dict[int, list[str]], Origin]:
        """The rows from the header down, all of one width."""
        with _reading(self.path):
            sheet, origin = self.book.sheet(title), Origin(title)
            # For each cell that is shown, the one that holds its value.
            holders = {
                row: {column: (row, column) for column in cells}
                for row, cells in sorted(sheet.rows.items())
                if row >= top
            }
            width = max(map(max, holders.values()))
            if len(holders) * (width + 10) > MAX_CELLS:
                raise InputError(f"{self.path} has more than the limit of {MAX_CELLS:,} cells. Save the table as CSV.")
            self._merge(title, top, holders)
            rows = {row: _spread(self._row(origin, row, own), width) for row, own in holders.items()}
        self._warn_of_what_is_unseen(title, rows)
        return rows, origin

    def _merge(self, title: str, top: int, holders: dict[int, dict[int, tuple[int, int]]]) -> None:
        """Below the header, a merged range has its first cell's value in each row and named column that it covers."""
        rows, named = list(holders), list(holders[top])
        for area in self.book.sheet(title).merged:
            if area.top <= top:
                continue
            columns = [column for column in named if area.left <= column <= area.right]
            for row in rows[bisect.bisect_left(rows, area.top) : bisect.bisect_right(rows, area.bottom)]:
                holders[row] |= dict.fromkeys(columns, (area.top, area.left))

    def _row(self, origin: Origin, row: int, holders: dict[int, tuple[int, int]]) -> dict[int, str]:
        texts, stored = {}, self.book.sheet(origin.title).rows
        for column, holder in holders.items():
            cell = stored.get(holder[0], {}).get(holder[1], Cell(None))
            try:
                value = self.values.value(origin.title, *holder)
            except Incalculable:
                state = "has no stored value" if cell.value is None else "has a stored value that is out of date"
                raise InputError(
                    f"{self.path}, {origin.place(*holder)}: its formula {state}, and cannot be calculated here. "
                    + _RECALCULATE
                ) from None
            texts[column] = self._text(value, cell)
            if _is_number(value) and cell.format == "number":
                origin.numbers.setdefault(column, set()).add(row)
        return texts

    def _text(self, value: Value, cell: Cell) -> str:
        if isinstance(value, Error):
            return value.code
        if cell.format != "number" and _is_number(value):
            try:
                value = from_excel(value, self.book.epoch, timedelta=cell.format == "duration")
            except (OverflowError, ValueError):
                return "#VALUE!"  # no date is that late
        return text_of(value)

    def _warn_of_what_is_unseen(self, title: str, rows: dict[int, list[str]]) -> None:
        sheet, header = self.book.sheet(title), next(iter(rows.values()))
        named = [column for column, name in enumerate(header, 1) if name]
        hidden = {
            "rows": [str(row) for row in rows if row in sheet.hidden_rows],
            "columns": [get_column_letter(c) for c in named if any(c in span for span in sheet.hidden_columns)],
        }
        for kind, names in hidden.items():
            if names:
                warn(
                    f"{self.path}, sheet '{title}': hidden {kind} are read like the others ({_some(names)}). "
                    "To leave them out, delete them."
                )
        if self.values.contradicted:
            cells = _some(f"{sheet}!{cell_name(row, column)}" for sheet, row, column in self.values.contradicted)
            warn(
                f"{self.path}: formulas whose stored values are out of date were calculated again ({cells}). "
                f"Others may be out of date too. {_RECALCULATE}"
            )


def _is_number(value: Value) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _spread(texts: dict[int, str], width: int) -> list[str]:
    return [texts.get(column, "") for column in range(1, width + 1)]


def _some(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:SHOWN]) + ", ..." * (len(names) > SHOWN)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except Exception as error:
        raise InputError(f"Cannot read {path} as a workbook ({error}). Save it again, as .xlsx or as CSV.") from None
