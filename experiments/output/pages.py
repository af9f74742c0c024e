"""The contents of pages and of tables' files. Whatever a name holds, it stays text."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from ...core.output.ownership import Files
from ...core.output.tables import Table


def render_page(template: Path, **content: Any) -> str:
    """The template may import the macros of `page.html`."""
    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent / "templates"])
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return pages.get_template(template.name).render(**content)


def png_url(png: bytes) -> str:
    """A data URL, so that pages are self-contained."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


def table_files(stem: str, table: Table) -> Files:
    return {f"{stem}.csv": table.csv(), f"{stem}.tex": table.latex()}
