"""The built-in agents' measured results, which are shown beside a run with the same settings."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from .schema import AgentScore, ProblemScores

FILE = Path(__file__).with_name("shipped.json")
SUFFIX = " (shipped)"
_OF_CARD = ("seeds", "n_exec", "quick")
_OF_PROBLEM = ("constants", "criterion", "steps", "evaluations", "eval_episodes")
_LEVELS = ("optimum", "floor")  # they show a change in a problem that its constants do not
_NOT_KEPT = ("label", "finding", "folder", "shipped")


def read() -> list[dict[str, Any]]:
    """Each agent's `label`, `commit`, `command`, `overall`, and by name its `problems`: `settings` and `result`."""
    return json.loads(FILE.read_bytes())["agents"]


def settings_of(card: Mapping[str, Any], problem: Mapping[str, Any]) -> dict[str, Any]:
    return {key: card[key] for key in _OF_CARD} | {key: problem[key] for key in (*_OF_PROBLEM, *_LEVELS)}


def entry_of(card: Mapping[str, Any], label: str, commit: str, command: str) -> dict[str, Any]:
    """What is shipped of one agent of a scorecard."""
    problems = {}
    for problem in card["problems"]:
        (found,) = (each for each in problem["agents"] if each["label"] == label)
        result = {key: value for key, value in found.items() if key not in _NOT_KEPT}
        problems[problem["name"]] = {"settings": settings_of(card, problem), "result": result}
    (overall,) = (each for each in card["overall"] if each["label"] == label)
    figures = {key: overall[key] for key in ("score", "interval")}
    return {"label": label, "commit": commit, "command": command, "overall": figures, "problems": problems}


def score_beside(card: Mapping[str, Any], problem: ProblemScores, entry: Mapping[str, Any]) -> AgentScore | None:
    """The shipped agent's result on that problem, if it was measured with the same settings."""
    measured = entry["problems"].get(problem["name"])
    if measured is None:
        return None
    stored, given = measured["settings"], settings_of(card, problem)
    slack = 1e-3 * (problem["optimum"] - problem["floor"])
    if any(stored[key] != given[key] for key in (*_OF_CARD, *_OF_PROBLEM)):
        return None
    if not all(math.isclose(stored[key], given[key], abs_tol=slack) for key in _LEVELS):
        return None
    label = entry["label"] + SUFFIX
    return cast(AgentScore, {"label": label, **measured["result"], "finding": "", "folder": None, "shipped": True})
