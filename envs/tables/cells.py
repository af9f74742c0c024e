"""What each kind of cell means, in a workbook and in a CSV file alike. docs/your-problem.md has this as a table.

A workbook's cell is first given the text that it stands for. From there on the two are read by the same rules, except
that a cell of the type number is never unclear.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterable

from ...core.errors import is_tolerating

_INVISIBLE = {"\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}
_CLUTTER = str.maketrans("−–０１２３４５６７８９．，－＋％", "--0123456789.,-+%", "$€£¥")
_MEANT_AS_NUMBER = re.compile(r"[-+]?[.,]?\d[^a-z]*(e[-+]?\d+|[a-z]*)$|[=#]|[-+]?(nan|inf)$", re.IGNORECASE)
# Excel's error values in its usual languages, what too narrow a column is saved as, and LibreOffice's own.
_ERROR = re.compile(r"#[¡¿]?[A-ZÀ-ÝА-Я][A-ZÀ-ÝА-Я/0_.]+[!?]|#(N/[ABD]|NV|Н/Д|GETTING_DATA|#{3,})|Err:\d{3}")
_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](\d\d?|[a-z]{3})[-/.]\d\d(\d\d)?"
_CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?(z|[-+]\d\d:?\d\d)?"
_TIME = re.compile(rf"({_DAY})([ t]{_CLOCK})?|-?(\d+ days?,? )?{_CLOCK}", re.IGNORECASE)


def text_of(value: object) -> str:
    """Of a workbook's number, text, Boolean, date, time or duration."""
    if isinstance(value, float):
        return f"{value:.15g}"  # a spreadsheet has 15 digits
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else plain(str(value)).replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """Texts that look the same are made the same."""
    text = unicodedata.normalize("NFC", text)
    for odd, usual in _INVISIBLE.items():
        text = text.replace(odd, usual)
    return text


def bare_number(cell: str) -> str:
    """Without a currency, and with plain digits and a plain sign."""
    text = cell.translate(_CLUTTER).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):  # accountants' minus
        text = "-" + text[1:-1].strip()
    elif text.endswith("-") and text[:1].isdecimal():  # and that of their programs
        text = "-" + text[:-1].strip()
    return text[0] + text[1:].lstrip() if text.startswith(("-", "+")) else text


def is_error(cell: str) -> bool:
    return bool(_ERROR.fullmatch(cell))


def kind_of(cell: str) -> str | None:
    """As a plural for messages. None if it is a number, or may have been meant for one."""
    if cell.lower() in ("true", "false"):
        return "truth values"
    if _TIME.fullmatch(cell):
        return "dates or times"
    if _MEANT_AS_NUMBER.match(bare_number(cell)):
        return None
    return None if is_error(cell) and not is_tolerating() else "text"  # stored studies took Err:502 for a remark


def why_left_out(column: Iterable[str]) -> str | None:
    """What a column that is no reward is or holds. None if any of its cells may have been meant for a number."""
    kinds = set()
    for cell in filter(None, set(column)):
        if (kind := kind_of(cell)) is None:
            return None
        kinds.add(kind)
    return f"holds only {' and '.join(sorted(kinds))}" if kinds else "is empty"


def why_no_number(cell: str) -> str:
    """To follow the cell's text and its column in a message."""
    if is_error(cell):
        return "is not a number, but a spreadsheet's error value. Mend the formula that gave it"
    if kind_of(cell) == "truth values":
        return "is not a number, but a truth value. Write 1 or 0"
    if kind_of(cell) == "dates or times":
        return "is not a number, but a date or a time. Spreadsheets turn 1/2 and 1.5 into dates: type the number again"
    return "is not a number. Write one such as 0.25, 25% or 1/4, or remove the column if it is not a reward"
