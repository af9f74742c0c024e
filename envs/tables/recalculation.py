"""The value of each cell of a workbook, with no trust in a formula's stored value that can be done without."""

import math
from functools import partial

from openpyxl.formula.tokenizer import TokenizerError
from openpyxl.formula.translate import Translator, TranslatorError
from openpyxl.utils.cell import get_column_letter

from .formulas import Block, Incalculable, calculate
from .xlsx import Area, Cell, Value, Workbook

MAX_READS = 5_000_000  # of cells, by all formulas together
Place = tuple[str, int, int]  # sheet, row, column


class Recalculation:
    def __init__(self, book: Workbook) -> None:
        self.book, self.reads = book, 0
        self.titles = {title.casefold(): title for title in book.titles}
        self.known: dict[Place, Value] = {}  # of formulas; None if it cannot be had, or is being calculated
        self.contradicted: list[Place] = []  # formulas whose stored value is wrong, in a file that does not say so

    def value(self, title: str, row: int, column: int) -> Value:
        """Raises `Incalculable` for a formula that has no value to be trusted, and cannot be calculated."""
        cell = self.book.sheet(title).rows.get(row, {}).get(column)
        if cell is None or cell.formula is None:
            return cell and cell.value
        place = title, row, column
        if place not in self.known:
            self.known[place] = None  # which ends a circular reference
            self.known[place] = self._of_formula(place, cell)
        if self.known[place] is None:
            raise Incalculable
        return self.known[place]

    def _of_formula(self, place: Place, cell: Cell) -> Value:
        is_stale = self.book.is_stale or place[0] in self.book.stale_sheets
        stored = None if is_stale else cell.value
        if self.book.rounds_as_displayed:  # which is not imitated here
            return stored
        try:
            value = calculate(_text_at(place, cell), partial(self._look_up, place[0]))
        except Incalculable:
            return stored
        if stored is None:
            return value
        if _agree(stored, value):
            return stored
        self.contradicted.append(place)
        return value

    def _look_up(self, home: str, reference: str) -> Block:
        names, key = self.book.names, reference.casefold()
        if definition := names.get((home, key)) or names.get((None, key)):
            if "!" not in definition:
                return [[float(definition)]]
            if definition.rpartition("!")[2].count("$") != 2 * (1 + definition.count(":")):  # it moves with the cell
                raise Incalculable
            reference = definition
        sheet, _, cells = reference.rpartition("!")
        title = self.titles.get(sheet.strip("'").replace("''", "'").casefold()) if sheet else home
        if title is None or not (":" in cells or cells[-1].isdigit()):
            raise Incalculable
        area = Area.of(cells)
        rows, columns = range(area.top, area.bottom + 1), range(area.left, area.right + 1)
        if not rows or not columns or self.reads + len(rows) * len(columns) > MAX_READS:
            raise Incalculable
        self.reads += len(rows) * len(columns)
        return [[self.value(title, row, column) for column in columns] for row in rows]


def cell_name(row: int, column: int) -> str:
    return f"{get_column_letter(column)}{row}"


def _text_at(place: Place, cell: Cell) -> str:
    if cell.formula is None or cell.formula.text is None:
        raise Incalculable
    text, origin = cell.formula
    try:
        return Translator(f"={text}", origin).translate_formula(cell_name(*place[1:])) if origin else text or ""
    except (TranslatorError, TokenizerError, IndexError):
        raise Incalculable from None


def _agree(stored: Value, calculated: Value) -> bool:
    if isinstance(stored, int | float) and isinstance(calculated, int | float):
        return math.isclose(stored, calculated, rel_tol=1e-9, abs_tol=1e-14)
    return stored == calculated or not isinstance(stored, int | float | str)  # a stored error stays one
