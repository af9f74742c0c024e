"""Writes every view of a study's episodes: `summary.json`, the figures, the tables and `report.html`."""

from functools import partial
from pathlib import Path

from ...core.errors import InputError
from ...core.output.pages import write_page, write_table
from ...trainers.storage import write_json
from ..execution.runner import Runner
from ..studies.folder import command
from ..studies.results import Results, read_results
from . import mistakes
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
    return write_report(out, Runner())


def write_report(out: Path, runner: Runner) -> summaries.Summary:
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
    wanted = {"returns": finished, "steps": finished, "curves": True, "regrets": has_regrets}  # the slowest first
    jobs = {name: partial(_draw, name, results, summary, out) for name in wanted if wanted[name]}
    drawn = runner.nearby().gather(list(jobs.values()))
    # One that failed is tried again here, where its error can be raised.
    pictures = {name: outcome.value or job() for (name, job), outcome in zip(jobs.items(), drawn)}
    write_page(
        out / "report.html",
        TEMPLATES / "report.html",
        summary=summary,
        criterion=results.criterion,
        size=summaries.size_phrase(summary),
        levels=summaries.levels_sentence(summary),
        conclusion=summaries.conclusion(summary),
        failures=grouped_failures(summary["failures"]),
        adjustment=summaries.adjustment_sentence(summary),
        command=command(results.record),
        versions=results.record.get("versions", {}),
        **dict.fromkeys(wanted) | pictures,
        **tables | {"ranking": summaries.ranking_table(summary, "page")},
    )
    return summary


def _draw(name: str, results: Results, summary: summaries.Summary, out: Path) -> str:
    from ...core.output.figures import data_url, save  # Matplotlib is slow to import, so only those who draw do
    from . import plots

    of_results = {"curves": plots.curves, "steps": plots.curves_by_steps, "returns": plots.distributions}
    drawing = of_results[name](results) if name in of_results else plots.regrets(summary["agents"])
    return data_url(save(drawing, out / name))
