"""The figures of training episodes. Each run is judged by the last fifth of its own, however many it has."""

from collections.abc import Sequence

import numpy as np

from ...envs.utility.criterion import Criterion
from ...trainers.records import EXECUTIONS, SIMULATED_STEPS, final_count
from ..studies.record import Levels
from ..studies.results import AgentResults, Results, last_fifth
from . import inference, mistakes, risk
from .schema import AdjustedKeys, CriterionKeys, Pair, TrainingKeys
from .scores import score

Runs = Sequence[np.ndarray] | np.ndarray  # each run's utilities


def keys_of(results: Results, agent: AgentResults) -> TrainingKeys:
    levels, criterion, utilities = results.levels, results.criterion, agent.utilities
    per_seed = [float(last_fifth(own).mean()) for own in utilities]
    mean, optimum = float(np.concatenate(utilities).mean()) if utilities else None, levels.optimum
    judged = criterion_keys(criterion, utilities)
    value = judged["criterion_value"]
    return {
        "label": agent.label,
        "final_utility": float(np.mean(per_seed)) if per_seed else None,
        "interval": _interval(per_seed, utilities),
        "per_seed": per_seed,
        "seeds": list(agent.runs),
        "mean_utility": mean,
        **judged,
        "score": score(value, optimum, levels.random),
        "regret": None if optimum is None or value is None else optimum - value,
        "mean_regret": None if optimum is None or mean is None or criterion.is_risk else optimum - mean,
        "executions": int(sum(own.sum() for own in agent.column(EXECUTIONS))),
        "simulated_steps": int(sum(own.sum() for own in agent.column(SIMULATED_STEPS))),
        "total_steps": sum(agent.total_steps),
        "steps_per_seed": agent.total_steps,
        "episodes_per_seed": list(map(len, utilities)),
        "seconds": agent.seconds if agent.runs else None,
        **adjusted_keys(results.judged(agent) if results.is_adjusted else None, None, levels),
        **mistakes.keys_of(agent, results.is_adjusted),
    }


def criterion_keys(criterion: Criterion, utilities: Runs, counted: int | None = None) -> CriterionKeys:
    """Of each run's last `counted` episodes, by default its last fifth."""
    per_seed = [criterion.of(_final(own, counted)) for own in utilities]
    pseudo_values = [_pseudo_values(criterion, own, counted) for own in utilities]
    return {
        "criterion_value": float(np.mean(per_seed)) if per_seed else None,
        "criterion_interval": _interval(per_seed, pseudo_values, counted),
        "criterion_per_seed": per_seed,
    }


def adjusted_keys(adjusted: Runs | None, counted: int | None, levels: Levels) -> AdjustedKeys:
    """Of each run's last `counted` episodes, or if that is None its last fifth."""
    if adjusted is None or not len(adjusted):
        return {"adjusted_utility": None, "adjusted_interval": None, "adjusted_per_seed": None, "adjusted_score": None}
    per_seed = [_mean(_final(own, counted)) for own in adjusted]
    mean = _mean(np.array(per_seed))
    return {
        "adjusted_utility": mean,
        "adjusted_interval": _interval(per_seed, adjusted, counted),
        "adjusted_per_seed": per_seed,
        "adjusted_score": score(mean, levels.optimum, levels.random),
    }


def pairs(results: Results) -> list[Pair]:
    """By adjusted utility if every run has it, and else by the criterion of the raw one."""
    runs = {agent.label: dict(zip(agent.runs, results.judged(agent))) for agent in results.agents}
    measure = _mean if results.is_adjusted else results.criterion.of

    def compare(labels: tuple[str, str], seeds: list[int]) -> tuple[np.ndarray, inference.Estimate | None]:
        both = [runs[label][seed] for label in labels for seed in seeds]
        first, second = np.split(np.array([measure(last_fifth(own)) for own in both]), 2)
        episodes = _ends([_pseudo_values(results.criterion, own) for own in both])
        tolerance = inference.ROUNDING * float(np.abs(last_fifth(episodes)).max())
        gaps = np.where(np.abs(first - second) <= tolerance, 0.0, first - second)
        differences = episodes[: len(seeds)] - episodes[len(seeds) :]
        return gaps, inference.Estimate.of(gaps, differences, tolerance=tolerance) if len(seeds) > 1 else None

    return inference.holm_pairs(runs, compare)


def _ends(runs: Runs) -> np.ndarray:
    """[runs, episodes]: as many last episodes as the shortest has. They gauge the noise, and enter no estimate."""
    fewest = min(map(len, runs))
    return np.array([own[-fewest:] for own in runs])


def _final(utilities: np.ndarray, counted: int | None) -> np.ndarray:
    return utilities[-counted:] if counted else last_fifth(utilities)


def _pseudo_values(criterion: Criterion, utilities: np.ndarray, counted: int | None = None) -> np.ndarray:
    return risk.pseudo_values(criterion, utilities[None], counted or final_count(len(utilities)))[0]


def _mean(values: np.ndarray) -> float:
    return float(min(values.mean(), values.max()))  # rounding must not carry it past the optimum


def _interval(per_seed: list[float], episodes: Runs, counted: int | None = None) -> list[float] | None:
    return inference.interval(per_seed, _ends(episodes), counted) if per_seed else None
