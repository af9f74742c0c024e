"""One table, shown as text, CSV or LaTeX. Whatever a label holds, it stays text."""

import csv
import io
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


class Interval(NamedTuple):
    low: float | None = None
    high: float | None = None


def figure(value: Any) -> str:
    """A cell as people read it."""
    if isinstance(value, Interval):
        return "-" if value.low is None else f"[{figure(value.low)}, {figure(value.high)}]"
    if isinstance(value, float):
        if value and not 1e-3 <= abs(value) < 1e9:
            return f"{value:.3e}"
        return f"{value:,.{min(4, max(0, 3 - math.floor(math.log10(abs(value) or 1))))}f}"
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def figures_apart(low: float, high: float) -> tuple[str, str]:
    """Bounds, rounded outwards, with the digits that it takes to tell them apart."""
    unit = 10.0 ** (places := 1 - math.floor(math.log10(high - low)))
    low, high = math.floor(low * unit) / unit, math.ceil(high * unit) / unit
    form = f",.{max(places, 0)}f" if -6 <= places <= 9 else ".13g"
    return format(low, form), format(high, form)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Any]]

    def numeric(self) -> list[bool]:
        return [not any(isinstance(row[i], str) for row in self.rows) for i in range(len(self.columns))]

    def text(self) -> list[list[str]]:
        return [list(map(figure, row)) for row in self.rows]

    def csv(self) -> str:
        """Numbers in full. An interval takes two columns."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        header: list[str] = []
        for i, name in enumerate(self.columns):
            header += [f"{name} low", f"{name} high"] if self.rows and isinstance(self.rows[0][i], Interval) else [name]
        for row in [header, *self.rows]:
            writer.writerow(_inert(part) for cell in row for part in (cell if isinstance(cell, Interval) else [cell]))
        return text.getvalue()

    def latex(self) -> str:
        """A tabular, for the booktabs package."""
        header, *rows = (
            " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
            for row in [self.columns, *self.text()]
        )
        alignment = "".join("r" if is_number else "l" for is_number in self.numeric())
        lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
        return "\n".join([*lines, r"\end{tabular}", ""])


def _inert(cell: Any) -> Any:
    """A spreadsheet would take such text for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell


def as_written(cell: str) -> str:
    """A CSV cell, without the apostrophe that kept it from being a formula."""
    return cell[1:] if _inert(cell[1:]) == cell else cell
