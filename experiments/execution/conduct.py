"""Conducts one study in its folder: checks what is there, finishes the runs, and writes the report."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...core.errors import InputError, warn
from ...trainers.adjusted import VALUES
from ...trainers.run import Run
from ...trainers.storage import FORMAT, exclusive, write_json
from ..studies.cost import long_wait
from ..studies.folder import FAILURE, RECORD, read_record, require_own_or_empty
from ..studies.format_1 import earlier_cautions
from ..studies.study import Study
from .progress import watching
from .runner import Runner


def conduct(study: Study, out: Path, runner: Runner) -> dict[str, Any]:
    require_own_or_empty(out, RECORD)
    with exclusive(out):
        stored = read_record(out)
        if stored:
            study.require_extends(stored, out)
            study = study.continuing(stored)
        elif (out / RECORD).exists():
            raise InputError(f"{out / RECORD} is damaged. Restore it, or give another --out.")
        runner.require_access(out)
        is_current = stored is not None and stored.get("format") == FORMAT
        levels = (stored.get("levels") if stored and is_current else None) or study.levels
        earlier = {} if stored is None else earlier_cautions(study.env, stored, out, levels)
        record = study.record() | {"levels": levels, "cautions": study.cautions | earlier}
        if not stored:
            write_json(out / RECORD, record | {"values": "due"})  # marks the folder as ours
        record["values"] = study.yardstick.keep_values(out / VALUES, stored)
        write_json(out / RECORD, record)
        study = replace(study, values=out.absolute() / VALUES if record["values"] else None)
        for caution in earlier.values():
            warn(caution)
        _note_scale(study, levels)
        if cost := long_wait(study):
            warn(cost)
        seeds = range(study.seeds)
        execute({each.label: [study.run(each, seed, out) for seed in seeds] for each in study.entrants}, runner)
        from ..reports.pages import write_report  # it is slow to import, and workers import this module

        return write_report(out, runner.do_nearby)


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
                _note_failure(run.folder, outcome.error)


def _execute(run: Run) -> None:
    assert run.folder is not None
    (run.folder / FAILURE).unlink(missing_ok=True)
    run.execute()


def _note_failure(folder: Path, cause: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / FAILURE).write_text(cause, "utf-8")


def _note_scale(study: Study, levels: dict[str, Any]) -> None:
    size = max(abs(levels["random"]), abs(levels["optimum"] or 0))
    raw = [e.label for e in study.entrants if e.blueprint.is_built_in and e.blueprint.options.get("normalize") is False]
    names = " and ".join(dict.fromkeys(label.partition("(")[0] for label in raw))
    if raw and (size > 10 or (0 < size < 0.05 and levels["optimum"] is not None)):
        warn(f"Utilities here reach {size:.3g}; the constants of {names} suit about 1; try normalize=True.")
