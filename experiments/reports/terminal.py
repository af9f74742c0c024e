"""The two consoles, and what is shown on them. Users' text is never read as markup."""

import re
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ...core.errors import plain_warning
from ...core.output.tables import Table

output = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
errors = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def show(table: Table) -> None:
    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, is_number in zip(table.columns, table.numeric()):
        shown.add_column(Text(column), justify="right" if is_number else "left", overflow="fold")
    for row in table.text():
        shown.add_row(*map(Text, row))
    console = output if output.is_terminal else Console(width=200)
    console.print(shown)


def show_warning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
    errors.print(f"Warning: {plain_warning(message)}")


def grouped_failures(failures: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """For each agent and kind of failure: which runs failed, and the first one's cause."""
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for failure in failures:
        groups.setdefault((failure["label"], re.sub(r"[-+\d.e]+", "", failure["cause"])), []).append(failure)
    return [
        (f"{label} failed (seed {', '.join(str(failure['seed']) for failure in group)})", group[0]["cause"])
        for (label, _), group in groups.items()
    ]


def show_failures(failures: list[dict[str, Any]]) -> None:
    for who, cause in grouped_failures(failures):
        errors.print(f"\n{who}:\n{cause}")
