"""Conducts one study in its folder: checks what is there, finishes the runs, and writes the report."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ...agents.search.tree.mcts import TreeSearch
from ...core.errors import InputError, warn
from ...core.output.ownership import Output
from ...trainers.adjusted import VALUES
from ...trainers.run import Run
from ...trainers.storage import exclusive
from ..studies.cost import long_wait
from ..studies.extending import extension_of
from ..studies.folder import (
    FAILURE,
    RECORD,
    report_output,
    require_own_or_empty,
    set_aside_unreadable_values,
    write_state,
)
from ..studies.loading import read_record
from ..studies.migrations import earlier_cautions
from ..studies.record import VALUES_DUE, Levels, StudyRecord
from ..studies.study import Study
from . import trade_off
from .progress import watching
from .runner import Runner
from .study_board import StudyBoard


class Prepared(NamedTuple):
    study: Study  # as it goes on from what was stored
    record: StudyRecord
    levels: Levels
    board: StudyBoard
    runs: dict[str, list[Run]]  # by label


def conduct(study: Study, out: Path, runner: Runner) -> dict[str, Any]:
    require_own_or_empty(out, RECORD)
    with exclusive(out), study.env.tolerance():
        study, record, levels, board, runs = prepare(study, out, runner)
        _note_scale(study, levels)
        if cost := long_wait(study):
            warn(cost)
        execute(runs, runner)
        trade_off.measure(out, record, study.env, {each.label: each.blueprint for each in study.agents}, runner)
        from ..reports.pages import write_report  # it is slow to import, and workers import this module

        summary = write_report(out, runner.do_nearby)
        board.show(summary["notes"], summary["cautions"])
        return summary


def prepare(study: Study, out: Path, runner: Runner) -> Prepared:
    """Record the study in its folder, whose lock the caller holds."""
    stored = read_record(out)
    if stored:
        study = extension_of(stored, study, out)
    elif (out / RECORD).exists():
        raise InputError(f"{out / RECORD} is damaged. Restore it, or give another --out.")
    report_output(out).require_replaceable()
    runner.require_access(out)
    levels = stored.levels if stored and stored.levels and not stored.levels_are_outdated else study.levels
    earlier = earlier_cautions(study.env, stored, out, levels) if stored else {}
    record = replace(study.record(), levels=levels, cautions=study.cautions | earlier)
    if stored:
        set_aside_unreadable_values(out)
        values = study.oracle.resume_values(out / VALUES, stored.values)
    else:
        report_output(out).write({})  # so that no file which the user adds is taken for an older report's
        write_state(out / RECORD, replace(record, values=VALUES_DUE).as_json())  # marks the folder as ours
        values = study.oracle.write_values(out / VALUES)
    write_state(out / RECORD, replace(record, values=values).as_json())
    study = replace(study, values=out.absolute() / VALUES if values else None)
    for caution in earlier.values():
        warn(caution)
    board, seeds = StudyBoard(study, record, out), range(study.seeds)
    runs = {
        each.label: [board.labelled(each.label, study.run(each, seed, out)) for seed in seeds] for each in study.agents
    }
    return Prepared(study, record, levels, board, runs)


def execute(runs: dict[str, list[Run]], runner: Runner) -> None:
    """Finish the runs that are not finished. A failed one leaves its cause in its folder."""
    waiting = [(label, run) for label, own in runs.items() for run in own if not run.is_finished()]
    waiting.sort(key=lambda pair: pair[1].seed)  # so that a stopped study has some seeds of every agent
    said: set[tuple[str, str]] = set()
    with watching(runs, [run for _, run in waiting]) as ended:
        for number, outcome in runner.run([partial(_execute, run) for _, run in waiting]):
            label, run = waiting[number]
            ended(run)
            for message in outcome.warnings:
                if (label, message) not in said and not run.env.source.has_said(message):
                    said.add((label, message))
                    warn(f"{label}: {message}")
            assert run.folder is not None
            if outcome.error:
                Output(run.folder, "failure").write({FAILURE: outcome.error})


def _execute(run: Run) -> None:
    assert run.folder is not None
    if (run.folder / FAILURE).exists():
        Output(run.folder, "failure", unrecorded=lambda: [FAILURE]).write({})
    run.execute()


def _note_scale(study: Study, levels: Levels) -> None:
    size = max(abs(levels.random or 0), abs(levels.optimum or 0))
    trees = [each for each in study.agents if each.blueprint.is_built_in and issubclass(each.blueprint.cls, TreeSearch)]
    raw = [each.label for each in trees if not each.blueprint.options["normalize"]]
    names = " and ".join(dict.fromkeys(label.partition("(")[0] for label in raw))
    if raw and (size > 10 or (0 < size < 0.05 and levels.optimum is not None)):
        warn(f"Utilities here reach {size:.3g}; the constants of {names} suit about 1; try normalize=True.")
