"""A scorecard's own files, which stand beside its problems' folders."""

from pathlib import Path

from ...core.output.ownership import Files
from ..output.figures import figure_files
from ..output.pages import png_url, render_page
from ..reports.terminal import grouped_failures
from ..studies.folder import file_names, json_text
from . import plots, tables
from .card import Card, scores_of

NAME, PAGE = "scorecard.json", "index.html"
NAMES = (NAME, PAGE, "scorecard.csv", *file_names([], ["scores", "curves"]))


def files_of(card: Card) -> Files:
    figures = figure_files("scores", plots.scores(card)) | figure_files("curves", plots.curves(card))
    agents = [
        each | {"table": tables.of_agent(card, each), "scores": scores_of(card, each["label"])}
        for each in card["overall"]
    ]
    page = render_page(
        Path(__file__).parent / "templates" / "scorecard.html",
        card=card,
        failures=grouped_failures(card["failures"]),
        agents=agents,
        meaning=tables.MEANING,
        protocol=tables.protocol(card),
        overview=tables.overview(card),
        settings=tables.settings(card),
        scores=png_url(figures["scores.png"]),
        curves=png_url(figures["curves.png"]),
    )
    return {NAME: json_text(card), PAGE: page, "scorecard.csv": tables.in_full(card).csv(), **figures}
