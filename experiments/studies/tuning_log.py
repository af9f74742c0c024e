"""What `tuning.json` holds, which is also what `tune` returns."""

from typing import Any, NotRequired, TypedDict

from .record import Failure

NAME = "tuning.json"


class Trial(TypedDict):
    choice: dict[str, Any]  # by option: a number, or a position in its list. Empty for the defaults
    utility: float | None  # None if it failed
    error: str | None


class TunedAgent(TypedDict):
    label: str
    spec: str  # of its best trial
    options: dict[str, Any]
    trials: int
    default_utility: float | None
    best_utility: float | None


class Conclusion(TypedDict, total=False):
    """These keys are there once a tuning has been finished."""

    agents: list[TunedAgent]
    command: str | None
    failures: list[Failure]
    criterion: str
    cautions: list[str]
    out: str


class TuningLog(Conclusion):
    format: int
    settings: dict[str, Any]  # what must stay the same for trials to belong together
    trials: dict[str, list[Trial]]  # by label
    values: NotRequired[str | None]
    ranked_by: NotRequired[str]
    inherited_defaults: NotRequired[dict[str, dict[str, Any]]]  # by label: what a subclass took from the problem
    added_later: NotRequired[list[str]]  # the labels that joined a tuning of an earlier format, with today's options
