"""Writing pages and tables. Whatever a name holds, it stays text."""

from pathlib import Path
from typing import Any

import jinja2

from ...core.output.files import write_text
from ...core.output.tables import Table


def render_page(template: Path, **content: Any) -> str:
    """The template may import the macros of `page.html`."""
    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent / "templates"])
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return pages.get_template(template.name).render(**content)


def write_page(path: Path, template: Path, **content: Any) -> None:
    write_text(path, render_page(template, **content))


def write_table(stem: Path, table: Table) -> None:
    write_text(stem.with_name(f"{stem.name}.csv"), table.csv())
    write_text(stem.with_name(f"{stem.name}.tex"), table.latex())
