"""Reads a TOML study file into the settings of each study in its grid."""

import itertools
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core.errors import InputError, suggestion
from ...core.specs import Spec, parse_spec, split_label
from ...envs.tables.sheet import read_text

MAX_CELLS = 1000
AXES = ("environment", "utility", "horizon", "discount", "n_exec", "bins", "criterion")  # each may be a list
_OF_PROBLEM = ("steps", "seconds", "optimum")  # one value, which each problem may have its own of
_SINGLE = ("episodes", "evaluations", "eval_episodes", "unaided", "seeds", "save", "checkpoint_every", "out", "jobs")
_KEYS = (*AXES, *_OF_PROBLEM, *_SINGLE, "agents", "problems")
_ALIASES = {
    "env": "environment",
    "environments": "environment",
    "utilities": "utility",
    "agent": "agents",
    "problem": "problems",
}


@dataclass(frozen=True)
class StudyFile:
    cells: list[dict[str, Any]]  # one value for each axis that the file sets, and the problem's own settings
    agents: list[str]
    shared: dict[str, Any]


def read_study_file(path: Path) -> StudyFile:
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    try:
        settings = _keys(path, tomllib.loads(text), _KEYS)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Use straight quotes." if set(text) & set("“”‘’") else ""
        hint += " Write paths with / or in single quotes." if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    cells, with_shared_optimum = [], []
    for problem in _listed(settings.get("problems", [{}])):
        if not isinstance(problem, dict):
            raise InputError(f"{path}: write each problem as a [[problems]] table, or use environment = [...].")
        given = settings | _keys(path, problem, (*AXES, *_OF_PROBLEM))
        own = {key: given[key] for key in _OF_PROBLEM if key in given}
        points = _product(path, {key: value for key, value in given.items() if key in AXES})
        cells += [point | own for point in points]
        if "optimum" in problem:
            _require_one_problem(path, points)
        elif "optimum" in settings:
            with_shared_optimum += points
    _require_one_problem(path, with_shared_optimum)
    for cell in cells or [{}]:
        if not isinstance(cell.get("environment"), str) or not isinstance(cell.get("utility", ""), str):
            raise InputError(f'{path} needs an environment, and any utility, as text: environment = "fishwood".')
    agents = [spec for agent in _listed(settings.get("agents", [])) for spec in _agent_specs(path, agent)]
    if not isinstance(settings.get("out", ""), str):
        raise InputError(f"{path}: out must be a path, in quotes.")
    return StudyFile(cells, agents, {key: settings[key] for key in _SINGLE if key in settings})


def _require_one_problem(path: Path, cells: list[dict[str, Any]]) -> None:
    """Those that are given one optimum may differ only in how agents are run."""
    for axis in (axis for axis in AXES if axis not in ("n_exec", "bins")):
        if len({repr(cell.get(axis)) for cell in cells}) > 1:
            raise InputError(
                f"{path}: one optimum cannot serve studies that differ in {axis}. Give each [[problems]] table its own."
            )


def _keys(path: Path, table: dict[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    found = {}
    for typed, value in table.items():
        key = typed.lower().replace("-", "_")
        key = _ALIASES.get(key, key)
        if key not in known:
            raise InputError(
                f"{path}: unknown key '{typed}'.{suggestion(key, known)} Here it may be: {', '.join(known)}."
            )
        if key in found:
            raise InputError(f"{path}: '{typed}' sets {key} a second time. Keep one.")
        found[key] = value
    return found


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _product(path: Path, axes: dict[str, Any]) -> list[dict[str, Any]]:
    for key in (key for key, value in axes.items() if value == []):
        raise InputError(f"{path}: {key} is an empty list. Give it a value, or remove it.")
    points = list(itertools.islice(itertools.product(*map(_listed, axes.values())), MAX_CELLS + 1))
    if len(points) > MAX_CELLS:
        raise InputError(f"{path}: a grid may have at most {MAX_CELLS:,} points. Split the file.")
    return [dict(zip(axes, point)) for point in points]


def _agent_specs(path: Path, agent: Any) -> list[str]:
    """A spec, or a table with a `name` and options. An option that is a list is an axis."""
    if isinstance(agent, str):
        return [agent]
    if not isinstance(agent, dict) or not isinstance(agent.get("name"), str):
        raise InputError(
            f'{path}: an agent is a spec in quotes, or a table such as {{ name = "dmcts", alpha = [1, 2] }}.'
        )
    name, label = split_label(agent["name"])
    base, options = parse_spec(name), {key: value for key, value in agent.items() if key != "name"}
    specs = []
    for point in _product(path, options):
        spec = str(Spec(base.name, base.options | point))
        varied = {key: value for key, value in point.items() if isinstance(options[key], list)}
        specs.append(f"{spec} as {Spec(label, varied)}" if label else spec)
    return specs
