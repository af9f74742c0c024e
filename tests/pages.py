"""Reads the docs: each page's code, its tables, and the figures that it states.

A *quotation* is a page's own words, with `{}` in place of each figure and `{table}` in place of a whole table.
"""

import contextlib
import io
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

ROOT = Path(__file__).parent.parent
NUMBER_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
NUMBER = r"[-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e\d+)?"
CODE_BLOCK = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)
TABLE = r"(?:\|.*\n)+"
# "One" and "two" are too common in plain prose to count, and the digits of a name such as C51 are no figure.
FIGURE = re.compile(rf"(?<![\w.-])(?:{NUMBER}|(?:{'|'.join(NUMBER_WORDS[3:])})\b)", re.IGNORECASE)
NOT_PROSE = re.compile(r"```.*?```|`[^`]*`|\]\([^)]*\)", re.DOTALL)


def number(text):
    """The first number in a text, with the digits that it is written to."""
    if text.lower() in NUMBER_WORDS:
        return Decimal(NUMBER_WORDS.index(text.lower()))
    return Decimal(re.search(NUMBER, text)[0].replace(",", "").replace("−", "-"))


def numbers(text):
    return [number(found) for found in re.findall(NUMBER, text)]


def agrees(stated, value):
    """Text must be equal. A number must round to the stated one, at the last digit stated."""
    if isinstance(value, str):
        return stated == value
    figure = number(stated)
    return abs(Decimal(str(value)) - figure) <= Decimal("0.5").scaleb(figure.as_tuple().exponent)


def commands_in(code):
    """The arguments of each esrlab command in a shell block."""
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["esrlab"]]


class Page:
    def __init__(self, name):
        self.name = name
        self.path = ROOT / name if name == "README.md" else ROOT / "docs" / name
        self.text = self.path.read_text(encoding="utf-8")
        self.blocks = CODE_BLOCK.findall(self.text)

    def _only(self, found, wanted):
        assert len(found) == 1, f"{self.name} has {len(found)} places that fit {wanted!r}, and should have one"
        return found[0]

    def command(self, part):
        """The arguments of the page's one command that has this part."""
        commands = [words for language, code in self.blocks if language == "sh" for words in commands_in(code)]
        return self._only([words for words in commands if part in " ".join(words)], part)

    def printed_by(self, part):
        """Runs the page's one Python snippet that has this part."""
        code = self._only([code for language, code in self.blocks if language == "python" and part in code], part)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, {"__name__": "__main__"})
        return printed.getvalue().strip()

    def table(self, header):
        """The rows, as dicts, of the one table whose header starts so."""
        text = self._only([text for text in re.findall(TABLE, self.text) if text.startswith(header)], header)
        names, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in text.splitlines())
        return [dict(zip(names, row, strict=True)) for row in rows]

    def find(self, quotation):
        pattern = r"\s+".join(map(re.escape, quotation.split()))
        pattern = pattern.replace(re.escape("{}"), rf"({NUMBER}|\w+)").replace(re.escape("{table}"), TABLE)
        return self._only(list(re.finditer(pattern, self.text)), quotation)

    def figures(self, quotation):
        return self.find(quotation).groups()

    def figures_after_code(self, but):
        """Each figure between a command or snippet and the next heading, with its line, but for those quoted."""
        prose = NOT_PROSE.sub(lambda found: " " * len(found[0]), self.text)
        quoted = {place for quotation in but for place in range(*self.find(quotation).span())}
        found = {}
        for block in CODE_BLOCK.finditer(self.text):
            if block[1] == "python" or (block[1] == "sh" and commands_in(block[2])):
                section_end = (prose + "\n#").index("\n#", block.end())
                found |= {figure.start(): figure[0] for figure in FIGURE.finditer(prose, block.end(), section_end)}
        return [
            (figure, "line {}".format(self.text.count("\n", 0, place) + 1))
            for place, figure in found.items()
            if place not in quoted
        ]


@dataclass(frozen=True)
class Claim:
    """`measure(page, cli)` gives the true value of each `{}` in the quotations. It checks a `{table}` itself."""

    page: str
    quotations: tuple[str, ...]
    measure: Callable
    slow: bool


CLAIMS = []


def claim(page, *quotations, slow=False):
    def register(measure):
        CLAIMS.append(Claim(page, quotations, measure, slow))
        return measure

    return register
