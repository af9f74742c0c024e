"""From a study's episodes to `summary.json`."""

from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ...core.output.tables import figure
from ...envs.dynamics.world import HIDDEN_STATE
from ...envs.utility.criterion import Criterion
from ...trainers.records import EXECUTIONS, SIMULATED_STEPS, final_count
from ...trainers.storage import FORMAT
from ..studies.record import Levels
from ..studies.results import AgentResults, Results, last_fifth
from . import inference, mistakes, risk
from .schema import AdjustedKeys, AgentSummary, CriterionKeys, LevelKeys, Pair, StudySummary

Summary = dict[str, Any]  # a `StudySummary` or an `Evaluation`, as tables and sentences look their keys up by name


class Headline(NamedTuple):
    value: float | None
    interval: list[float] | None
    per_seed: list[float]
    score: float | None


def summarise(results: Results) -> Summary:
    record, levels, criterion = results.record, results.levels, results.criterion
    counted = final_count(record.episodes or 0)
    actions = {entry.label: entry.actions for entry in record.agents}
    agents = [_agent(results, agent, actions[agent.label]) for agent in results.agents]

    def paired(
        finals: Callable[[AgentSummary], list[float] | None], series: Callable[[AgentResults], np.ndarray]
    ) -> list[Pair]:
        return inference.pairwise(
            {each["label"]: dict(zip(each["seeds"], finals(each) or [])) for each in agents if each["seeds"]},
            {each.label: dict(zip(each.runs, series(each))) for each in results.agents if each.runs},
        )

    raw_pairs = paired(
        itemgetter("criterion_per_seed"), lambda agent: risk.pseudo_values(criterion, agent.utilities, counted)
    )
    pairs = paired(itemgetter("adjusted_per_seed"), results.judged) if results.is_adjusted else raw_pairs
    utilities = {agent.label: agent.utilities for agent in results.agents if agent.runs}
    summary = StudySummary(
        format=FORMAT,
        environment=record.environment,
        utility=record.utility,
        episodes=record.episodes or 0,
        n_exec=record.settings.n_exec,
        horizon=record.settings.horizon,
        discount=record.settings.discount,
        seeds=record.seeds,
        bins=record.settings.bins,
        criterion=str(criterion),
        threshold=record.settings.threshold,
        **level_keys(levels),
        ranked_by="adjusted" if results.is_adjusted else "raw",
        values=record.values if results.is_adjusted else None,
        agents=agents,
        pairs=pairs,
        raw_pairs=raw_pairs,
        winner=None if HIDDEN_STATE in results.cautions else inference.winner(list(actions), pairs),
        reveals_hidden_state=HIDDEN_STATE in results.cautions,
        cautions=[
            *results.cautions.values(),
            *risk.thin_tail(criterion, counted),
            *above_the_optimum(utilities, levels, criterion),
        ],
        notes=record.notes,
        failures=results.failures,
        missing=results.missing,
        out=str(results.out),
    )
    return dict(summary)


def level_keys(levels: Levels) -> LevelKeys:
    return {
        "optimum": levels.optimum,
        "exact": levels.exact,
        "bounds": levels.bounds,
        "random": levels.random,
        "random_is_estimate": levels.random_episodes is not None,
        "random_episodes": levels.random_episodes,
    }


def above_the_optimum(utilities: Mapping[str, np.ndarray], levels: Levels, criterion: Criterion) -> list[str]:
    """The last net: whatever the cause, this cannot be. `utilities` are [seeds, episodes], by label."""
    if levels.optimum is None or levels.random is None or not utilities or criterion.is_risk:
        return []
    lowest = levels.lowest
    limit = levels.bounds[1] if levels.bounds and not levels.exact else levels.optimum
    if lowest is None:
        lowest = min(2 * levels.random - levels.optimum, *(float(own.min()) for own in utilities.values()))
    return [
        f"{label} does better than the optimum, {figure(levels.optimum)}, by more than luck explains. Either it "
        "uses what an agent should not know, or the environment does not follow the table that was solved."
        for label, own in utilities.items()
        if any(inference.beats_optimum(part, limit, lowest, levels.highest) for part in (own, last_fifth(own)))
    ]


