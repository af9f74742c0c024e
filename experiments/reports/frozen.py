"""The figures of each run's last frozen evaluation."""

from ...envs.utility.criterion import MEAN
from ..studies.results import AgentResults, Results
from .evaluated import evaluated, evaluated_pairs
from .schema import EvaluationKeys, Pair
from .scores import score


def keys_of(results: Results, agent: AgentResults) -> EvaluationKeys:
    """Null, or empty, where there are no evaluations."""
    samples = list(results.judged_evaluations(agent).values())
    found = evaluated(results.criterion, samples)
    return {
        "evaluation_value": found.value,
        "evaluation_interval": found.interval,
        "evaluation_per_seed": found.per_seed if results.is_evaluated else None,
        "evaluation_mean": evaluated(MEAN, samples).value,
        "evaluation_raw_mean": evaluated(MEAN, [last.utilities for last in agent.last.values()]).value,
        "evaluation_score": score(found.value, results.levels.optimum, results.levels.random),
        "evaluation_episodes": list(map(len, samples)) if results.is_evaluated else None,
        "evaluation_steps": agent.evaluation_steps,
    }


def pairs(results: Results) -> list[Pair]:
    samples = {agent.label: results.judged_evaluations(agent) for agent in results.agents if agent.last}
    return evaluated_pairs(results.criterion, samples)
