"""Writes every view of a study's episodes: `summary.json`, the figures, the tables and `report.html`."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from ...core.errors import InputError
from ...trainers.storage import write_json, write_text
from ..studies.folder import command
from ..studies.results import read_results
from . import plots
from . import summary as summaries
from .tables import Table
from .terminal import grouped_failures

_PAGES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def write_page(path: Path, template: str, **content: Any) -> None:
    write_text(path, _PAGES.get_template(template).render(**content))


def write_table(stem: Path, table: Table) -> None:
    write_text(stem.with_name(f"{stem.name}.csv"), table.csv())
    write_text(stem.with_name(f"{stem.name}.tex"), table.latex())


def data_url(png: Path) -> str:
    """So that pages are self-contained."""
    return "data:image/png;base64," + base64.b64encode(png.read_bytes()).decode()


def rewrite_report(out: Path) -> summaries.Summary:
    """For a folder that the user names, which may hold several studies."""
    for index, again in {"verdicts.json": "esrlab reproduce", "grid.json": "esrlab run"}.items():
        if (out / index).exists():
            raise InputError(
                f"{out} holds several studies. Name one of its folders, or repeat `{again}` with this --out."
            )
    return write_report(out)


def write_report(out: Path) -> summaries.Summary:
    results = read_results(out)
    summary = summaries.summarise(results)
    write_json(out / "summary.json", summary)
    tables = {
        "ranking": summaries.ranking_table(summary),
        "pairwise": summaries.pairwise_table(summary),
        "cost": summaries.cost_table(summary),
    }
    for name, table in tables.items():
        write_table(out / name, table)
    finished = any(agent.runs for agent in results.agents)
    write_page(
        out / "report.html",
        "report.html",
        summary=summary,
        size=summaries.size_phrase(summary),
        levels=summaries.levels_sentence(summary),
        conclusion=summaries.conclusion(summary),
        failures=grouped_failures(summary["failures"]),
        curves=data_url(plots.save(plots.curves(results), out / "curves")),
        steps=data_url(plots.save(plots.curves_by_steps(results), out / "steps")) if finished else None,
        returns=data_url(plots.save(plots.distributions(results), out / "returns")) if finished else None,
        command=command(results.record),
        versions=results.record.get("versions", {}),
        **tables,
    )
    return summary
