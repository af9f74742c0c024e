"""From a study's episodes to `summary.json`."""

from typing import Any, Literal, NamedTuple

import numpy as np

from ...envs.dynamics.world import HIDDEN_STATE
from ...trainers.storage import FORMAT
from ..studies.results import Results
from . import cautions, frozen, inference, trade_off, training
from .schema import AgentSummary, StudySummary
from .scores import level_keys

Summary = dict[str, Any]  # a `StudySummary` or an `Evaluation`, as tables and sentences look their keys up by name


class Headline(NamedTuple):
    value: float | None
    interval: list[float] | None
    per_seed: list[float]
    score: float | None


def summarise(results: Results) -> Summary:
    record = results.record
    agents: list[AgentSummary] = [
        {
            **training.keys_of(results, agent),
            **frozen.keys_of(results, agent),
            "actions": entry.actions,
            "aim": None if results.is_guessed else entry.aim,
        }
        for entry, agent in zip(record.agents, results.agents)
    ]
    pairs = raw_pairs = training.pairs(results.raw())
    ranked_by: Literal["evaluation", "adjusted", "raw"] = "raw"
    if results.is_evaluated:
        ranked_by, pairs = "evaluation", frozen.pairs(results)
    elif results.is_adjusted:
        ranked_by, pairs = "adjusted", training.pairs(results)
    winner = inference.winner([agent.label for agent in results.agents], pairs)
    summary = StudySummary(
        format=FORMAT,
        environment=record.environment,
        utility=record.utility,
        episodes=record.episodes,
        steps=record.steps,
        seconds=record.seconds,
        evaluations=record.evaluations,
        n_exec=record.settings.n_exec,
        horizon=record.settings.horizon,
        discount=record.settings.discount,
        seeds=record.seeds,
        bins=record.settings.bins,
        criterion=str(results.criterion),
        threshold=record.settings.threshold,
        unaided=record.unaided,
        **level_keys(results.levels),
        ranked_by=ranked_by,
        evaluation_is_adjusted=results.is_evaluation_adjusted,
        values=record.values if results.is_adjusted or results.is_evaluation_adjusted else None,
        agents=agents,
        pairs=pairs,
        raw_pairs=raw_pairs,
        winner=None if HIDDEN_STATE in results.cautions else winner,
        trade_off=trade_off.of_study(results),
        reveals_hidden_state=HIDDEN_STATE in results.cautions,
        cautions=[*results.cautions.values(), *cautions.of_study(results)],
        notes=[*record.notes, *cautions.overshoot_notes(results)],
        failures=results.failures,
        missing=results.missing,
        out=str(results.out),
    )
    return dict(summary)


def headline(summary: Summary, agent: dict[str, Any]) -> Headline:
    """What the agent is ranked by."""
    if summary["ranked_by"] == "evaluation":
        return Headline(*(agent[f"evaluation_{key}"] for key in Headline._fields))
    if summary["ranked_by"] == "adjusted":
        return Headline(*(agent[f"adjusted_{key}"] for key in ("utility", "interval", "per_seed", "score")))
    return Headline(agent["criterion_value"], agent["criterion_interval"], agent["criterion_per_seed"], agent["score"])


def ranked(summary: Summary) -> list[dict[str, Any]]:
    return sorted(
        summary["agents"], key=lambda agent: np.inf if (value := headline(summary, agent).value) is None else -value
    )
