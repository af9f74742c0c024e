"""What an .xlsx file stores, by ECMA-376, part 1, section 18. `cells.py` says what each kind of cell means.

openpyxl's own reader will not do: it gives a formula or its value but never both, loses merged ranges when it
streams, damages escapes in shared strings, and reports `fullCalcOnLoad` where a file has none.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element, fromstring, iterparse

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_ISO8601

LAST_ROW, LAST_COLUMN = 1_048_576, 16_384
_ASIAN_DATE_FORMATS = {*range(27, 37), *range(50, 59)}  # built in, and so given by number alone
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")  # ST_Xstring
_TRUE, _FALSE = ("1", "true"), ("0", "false")


class Error(NamedTuple):
    code: str  # such as #N/A


Value = float | str | bool | Error | datetime.date | datetime.time | datetime.timedelta | None
Format = Literal["number", "date", "duration"]


class Formula(NamedTuple):
    text: str | None  # None for an array formula or a data table
    origin: str | None = None  # the cell that it is written for, if it is shared from there


class Cell(NamedTuple):
    value: Value  # of a formula, the stored one
    format: Format = "number"
    formula: Formula | None = None


class Area(NamedTuple):
    """Both ends are included, and counted from 1."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, reference: str) -> "Area":
        left, top, right, bottom = range_boundaries(reference)
        return cls(left or 1, top or 1, right or LAST_COLUMN, bottom or LAST_ROW)


@dataclass
class Worksheet:
    rows: dict[int, dict[int, Cell]] = field(default_factory=dict)  # by row, then column; none that is empty
    merged: list[Area] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)


