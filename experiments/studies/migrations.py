"""Turns studies and tunings of formats 1 and 2 into today's, and says where their release may have misled."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...agents.registry import Blueprint
from ...core.errors import InputError
from ...envs import Environment
from ...envs.dynamics.world import Cautions
from ...envs.gym.adapter import GymSource
from ...trainers import records
from ...trainers.migrations import format_1_options, format_2_options, misled_by
from .folder import run_folder
from .record import Levels, StudyRecord
from .tuning_log import TuningLog

KIND = "format 1"  # of the caution, which stays with a study once it is extended


def study_record(data: dict[str, Any]) -> StudyRecord:
    record = StudyRecord.from_json(data)
    if record.format in (1, 2):
        record = replace(record, cautions_are_outdated=True)
        if record.settings.threshold is not None:  # which every agent was given
            record = replace(record, agents=[replace(agent, aim="threshold") for agent in record.agents])
    if record.format != 1:
        return record
    levels = record.levels
    if levels and levels.optimum is not None:  # it had no bounded solver
        levels = replace(levels, exact=True, bounds=[levels.optimum, levels.optimum])
    # Its optimum could be wrong, and it took an environment's class and its instance for different things.
    return replace(record, levels=levels, levels_are_outdated=True, fingerprint_fits_objects=False)


def tuning_log(data: dict[str, Any]) -> TuningLog:
    if data.get("format") == 1 and data["settings"]:
        for name in ("bins", "criterion"):
            data["settings"].setdefault(name, None)
    if data.get("format") in (1, 2) and data["settings"]:
        data["settings"] = {"steps": None, "seconds": None, "evaluations": 0} | data["settings"]
    return cast(TuningLog, data)


def as_tuned(agent: Blueprint, label: str, log: TuningLog) -> Blueprint:
    """With the options of its trials so far, which must all be of one algorithm. The log notes a newcomer."""
    if log.get("format") in (1, 2) and label not in log.get("added_later", []):
        if label in log["trials"]:
            agent = agent.with_defaults(format_1_options(agent) if log["format"] == 1 else format_2_options(agent))
        else:
            log.setdefault("added_later", []).append(label)
    if log["trials"].get(label):
        # Subclasses have not always inherited a problem's defaults. Where one did, the log says so.
        agent = agent.with_defaults(log.get("inherited_defaults", {}).get(label, agent.replaced_defaults))
    return agent


def earlier_cautions(env: Environment, stored: StudyRecord, out: Path, levels: Levels) -> Cautions:
    """Of the episodes that are stored. `levels` are today's.

    It also refuses a utility function that gives the stored returns other utilities: format 1 could miss its edit.
    """
    if stored.format != 1:
        return {kind: text for kind, text in stored.cautions.items() if kind == KIND}
    utilities, returns = _distinct_episodes(stored, out, len(env.task.objectives))
    utility = env.task.utility

    def gives_other_utilities(returns: np.ndarray) -> bool:
        tolerance = 1e-4 * np.abs(utilities).max(initial=0)
        return not np.allclose(utility.of_each(returns, forgive=True), utilities, 1e-4, tolerance)

    if utility.function and gives_other_utilities(returns):
        raise InputError(
            f"The utility '{utility.text}' has changed since {out} was begun. Restore it, or give another --out."
        )
    if isinstance(env.source, GymSource) and env.source.has_masks_beyond_info:
        return _caution("did not read this environment's action masks")
    digits = 12 if env.source.is_compiled else 6  # a Python environment's rewards may be float32
    rounded = np.array([float(f"{number:.{digits}g}") for number in returns.flat]).reshape(returns.shape)
    if gives_other_utilities(rounded):
        return _caution("rounded some returns, in binary, to the wrong side of a threshold")
    claimed = stored.levels.optimum if stored.levels else None
    if claimed is not None and _is_refuted(claimed, levels):
        return _caution(f"took the optimum to be {claimed:.6g}, and may have misled the agents in the same way")
    return {}


def _distinct_episodes(stored: StudyRecord, out: Path, n_objectives: int) -> tuple[np.ndarray, np.ndarray]:
    """Their utilities and their returns."""
    folders = [run_folder(out, agent.folder, seed) for agent in stored.agents for seed in range(stored.seeds)]
    rows = np.vstack([np.zeros((0, n_objectives + 5)), *(records.read(folder, n_objectives) for folder in folders)])
    rows = np.unique(rows[:, records.UTILITY : records.STEPS], axis=0)
    return rows[:, 0], rows[:, 1:]


def _is_refuted(claimed_optimum: float, levels: Levels) -> bool:
    if levels.optimum is None:
        return False
    low, high = (levels.optimum, levels.optimum) if levels.exact else levels.bounds or (-math.inf, math.inf)
    nearest = min(max(claimed_optimum, low), high)
    return not math.isclose(claimed_optimum, nearest, rel_tol=1e-6, abs_tol=1e-12)


def _caution(fault: str) -> Cautions:
    return {KIND: misled_by(fault)}
