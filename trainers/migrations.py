"""Lets stored runs go on with the problem and the options that they were begun with, where new ones get others."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..agents.registry import Blueprint, built_in_ancestor
from ..core.errors import tolerating
from ..envs import Environment, make
from ..envs.dynamics.world import Cautions
from . import records
from .status import read_status

MISREAD, TOLERATED = "earlier misreading", "earlier reading"  # kinds of caution, which stay with a study
_FOR_CLEAN_FIGURES = "For clean figures, run the study again with another --out."

# Options that format 1 did not have, with the values that play as its agents did.
_FORMAT_1_OPTIONS: dict[str | None, dict[str, Any]] = {
    "esr-c51": {"gamma": 1.0, "lookahead": 1},
    "mocac": {"trace": 0.0, "batch": 10**9},
}
# And those that neither format 1 nor format 2 had.
_FORMAT_2_OPTIONS: dict[str | None, dict[str, Any]] = {
    "graph-mcts": {"legacy": True},
    **{name: {"factored": False} for name in ("esr-ppo", "capped-ppo", "cvar-pg")},
}


def make_for(begun_earlier: bool, env: Any, *settings: Any) -> Environment:
    """As `make`. For work that was begun in format 1 or 2, the problem is read as it was then."""
    if not begun_earlier:
        return make(env, *settings)
    with tolerating() as objections:
        if isinstance(env, Environment):
            env = replace(env, source=env.source.as_first_read())
        return replace(make(env, *settings), objections=objections)


def run_was_begun_earlier(folder: Path | None) -> bool:
    settings = read_status(folder).settings if folder and records.episodes_written(folder) else None
    return settings is not None and settings.environment.begun_earlier


def cautions_of_earlier_work(env: Environment) -> Cautions:
    """Ask once the problem has been verified and the agents built, as either may raise objections."""
    if not env.begun_earlier:
        return {}
    with env.tolerance():
        fault = env.source.earlier_misreading(env.task)
    cautions = {MISREAD: misled_by(fault)} if fault else {}
    if env.objections:
        cautions[TOLERATED] = (
            "This study was begun by an earlier release, and goes on with its inputs as they were read then. A new "
            f"one would refuse them or read them otherwise. {' '.join(env.objections)} {_FOR_CLEAN_FIGURES}"
        )
    return cautions


def misled_by(fault: str) -> str:
    return (
        f"The first episodes of this study were played by an earlier release, which {fault}. They are kept as "
        f"they are. {_FOR_CLEAN_FIGURES}"
    )


def format_1_options(agent: Blueprint) -> dict[str, Any]:
    return _FORMAT_1_OPTIONS.get(built_in_ancestor(agent.cls), {}) | format_2_options(agent)


def format_2_options(agent: Blueprint) -> dict[str, Any]:
    return _FORMAT_2_OPTIONS.get(built_in_ancestor(agent.cls), {})


def as_begun(agent: Blueprint, stored: Mapping[str, Any]) -> Blueprint:
    """`stored` are the options of its runs. Any other difference from them is left, for the caller to refuse."""
    later_options = {name: stored.get(name, value) for name, value in format_1_options(agent).items()}
    # Subclasses have not always inherited a problem's defaults.
    own_defaults = {name: own for name, own in agent.replaced_defaults.items() if stored.get(name, own) == own}
    return agent.with_defaults(later_options | own_defaults)