def score(utility: float | None, optimum: float | None, random: float | None) -> float | None:
    if utility is None or optimum is None or random is None or optimum - random <= 1e-12 * abs(optimum):
        return None
    return (utility - random) / (optimum - random)


def criterion_keys(criterion: Criterion, utilities: np.ndarray, counted: int) -> CriterionKeys:
    """Of the last `counted` of [seeds, episodes]."""
    pseudo_values = risk.pseudo_values(criterion, utilities, counted) if len(utilities) else np.zeros((0, counted))
    per_seed = [criterion.of(own[-counted:]) for own in utilities]
    return {
        "criterion_value": float(np.mean(per_seed)) if per_seed else None,
        "criterion_interval": inference.interval(per_seed, pseudo_values, counted),
        "criterion_per_seed": per_seed,
    }


def adjusted_keys(adjusted: np.ndarray | None, counted: int, levels: Levels) -> AdjustedKeys:
    """Of the last `counted` of [seeds, episodes]."""
    if adjusted is None or not len(adjusted):
        return {"adjusted_utility": None, "adjusted_interval": None, "adjusted_per_seed": None, "adjusted_score": None}
    per_seed = [_mean(own) for own in adjusted[:, -counted:]]
    mean = _mean(np.array(per_seed))
    return {
        "adjusted_utility": mean,
        "adjusted_interval": inference.interval(per_seed, adjusted, counted),
        "adjusted_per_seed": per_seed,
        "adjusted_score": score(mean, levels.optimum, levels.random),
    }


def _mean(values: np.ndarray) -> float:
    return float(min(values.mean(), values.max()))  # rounding must not carry it past the optimum


def headline(summary: Summary, agent: dict[str, Any]) -> Headline:
    """What the agent is ranked by."""
    if summary["ranked_by"] == "adjusted":
        return Headline(*(agent[f"adjusted_{key}"] for key in ("utility", "interval", "per_seed", "score")))
    return Headline(agent["criterion_value"], agent["criterion_interval"], agent["criterion_per_seed"], agent["score"])


def _agent(results: Results, agent: AgentResults, actions: int | None) -> AgentSummary:
    levels, criterion, counted = results.levels, results.criterion, final_count(results.record.episodes or 0)
    per_seed = last_fifth(agent.utilities).mean(axis=1).tolist() if agent.runs else []
    final = float(np.mean(per_seed)) if agent.runs else None
    mean, optimum = float(agent.utilities.mean()) if agent.runs else None, levels.optimum
    judged = criterion_keys(criterion, agent.utilities, counted)
    value = judged["criterion_value"]
    return {
        "label": agent.label,
        "final_utility": final,
        "interval": inference.interval(per_seed, agent.utilities),
        "per_seed": per_seed,
        "seeds": list(agent.runs),
        "mean_utility": mean,
        **judged,
        "score": score(value, optimum, levels.random),
        "regret": None if optimum is None or value is None else optimum - value,
        "mean_regret": None if optimum is None or mean is None or criterion.is_risk else optimum - mean,
        "executions": int(agent.column(EXECUTIONS).sum()),
        "simulated_steps": int(agent.column(SIMULATED_STEPS).sum()),
        "seconds": agent.seconds if agent.runs else None,
        **adjusted_keys(results.judged(agent) if results.is_adjusted else None, counted, levels),
        "actions": actions,
        **mistakes.keys_of(agent, counted, results.is_adjusted),
    }


def ranked(summary: Summary) -> list[dict[str, Any]]:
    return sorted(
        summary["agents"], key=lambda agent: np.inf if (value := headline(summary, agent).value) is None else -value
    )
