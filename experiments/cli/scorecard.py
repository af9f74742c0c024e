"""`esrlab scorecard`: its options, and what it prints."""

from typing import Annotated, Any

from typer import Option

from ...core.output.tables import Table
from .answering import answer
from .arguments import Cluster, Jobs, Json, Out


def scorecard(
    agent: Annotated[
        list[str] | None,
        Option(
            metavar="SPEC",
            help="name, name(option=value) or file.py:Class, and then 'as LABEL' if you like. Repeat it for each.",
        ),
    ] = None,
    problem: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="A problem of the suite, or one with other constants, such as 'guarded-maze(chance=0.3)'. Repeat it "
            "for each. By default all eight.",
        ),
    ] = None,
    n_exec: Annotated[
        int | None,
        Option(metavar="N", help="Executions before each step. By default 0, or 2 if the agent needs a simulator."),
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="Run seeds 0 to N - 1.")] = 3,
    quick: Annotated[bool, Option("--quick", help="A fifth of the steps: two minutes for a small learner.")] = False,
    jobs: Jobs = None,
    out: Out = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Score agents on eight problems with known optima."""
    from .. import scoring

    answer(
        lambda: scoring.scorecard(
            agent, problem=problem, n_exec=n_exec, seeds=seeds, quick=quick, jobs=jobs, out=out, cluster=cluster
        ),
        _show,
        as_json,
        resumes=True,
    )


def _show(card: dict[str, Any]) -> None:
    from ..reports.terminal import output, show
    from ..suite import tables
    from ..suite.files import PAGE
    from .printing import show_where

    output.print(f"\n{'Quick scorecard' if card['quick'] else 'Scorecard'}: {tables.protocol(card)}")
    for agent in card["overall"]:
        if not agent["shipped"]:
            output.print(f"\n{agent['label']}\n")
            show(_aligned(tables.of_agent(card, agent)))
    if len(card["overall"]) > 1:
        for part in _parts(tables.overview(card), output.width if output.is_terminal else 200):
            output.print()
            show(_aligned(part))
    output.print(f"\n{tables.MEANING}", soft_wrap=not output.is_terminal)
    for note in card["notes"]:
        output.print(f"Note: {note}")
    show_where(card["out"], PAGE)


def _parts(table: Table, width: int) -> list[Table]:
    """As few tables as fit that width. Each begins with the agents' column."""
    columns = list(zip(table.columns, *table.rows))
    widths = [max(map(len, column)) + 2 for column in columns]
    groups = [[0, 1]]
    for number in range(2, len(columns)):
        if sum(widths[each] for each in [*groups[-1], number]) > width:
            groups.append([0])
        groups[-1].append(number)
    parts = [list(map(list, zip(*(columns[number] for number in group)))) for group in groups]
    return [Table(header, rows) for header, *rows in parts]


def _aligned(table: Table) -> Table:
    """Scores are text here, as some are words. One that has no minus sign gets a space for it."""
    rows = [[name, *(f" {cell}" if cell[:1].isdigit() else cell for cell in cells)] for name, *cells in table.rows]
    return Table(table.columns, rows)