class Workbook:
    def __init__(self, path: Path) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
        main = next(part for kind, part in self._related("").values() if kind == "officeDocument")
        root, self._parts = fromstring(self._archive.read(main)), self._related(main)
        sheets = root.findall("{*}sheets/{*}sheet")
        self._sheet_parts: dict[str, str] = {}
        self.hidden: set[str] = set()
        for sheet in sheets:
            link = next((value for key, value in sheet.attrib.items() if _local(key) == "id"), "")
            kind, part = self._parts.get(link, ("", ""))
            if kind == "worksheet":
                self._sheet_parts[title := unescaped(sheet.attrib["name"])] = part
                if sheet.get("state", "visible") != "visible":
                    self.hidden.add(title)
        self.titles = list(self._sheet_parts)
        self.names: dict[tuple[str | None, str], str] = {}  # defined ones, by their sheet if they have one
        for name in root.iterfind("{*}definedNames/{*}definedName"):
            local = name.get("localSheetId")
            scope = None if local is None else unescaped(sheets[int(local)].attrib["name"])
            self.names[scope, name.attrib["name"].casefold()] = name.text or ""
        self.epoch = MAC_EPOCH if _attributes(root, "workbookPr").get("date1904") in _TRUE else WINDOWS_EPOCH
        calculation = _attributes(root, "calcPr")
        self.is_stale = (
            calculation.get("fullCalcOnLoad") in _TRUE
            or calculation.get("calcCompleted") in _FALSE
            or (calculation.get("calcMode") == "manual" and calculation.get("calcOnSave") in _FALSE)
        )
        self.rounds_as_displayed = calculation.get("fullPrecision") in _FALSE
        self.stale_sheets: set[str] = set()  # of those that were read
        self._sheets: dict[str, Worksheet] = {}

    def sheet(self, title: str) -> Worksheet:
        if title not in self._sheets:
            self._sheets[title] = self.read(title)
        return self._sheets[title]

    def read(self, title: str, last_row: int = LAST_ROW) -> Worksheet:
        sheet, row = Worksheet(), 0
        shared: dict[str | None, Formula] = {}
        arrays: list[Area] = []
        for tag, element in self._elements(self._sheet_parts[title]):
            if tag == "row":
                row = int(float(element.get("r", row + 1)))
                if row > last_row:
                    break
                if cells := dict(self._cells(element, shared, arrays)):
                    sheet.rows[row] = cells
                if element.get("hidden") in _TRUE:
                    sheet.hidden_rows.add(row)
                element.clear()
            elif tag == "mergeCell":
                sheet.merged.append(Area.of(element.attrib["ref"]))
            elif tag == "col" and element.get("hidden") in _TRUE:
                sheet.hidden_columns.append(range(int(element.attrib["min"]), int(element.attrib["max"]) + 1))
            elif tag == "sheetCalcPr" and element.get("fullCalcOnLoad") in _TRUE:
                self.stale_sheets.add(title)
        for area in arrays:
            _mark_as_array(sheet, area)
        return sheet

    def _cells(self, row: Element, shared: dict[str | None, Formula], arrays: list[Area]) -> Iterator[tuple[int, Cell]]:
        column = 0
        for element in row:
            reference = element.get("r")
            column = coordinate_to_tuple(reference)[1] if reference else column + 1
            parts = {_local(child.tag): child for child in element}
            value = self._value(element.get("t", "n"), parts)
            formula = _formula(parts["f"], reference, shared, arrays) if "f" in parts else None
            if formula or value not in (None, ""):
                yield column, Cell(value, self._formats.get(int(element.get("s") or 0), "number"), formula)

    def _value(self, kind: str, parts: dict[str, Element]) -> Value:
        """By ST_CellType."""
        stored = parts["v"].text if "v" in parts else None
        if kind == "inlineStr" and "is" in parts:
            return _string(parts["is"])
        if kind in ("str", "inlineStr"):
            return unescaped(stored or "")
        if not stored:
            return None
        match kind:
            case "n":
                return int(stored) if stored.lstrip("-").isdecimal() else float(stored)
            case "s":
                return self._strings[int(stored)]
            case "b":
                return stored in _TRUE
            case "d":
                return from_ISO8601(stored)
            case "e":
                return Error(stored)
        raise ValueError(f"a cell has the unknown type '{kind}'")

    @cached_property
    def _strings(self) -> list[str]:
        strings = []
        for part in self._parts_of_kind("sharedStrings"):
            for tag, element in self._elements(part):
                if tag == "si":
                    strings.append(_string(element))
                    element.clear()
        return strings

    @cached_property
    def _formats(self) -> dict[int, Format]:
        """By style, for those that show a number as a time."""
        formats: dict[int, Format] = {}
        for part in self._parts_of_kind("styles"):
            root = fromstring(self._archive.read(part))
            own = {int(f.attrib["numFmtId"]): f.get("formatCode") for f in root.iterfind("{*}numFmts/{*}numFmt")}
            for style, element in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
                number = int(element.get("numFmtId", 0))
                code = own.get(number, BUILTIN_FORMATS.get(number))
                if is_timedelta_format(code):
                    formats[style] = "duration"
                elif is_date_format(code) or (code is None and number in _ASIAN_DATE_FORMATS):
                    formats[style] = "date"
        return formats

    def _elements(self, part: str) -> Iterator[tuple[str, Element]]:
        with self._archive.open(part) as stream:
            for _, element in iterparse(stream):
                yield _local(element.tag), element

    def _parts_of_kind(self, wanted: str) -> list[str]:
        return [part for kind, part in self._parts.values() if kind == wanted and part in self._archive.namelist()]

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that this one refers to, by id."""
        folder, name = posixpath.split(part)
        related = {}
        for link in fromstring(self._archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
            path = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            related[link.attrib["Id"]] = link.attrib["Type"].rpartition("/")[2], path
        return related


def unescaped(text: str) -> str:
    """_xHHHH_ is that UTF-16 code unit. A literal one has its first underscore escaped, as _x005F_."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _string(element: Element) -> str:
    """Plain or rich text, without its phonetic guides."""
    pieces = []
    for child in element:
        if _local(child.tag) == "t":
            pieces.append(unescaped(child.text or ""))
        elif _local(child.tag) == "r":
            pieces.append(_string(child))
    return "".join(pieces)


def _formula(element: Element, cell: str | None, shared: dict[str | None, Formula], arrays: list[Area]) -> Formula:
    kind = element.get("t", "normal")
    if kind == "normal":
        return Formula(element.text)
    if kind == "shared":
        if element.text and cell:
            shared[element.get("si")] = Formula(element.text, cell)
        return shared.get(element.get("si"), Formula(None))
    if ":" in element.get("ref", ""):
        arrays.append(Area.of(element.attrib["ref"]))
    return Formula(None)


def _mark_as_array(sheet: Worksheet, area: Area) -> None:
    """Only the first cell of an array formula says that it is one. The others look like constants."""
    for row in range(area.top, area.bottom + 1):
        cells = sheet.rows.get(row, {})
        for column in [column for column in cells if area.left <= column <= area.right]:
            cells[column] = cells[column]._replace(formula=Formula(None))


def _attributes(root: Element, child: str) -> dict[str, str]:
    element = root.find("{*}" + child)
    return {} if element is None else element.attrib


def _local(tag: str) -> str:
    """Without its namespace, in which strict and transitional files differ."""
    return tag.rpartition("}")[2]
