"""`esrlab list`: the problems, agents and experiments, from the same declarations that they run on."""

import inspect
import textwrap
from collections.abc import Mapping
from typing import Any

from ...agents import registry
from ...core.errors import InputError, warn
from ...core.options import Option
from ...envs.catalogue import BUILT_IN
from ...envs.utility.expression import written
from ...trainers.storage import plain
from ..paper.reproduction import EXPERIMENTS
from ..reports.terminal import output


def catalogue() -> dict[str, Any]:
    environments, agents = [], []
    for name, cls in BUILT_IN.items():
        problem = cls()
        facts = {key: getattr(problem, key) for key in ("objectives", "horizon", "n_exec", "utility", "utilities")}
        environments.append(_entry(name, cls, cls.declared()) | facts)
    for name in registry.names():
        try:
            agent = registry.find_class(name)
            agents.append(_entry(name, agent, registry.options_of(agent)))
        except InputError as error:
            warn(str(error))
    return plain({"environments": environments, "agents": agents, "experiments": list(EXPERIMENTS)})


def _entry(name: str, cls: type, options: Mapping[str, Option]) -> dict[str, Any]:
    described = [
        {"name": key, "default": repr(o.default), "help": o.help, "tune": o.tune} for key, o in options.items()
    ]
    return {"name": name, "about": inspect.cleandoc(cls.__doc__ or "").partition("\n")[0], "options": described}


def show(found: dict[str, Any]) -> None:
    output.print("Environments (also any Gymnasium id, file.py:Class, or a .csv, .xlsx or .npz table)", style="bold")
    for entry in found["environments"]:
        objectives = ", ".join(map(written, entry["objectives"]))
        facts = [
            f"objectives {objectives}; horizon {entry['horizon']}; n_exec {entry['n_exec']}; utility {entry['utility']}"
        ]
        _show_entry(entry, facts + [f"--utility {name} is {text}" for name, text in entry["utilities"].items()])
    output.print("\nAgents (also file.py:Class)", style="bold")
    for entry in found["agents"]:
        _show_entry(entry, [])
    output.print("\nExperiments (esrlab reproduce NAME)", style="bold")
    output.print("\n  " + ", ".join(found["experiments"]))


def _show_entry(entry: dict[str, Any], facts: list[str]) -> None:
    output.print()
    _wrap(f"{entry['name']}: {entry['about']}", 2, 4)
    for fact in facts:
        _wrap(fact, 6, 8)
    for option in entry["options"]:
        setting = f"{option['name']}={option['default']}"
        if len(setting) > 22:
            _wrap(setting, 6, 8)
            _wrap(option["help"], 30, 30)
        else:
            _wrap(f"{setting:22}  {option['help']}", 6, 30)


def _wrap(text: str, first: int, rest: int) -> None:
    """With these indents for the first line and for the rest."""
    if text:
        output.print(
            textwrap.fill(text, max(output.width, 80), initial_indent=" " * first, subsequent_indent=" " * rest)
        )
