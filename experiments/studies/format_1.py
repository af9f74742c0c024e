"""What to tell a user who goes on with a study that was begun in format 1."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...envs import Environment
from ...envs.dynamics.world import Cautions
from ...envs.gym.adapter import GymSource
from ...trainers import records
from .folder import run_folder

KIND = "format 1"


def earlier_cautions(env: Environment, stored: dict[str, Any], out: Path, levels: dict[str, Any]) -> Cautions:
    """`levels` are today's.

    It also refuses a utility function that gives the stored returns other utilities: format 1 could miss its edit.
    """
    if stored.get("format") != 1:
        return {kind: text for kind, text in stored.get("cautions", {}).items() if kind == KIND}
    folders = [run_folder(out, agent["folder"], seed) for agent in stored["agents"] for seed in range(stored["seeds"])]
    utility, width = env.task.utility, len(env.task.objectives)
    rows = np.vstack([np.zeros((0, width + 5)), *(records.read(folder, width) for folder in folders)])
    rows = np.unique(rows[:, records.UTILITY : records.STEPS], axis=0)
    then, returns = rows[:, 0], rows[:, 1:]

    def differs(returns: np.ndarray) -> bool:
        return not np.allclose(utility.of_each(returns, forgive=True), then, 1e-4, 1e-4 * np.abs(then).max(initial=0))

    if utility.function and differs(returns):
        raise InputError(
            f"The utility '{utility.text}' has changed since {out} was begun. Restore it, or give another --out."
        )
    if isinstance(env.source, GymSource) and env.source.has_masks_beyond_info:
        return _caution("did not read this environment's action masks")
    digits = 12 if env.source.is_compiled else 6  # a Python environment's rewards may be float32
    if differs(np.array([float(f"{number:.{digits}g}") for number in returns.flat]).reshape(returns.shape)):
        return _caution("rounded some returns, in binary, to the wrong side of a threshold")
    before, optimum = (stored.get("levels") or {}).get("optimum"), levels.get("optimum")
    if before is not None and optimum is not None and not levels["exact"]:
        optimum = float(np.clip(before, *levels["bounds"] or [-np.inf, np.inf]))
    if before is not None and optimum is not None and not math.isclose(before, optimum, rel_tol=1e-6, abs_tol=1e-12):
        return _caution(f"took the optimum to be {before:.6g}, and may have misled the agents in the same way")
    return {}


def _caution(fault: str) -> Cautions:
    return {
        KIND: f"The first episodes of this study were played by an earlier release, which {fault}. They are kept as "
        "they are. For clean figures, run the study again with another --out."
    }
