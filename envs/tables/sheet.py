"""Reads a CSV or TSV file as people really save it: any usual encoding and delimiter, with clutter around the table."""

import codecs
import csv
import io
import itertools
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...core.errors import InputError, suggestion, warn
from ..utility.expression import identifier

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_INVISIBLE = {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}


def read_text(path: Path, encoding: str | None = None) -> str:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as plain text (for a table, CSV).")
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

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")


def read_sheet(path: Path, required: Sequence[str], encoding: str | None = None) -> Sheet:
    text = unicodedata.normalize("NFC", read_text(path, encoding))
    for odd, plain in _INVISIBLE.items():
        text = text.replace(odd, plain)
    stream = io.StringIO(text, newline=None)
    top, delimiter, header = _find_header(path, list(itertools.islice(stream, 200)), required)
    stream.seek(0)
    reader = csv.reader(itertools.islice(stream, top, None), delimiter=delimiter, skipinitialspace=True)
    cells: list[str] = []
    lines: list[int] = []
    width, line = len(header), top + 1
    try:
        typed_header = next(reader)
        line = top + reader.line_num + 1
        for row in reader:
            if "".join(row).strip() and row != typed_header:
                if len(row) != width:
                    row = _fitted(row, width, f"{path}, line {line}", delimiter)
                cells += row
                lines.append(line)
                if len(lines) > MAX_ROWS:
                    raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
            line = top + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Look for a quote that is not closed.") from None
    if not lines:
        raise InputError(f"{path} has no rows below its header on line {top + 1}.")
    sheet = Sheet(path, delimiter, {}, lines)
    for i, name in enumerate(header):
        column = list(map(str.strip, cells[i::width]))
        if name in sheet.columns:
            raise InputError(f"{path}, line {top + 1}: two columns are named '{name}'. Rename or remove one.")
        if name and not name.startswith("unnamed: "):
            sheet.columns[name] = column
        elif any(column):
            at = next(at for at, cell in enumerate(column) if cell)
            raise sheet.error(at, f"column {i + 1} holds '{column[at]}' but has no header. Name it or remove it.")
    return sheet


def _fitted(row: list[str], width: int, where: str, delimiter: str) -> list[str]:
    if "".join(row[width:]).strip():
        hint = " Put quotes around text or numbers that hold a comma." if delimiter == "," else ""
        raise InputError(f"{where}: it has {len(row)} cells, but the header has {width}.{hint}")
    return (row + [""] * width)[:width]


def _find_header(path: Path, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The first line, and the delimiter, that give the most of the required columns."""
    spellings = {name.replace("_", ""): name for name in required}

    def header(line: str, delimiter: str) -> list[str]:
        cells = next(csv.reader([line[:100_000].replace("\0", "")], delimiter=delimiter, skipinitialspace=True), [])
        return [spellings.get(identifier(cell).replace("_", ""), " ".join(cell.lower().split())) for cell in cells]

    candidates = [(at, delimiter, header(line, delimiter)) for at, line in enumerate(lines) for delimiter in ",;\t|"]
    if not candidates:
        raise InputError(f"{path} is empty. Its first line should name the columns: {', '.join(required)}, rewards.")
    at, delimiter, names = max(candidates, key=lambda candidate: len(set(required) & set(candidate[2])))
    for name in required:
        if name not in names:
            near = suggestion(name, set(names) - set(required)).replace("Did you mean", "Is it")
            raise InputError(
                f"{path}, line {at + 1}: there is no column '{name}'.{near} "
                f"The header needs {', '.join(required)} and at least one reward."
            )
    return at, delimiter, names
