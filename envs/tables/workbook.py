"""The cells of an Excel workbook, as text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...core.errors import InputError, unknown

WORKBOOKS = (".xlsx", ".xlsm")
MAX_UNPACKED = 200_000_000  # bytes
MAX_CELLS = 20_000_000


def sheets_of(path: Path, name: str | int | None) -> dict[str, Iterator[list[str]]]:
    """The rows of each sheet, or of the one with that name or position."""
    import openpyxl  # slow to import

    with _reading(path):
        require_small(path, MAX_UNPACKED)
        data = path.read_bytes()
        books = [openpyxl.load_workbook(io.BytesIO(data), True, data_only=values) for values in (True, False)]
    titles = [sheet.title for sheet in books[0].worksheets]
    if name is not None and str(name) not in titles and name not in range(len(titles)):
        raise unknown(f"sheet of {path}:", str(name), titles)
    chosen = titles if name is None else [str(name) if str(name) in titles else titles[int(name)]]
    return {title: _rows(path, *(book[title] for book in books)) for title in chosen}


def require_small(path: Path, limit: int) -> None:
    """An archive's member is never read past the size that it declares."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise InputError(f"{path} unpacks to {size // 10**6:,} MB, past the limit of {limit // 10**6:,} MB.")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except Exception as error:
        raise InputError(f"Cannot read {path} as a workbook ({error}). Save it again, as .xlsx or as CSV.") from None


def _rows(path: Path, values: Any, formulas: Any) -> Iterator[list[str]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the stored ones are often wrong
    rows, count = zip(values.iter_rows(), formulas.iter_rows()), 0
    while True:
        with _reading(path):
            pair = next(rows, None)
        if pair is None:
            return
        if (count := count + len(pair[0]) + 10) > MAX_CELLS:
            raise InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells. Save the table as CSV.")
        for cell, formula in zip(*pair):
            if cell.value is None and formula.data_type == "f" and cell.data_type != "str":
                raise InputError(
                    f"{path}, sheet '{values.title}', cell {formula.coordinate}: its formula has no stored value. "
                    "Open the workbook in a spreadsheet program, and save it again."
                )
        yield [_text(cell.value) for cell in pair[0]]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"  # a spreadsheet has 15 digits
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value)
