"""Writes every view of a study's episodes: `summary.json`, the figures, the tables and `report.html`."""

from pathlib import Path

from ...core.errors import InputError
from ...core.output.figures import data_url, save
from ...core.output.pages import write_page, write_table
from ...trainers.storage import write_json
from ..studies.folder import command
from ..studies.results import read_results
from . import mistakes, plots
from . import summary as summaries
from .terminal import grouped_failures

TEMPLATES = Path(__file__).parent / "templates"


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
    has_regrets = any(agent["mistakes"] for agent in summary["agents"])
    if has_regrets:
        tables["costliest"] = mistakes.table(summaries.ranked(summary))
    for name, table in tables.items():
        write_table(out / name, table)
    finished = any(agent.runs for agent in results.agents)
    write_page(
        out / "report.html",
        TEMPLATES / "report.html",
        summary=summary,
        criterion=results.criterion,
        size=summaries.size_phrase(summary),
        levels=summaries.levels_sentence(summary),
        conclusion=summaries.conclusion(summary),
        failures=grouped_failures(summary["failures"]),
        curves=data_url(save(plots.curves(results), out / "curves")),
        steps=data_url(save(plots.curves_by_steps(results), out / "steps")) if finished else None,
        returns=data_url(save(plots.distributions(results), out / "returns")) if finished else None,
        regrets=data_url(save(plots.regrets(summary["agents"]), out / "regrets")) if has_regrets else None,
        adjustment=summaries.adjustment_sentence(summary),
        command=command(results.record),
        versions=results.record.get("versions", {}),
        **tables | {"ranking": summaries.ranking_table(summary, "page")},
    )
    return summary
