"""Reads `study.json` and `tuning.json`. Nothing else does."""

import csv
import os
import re
from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError
from ...trainers import records
from ...trainers.budget import Budget
from ...trainers.settings import EnvironmentSettings
from ...trainers.status import read_status
from ...trainers.storage import BEGUN_EARLIER, FORMAT, read_json
from . import migrations
from .folder import RECORD
from .record import AgentRecord, StudyRecord
from .tuning_log import NAME, TuningLog


def read_record(out: Path) -> StudyRecord | None:
    """None if it is missing or damaged."""
    data = read_json(out / RECORD)
    try:
        return migrations.study_record(data) if data else None
    except (KeyError, TypeError, ValueError):
        return None


def study_was_begun_earlier(out: str | os.PathLike[str] | None) -> bool:
    record = None if out is None else read_record(Path(out))
    return record is not None and record.settings.begun_earlier


def tuning_was_begun_earlier(out: str | os.PathLike[str] | None) -> bool:
    settings = None if out is None else (read_json(Path(out) / NAME) or {}).get("settings")
    return bool(isinstance(settings, dict) and settings and settings.get(BEGUN_EARLIER, True))


def guess_record(out: Path) -> StudyRecord:
    """As much of `study.json` as the runs' records show. Settings that are not needed to read them are None."""
    folders = [path.parent for path in sorted(out.glob(f"*/seed-*/{records.NAME}"))]
    folders = [each for each in folders if re.fullmatch(r"seed-\d{1,4}", each.name) and records.episodes_written(each)]
    if not folders:
        state = f"holds no readable {RECORD} and no runs" if out.is_dir() else "is not a folder"
        raise InputError(f"{out} {state}. Give the --out folder of a study.")
    with (folders[0] / records.NAME).open(encoding="utf-8", errors="replace") as file:
        objectives = [name.removeprefix("return_") for name in next(csv.reader(file))[records.RETURNS]]
    statuses = list(map(read_status, folders))
    settings = EnvironmentSettings(horizon=None, discount=None, n_exec=None)  # type: ignore[arg-type]
    if shared := next((each.settings.environment for each in statuses if each.settings), None):
        criterion = shared.criterion if shared.evaluations else None  # which evaluations.csv holds the values of
        settings = replace(settings, evaluations=shared.evaluations, criterion=criterion)
    budgets = [each.ending.progress.budget for each in statuses if each.ending and each.ending.progress.budget]
    budget = max(budgets, key=lambda each: (each.steps or 0, each.seconds or 0, each.episodes or 0), default=Budget())
    return StudyRecord(
        environment="unknown",
        utility="unknown",
        objectives=objectives,
        settings=settings,
        episodes=max(map(records.episodes_written, folders)) if budget.is_in_episodes else budget.episodes,
        steps=budget.steps,
        seconds=budget.seconds,
        seeds=1 + max(int(each.name.removeprefix("seed-")) for each in folders),
        agents=[AgentRecord(name, name) for name in dict.fromkeys(each.parent.name for each in folders)],
    )


def read_tuning_log(path: Path) -> TuningLog:
    """An empty one if there is no such file."""
    data = read_json(path)
    if data == {} or not path.exists():
        return TuningLog(format=FORMAT, settings={}, trials={})
    if data is None or not all(isinstance(data.get(name), dict) for name in ("settings", "trials")):
        raise InputError(f"{path} is damaged. Give another --out.")
    return migrations.tuning_log(data)
