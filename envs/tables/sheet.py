"""Reads a table as people really save it: any usual encoding and delimiter, or a workbook, with clutter around it."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import InputError, object_to, suggestion, warn
from ..utility.expression import identifier
from . import migrations
from .cells import is_error, plain
from .limits import MAX_BYTES, MAX_ROWS

if TYPE_CHECKING:
    from .workbook import Origin

WORKBOOKS = (".xlsx", ".xlsm")
TOP = 200  # lines, among which the header must be
_FENCE = "```"  # ends a table that was pasted from Markdown
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_text(path: Path, encoding: str | None = None) -> str:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as plain text, or name it .xlsx.")
    marked = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:200].count(0) > len(data[:200]) // 4:
        marked = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(marked or "utf-8").removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        if marked:
            raise InputError(f"Cannot read {path} as {marked}: {error}. Save it as UTF-8.") from None
    warn(f"{path} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.")
    return data.decode("cp1252", "backslashreplace")


@dataclass(frozen=True)
class Sheet:
    path: Path
    delimiter: str
    columns: dict[str, list[str]]  # by header, in lower case; cells are trimmed
    lines: list[int]  # each row's line in the file
    origin: "Origin | None" = None  # of a workbook's cells
    positions: dict[str, int] = field(default_factory=dict)  # of the columns in the file, from 1

    def only(self, rows: list[bool]) -> "Sheet":
        columns = {name: list(itertools.compress(cells, rows)) for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=list(itertools.compress(self.lines, rows)))

    def stored_as_number(self, column: str) -> list[bool]:
        """By row: whether the file itself says that the cell is a number, as only a workbook can."""
        if self.origin is None:
            return [False] * len(self.lines)
        lines = self.origin.numbers.get(self.positions[column], set())
        return [line in lines for line in self.lines]

    def place(self, line: int, position: int | None = None) -> str:
        return f"{self.path}, {self.origin.place(line, position) if self.origin else f'line {line}'}"

    def error(self, row: int, message: str, column: str = "") -> InputError:
        return InputError(f"{self.place(self.lines[row], self.positions.get(column))}: {message}")


Columns = Mapping[str, Sequence[str]]  # the names that are required, each with others that it may go by
Rows = Iterator[tuple[int, list[str]]]  # each with its line


def read_sheet(path: Path, required: Columns, encoding: str | None = None, sheet: str | int | None = None) -> Sheet:
    if path.suffix.lower() in WORKBOOKS:
        found = migrations.first_reading(
            partial(_from_workbook, path, required, sheet),
            partial(_as_read_earlier, path, required, sheet),
            partial(_difference, required),
        )
    elif sheet is None:
        found = _from_text(path, required, encoding)
    else:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    for name in required:
        _refuse_error_values(found, name)
    return found


def _refuse_error_values(sheet: Sheet, column: str) -> None:
    """One would pass for a name."""
    cells = sheet.columns[column]
    if error := next(filter(is_error, dict.fromkeys(cells)), None):
        cause = f"'{error}' in column '{column}' is a spreadsheet's error value. Mend the formula that gave it."
        object_to(str(sheet.error(cells.index(error), cause, column)))


def _from_text(path: Path, required: Columns, encoding: str | None) -> Sheet:
    stream = io.StringIO(plain(read_text(path, encoding)), newline=None)
    candidates = [
        (at, mark, next(csv.reader([line[:100_000].replace("\0", "")], delimiter=mark, skipinitialspace=True), []))
        for at, line in enumerate(itertools.islice(stream, TOP))
        for mark in ",;\t|"
    ]
    top, delimiter, header = _find_header(path, candidates, required)
    stream.seek(0)
    return _sheet_of(path, delimiter, header, _csv_rows(path, stream, top, delimiter))


def _csv_rows(path: Path, stream: io.StringIO, top: int, delimiter: str) -> Rows:
    reader, line = csv.reader(itertools.islice(stream, top, None), delimiter=delimiter, skipinitialspace=True), top + 1
    try:
        for row in reader:
            yield line, row
            line = top + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Look for a quote that is not closed.") from None


def _from_workbook(path: Path, required: Columns, name: str | int | None) -> Sheet:
    """The sheet that is named, or else the first that has the header. A hidden one is the last resort."""
    from .workbook import WorkbookReader  # openpyxl is slow to import

    reader, tops, faults = WorkbookReader(path), {}, []
    for title in sorted(reader.titles(name), key=lambda title: title in reader.book.hidden):
        head = [(line - 1, "", row) for line, row in reader.head(title, TOP).items()]
        try:
            tops[title] = 1 + _find_header(path, head, required)[0]
        except InputError as fault:
            faults.append((not head, fault))
    if not tops:
        raise min(faults, key=lambda each: each[0])[1] if faults else InputError(f"{path} has no sheet of cells.")
    title, visible = next(iter(tops)), [title for title in tops if title not in reader.book.hidden]
    if len(visible) > 1:
        warn(
            f"{path} has tables on the sheets {', '.join(map(repr, visible))}. The first is read; sheet= names another."
        )
    if not visible and name is None:
        warn(f"{path} has no table on a visible sheet, so the hidden sheet '{title}' is read.")
    rows, origin = reader.table(title, tops[title])
    *_, header = _find_header(path, [(tops[title] - 1, "", rows[tops[title]])], required)
    return _sheet_of(path, "", header, iter(rows.items()), origin)


def _as_read_earlier(path: Path, required: Columns, name: str | int | None) -> Sheet:
    for rows in migrations.earlier_sheets(path, name):
        head = list(itertools.islice(rows, TOP))
        try:
            top, _, header = _find_header(path, [(line - 1, "", row) for line, row in head], required)
        except InputError:
            continue
        return _sheet_of(path, "", header, itertools.chain(head[top:], rows))
    raise InputError(f"{path} has no table.")


def _difference(required: Columns, then: Sheet, now: Sheet) -> str | None:
    difference = migrations.first_difference(then.columns, now.columns, required)
    assert now.origin
    return difference and f"Today {now.path} is read from its sheet '{now.origin.title}', and {difference}."


def _sheet_of(path: Path, delimiter: str, header: list[str], rows: Rows, origin: "Origin | None" = None) -> Sheet:
    cells: list[str] = []
    lines: list[int] = []
    width, (top, typed_header) = len(header), next(rows)
    for line, row in rows:
        if "".join(row).strip() not in ("", _FENCE) and row != typed_header:
            cells += row if len(row) == width else _fitted(row, width, f"{path}, line {line}", delimiter)
            lines.append(line)
            if len(lines) > MAX_ROWS:
                raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
    if not lines:
        raise InputError(f"{path} has no rows below its header on line {top}.")
    sheet = Sheet(path, delimiter, {}, lines, origin)
    for i, name in enumerate(header):
        column = list(map(str.strip, cells[i::width]))
        if name in sheet.columns:
            raise InputError(f"{sheet.place(top, i + 1)}: two columns are named '{name}'. Rename or remove one.")
        if is_error(typed_header[i].strip()):
            object_to(f"{sheet.place(top, i + 1)}: a column's header is a spreadsheet's error value. Name the column.")
        if name and not name.startswith("unnamed: "):
            sheet.columns[name], sheet.positions[name] = column, i + 1
        elif any(column) and (sheet.columns or not all(map(str.isdecimal, column))):  # or it is pandas' index
            at = next(at for at, cell in enumerate(column) if cell)
            cause = f"column {i + 1} holds '{column[at]}' but has no header. Name it or remove it."
            raise InputError(f"{sheet.place(lines[at], i + 1)}: {cause}")
    return sheet


def _fitted(row: list[str], width: int, where: str, delimiter: str) -> list[str]:
    if "".join(row[width:]).strip():
        hint = " Put quotes around text or numbers that hold a comma." if delimiter == "," else ""
        raise InputError(f"{where}: it has {len(row)} cells, but the header has {width}.{hint}")
    return (row + [""] * width)[:width]


def _find_header(
    path: Path, candidates: list[tuple[int, str, list[str]]], required: Columns
) -> tuple[int, str, list[str]]:
    """The first line, and the delimiter, that give the most of the required columns, by their own names if any do."""

    def header(cells: list[str], others_too: bool) -> list[str]:
        names = [" ".join(cell.lower().split()) for cell in cells]
        keys = [identifier(cell).replace("_", "") for cell in cells]
        for name, others in required.items():
            key = next((key for key in (name.replace("_", ""), *(others if others_too else ())) if key in keys), None)
            names = [name if own == key else old for own, old in zip(keys, names)]
        return names

    if not candidates:
        raise InputError(f"{path} is empty. Its first line should name the columns: {', '.join(required)}.")
    headers = [(at, mark, header(cells, others)) for others in (False, True) for at, mark, cells in candidates]
    at, delimiter, names = max(headers, key=lambda candidate: len(set(required) & set(candidate[2])))
    for name in required:
        if name not in names:
            near = suggestion(name, set(names) - set(required)).replace("Did you mean", "Is it")
            raise InputError(
                f"{path}, line {at + 1}: there is no column '{name}'.{near} The header needs {', '.join(required)}."
            )
    return at, delimiter, names
