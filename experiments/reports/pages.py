"""Writes every view of a study's episodes: `summary.json`, the figures, the tables and `report.html`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ...core.output.ownership import Files, repair
from ..output.pages import png_url, render_page, table_files
from ..studies.folder import json_text, report_output, require_one_study
from ..studies.restoring import later_cautions
from ..studies.results import Results, read_results
from . import mistakes, protocol, sentences, trade_off
from .summary import Summary, ranked, summarise
from .tables import (
    cost_table,
    evaluation_cost_table,
    files_with_protocol,
    pairwise_table,
    ranking_table,
    training_table,
)
from .terminal import grouped_failures

TEMPLATES = Path(__file__).parent / "templates"


def require_reportable(out: Path) -> None:
    """For a folder that the user names, which may hold several studies."""
    repair(out)
    require_one_study(out)
    if out.is_dir():
        report_output(out).require_replaceable()


def write_report(out: Path, do_all: Callable[[list[Any]], list[Any]] | None = None) -> Summary:
    """`do_all` gives the values of some jobs, and may do them in other processes."""
    results = read_results(out)
    results.cautions = later_cautions(results.record) | results.cautions
    summary = summarise(results)
    files: Files = {"summary.json": json_text(summary)}
    tables = {
        "ranking": ranking_table(summary),
        "pairwise": pairwise_table(summary),
        "cost": cost_table(summary),
    }
    for name, table in tables.items():
        is_plain = name == "cost" and protocol.is_the_papers(summary)
        files |= table_files(name, table) if is_plain else files_with_protocol(name, table, summary)
    has_regrets = any(agent["mistakes"] for agent in summary["agents"])
    if has_regrets:
        tables["costliest"] = mistakes.table(ranked(summary))
        files |= table_files("costliest", tables["costliest"])
    has_trade_off = bool(summary["trade_off"] and summary["trade_off"]["points"])
    if has_trade_off:
        tables["aims"] = trade_off.table(summary["trade_off"])
        files |= table_files("trade_off", tables["aims"])
    finished = any(agent.runs for agent in results.agents)
    wanted = {"returns": finished, "steps": finished, "curves": True, "regrets": has_regrets}  # the slowest first
    wanted["evaluation"] = any(agent.curves or agent.partial_curves for agent in results.agents)
    wanted["trade_off"] = has_trade_off
    jobs = {name: partial(_draw, name, results, summary) for name in wanted if wanted[name]}
    pictures = {}
    for name, drawn in zip(jobs, do_all(list(jobs.values())) if do_all else [job() for job in jobs.values()]):
        files |= drawn
        pictures[name] = png_url(drawn[f"{name}.png"])
    files["report.html"] = render_page(
        TEMPLATES / "report.html",
        summary=summary,
        criterion=results.criterion,
        size=sentences.size_phrase(summary),
        is_evaluated=results.is_evaluated,
        protocol=protocol.protocol_sentence(summary),
        evaluation_cost=evaluation_cost_table(summary),
        training=training_table(summary),
        levels=sentences.levels_sentence(summary),
        conclusion=sentences.conclusion(summary),
        failures=grouped_failures(summary["failures"]),
        adjustment=sentences.adjustment_sentence(summary),
        command=results.record.command(),
        versions=results.record.versions,
        **dict.fromkeys(wanted) | pictures,
        **tables | {"ranking": ranking_table(summary, "page"), "cost": cost_table(summary, "page")},
    )
    report_output(out).write(files)
    return summary


def _draw(name: str, results: Results, summary: Summary) -> dict[str, bytes]:
    """A worker may do this, so it writes nothing."""
    from ..output.figures import figure_files  # Matplotlib is slow to import, so only those who draw do
    from . import histograms, plots, trade_off_plot

    if name == "trade_off":
        return figure_files(name, trade_off_plot.drawing(summary[name], [agent.label for agent in results.agents]))
    of_results = {
        "evaluation": plots.evaluation_curves,
        "curves": plots.curves,
        "steps": plots.curves_by_steps,
        "returns": histograms.distributions,
    }
    drawing = of_results[name](results) if name in of_results else plots.regrets(summary["agents"])
    return figure_files(name, drawing)
