"""What `scorecard.json` holds."""

from typing import Any, Literal, TypedDict


class Curve(TypedDict):
    """The frozen evaluations on the way, as means over seeds."""

    steps: list[float]
    scores: list[float]


class AgentScore(TypedDict):
    """One agent on one problem. Its figures are null, or empty, unless it was scored."""

    label: str
    status: Literal["scored", "not taken", "failed"]
    value: float | None  # of the criterion
    score: float | None
    interval: list[float] | None  # of the score
    value_interval: list[float] | None
    per_seed: list[float]  # values
    mean_per_seed: list[float]  # mean utilities
    noise: float | None  # what the evaluation's episodes add to the score's standard error
    curve: Curve | None
    n_exec: int | None
    aim: str | None
    grid: int | None  # the number of actions, where a grid stood for continuous ones
    reason: str | None  # why it was not taken
    finding: str
    folder: str | None  # of its study
    shipped: bool


class ProblemScores(TypedDict):
    name: str
    probes: str
    criterion: str
    optimum: float
    floor: float
    floor_policy: str
    constants: dict[str, Any]
    steps: int
    evaluations: int
    eval_episodes: int
    agents: list[AgentScore]


class Overall(TypedDict):
    label: str
    score: float | None  # None if a run failed, or a shipped agent was not measured on every problem
    interval: list[float] | None
    taken: int  # problems
    shipped: bool
