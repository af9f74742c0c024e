"""Gives an agent the options with which its stored runs were begun, where a new run would get others."""

from collections.abc import Mapping
from typing import Any

from ..agents.registry import Blueprint, built_in_ancestor

# Options that format 1 did not have, with the values that play as its agents did.
_FORMAT_1_OPTIONS: dict[str | None, dict[str, Any]] = {
    "esr-c51": {"gamma": 1.0, "lookahead": 1},
    "mocac": {"trace": 0.0, "batch": 10**9},
}


def format_1_options(agent: Blueprint) -> dict[str, Any]:
    return _FORMAT_1_OPTIONS.get(built_in_ancestor(agent.cls), {})


def as_begun(agent: Blueprint, stored: Mapping[str, Any]) -> Blueprint:
    """`stored` are the options of its runs. Any other difference from them is left, for the caller to refuse."""
    later_options = {name: stored.get(name, value) for name, value in format_1_options(agent).items()}
    # Subclasses have not always inherited a problem's defaults.
    own_defaults = {name: own for name, own in agent.replaced_defaults.items() if stored.get(name, own) == own}
    return agent.with_defaults(later_options | own_defaults)
