"""The keys of what `compare` and `evaluate` return. docs/formats.md says what they mean."""

from typing import Literal, TypedDict

from ..studies.record import Failure


class LevelKeys(TypedDict):
    optimum: float | None
    optimum_is_given: bool
    optimum_accuracy: float | None
    exact: bool
    bounds: list[float] | None
    random: float | None
    random_is_estimate: bool
    random_episodes: int | None


class CriterionKeys(TypedDict):
    criterion_value: float | None
    criterion_interval: list[float] | None
    criterion_per_seed: list[float]


class AdjustedKeys(TypedDict):
    adjusted_utility: float | None
    adjusted_interval: list[float] | None
    adjusted_per_seed: list[float] | None
    adjusted_score: float | None


class Mistake(TypedDict):
    timestep: int
    state: str
    accrued: dict[str, float]
    action: str
    best: str
    share_of_episodes: float
    cost: float


class MistakeKeys(TypedDict):
    regret_by_timestep: list[float] | None
    mistakes: list[Mistake] | None


class EvaluatedAgent(CriterionKeys, AdjustedKeys):
    label: str
    mean_utility: float | None
    interval: list[float] | None
    per_seed: list[float]
    seeds: list[int]
    score: float | None


class ReplayedAgent(EvaluatedAgent):
    aimed_at: str | None


class TrainingKeys(EvaluatedAgent, MistakeKeys):
    final_utility: float | None
    regret: float | None
    mean_regret: float | None
    executions: int
    simulated_steps: int
    total_steps: int
    steps_per_seed: list[int]
    episodes_per_seed: list[int]
    seconds: float | None


class EvaluationKeys(TypedDict):
    evaluation_value: float | None
    evaluation_interval: list[float] | None
    evaluation_per_seed: list[float] | None
    evaluation_mean: float | None
    evaluation_raw_mean: float | None
    evaluation_score: float | None
    evaluation_episodes: list[int] | None
    evaluation_steps: int


class AgentSummary(TrainingKeys, EvaluationKeys):
    actions: int | None
    aim: str | None


class Pair(TypedDict):
    agents: list[str]
    seeds: int
    difference: float
    interval: list[float] | None
    holm_interval: list[float] | None
    p_holm: float | None
    probability_better: float
    better: str | None
    seeds_to_settle: int | None


class MeanAndCvar(TypedDict):
    label: str
    mean: float | None
    mean_interval: list[float] | None
    cvar: float | None
    cvar_interval: list[float] | None
    episodes: list[int]


class TradeOffPoint(MeanAndCvar):
    alpha: float
    aim_value: float | None
    aim_interval: list[float] | None


class TradeOff(TypedDict):
    cvar: str
    points: list[TradeOffPoint]
    references: list[MeanAndCvar]
    optimal_mean: float | None
    optimal_cvar: float | None
    steps: int
    notes: list[str]


class _SharedKeys(LevelKeys):
    format: int
    environment: str
    utility: str
    n_exec: int | None
    criterion: str
    ranked_by: Literal["evaluation", "adjusted", "raw"]
    values: str | None
    notes: list[str]
    cautions: list[str]
    failures: list[Failure]


class Evaluation(_SharedKeys):
    episodes: int
    aim: str | None
    agents: list[ReplayedAgent]


class StudySummary(_SharedKeys):
    episodes: int | None
    steps: int | None
    seconds: float | None
    evaluations: int
    horizon: int | None
    discount: float | None
    seeds: int
    bins: int | None
    threshold: float | None
    unaided: bool
    evaluation_is_adjusted: bool
    agents: list[AgentSummary]
    pairs: list[Pair]
    raw_pairs: list[Pair]
    winner: str | None
    trade_off: TradeOff | None
    reveals_hidden_state: bool
    missing: list[str]
    out: str
