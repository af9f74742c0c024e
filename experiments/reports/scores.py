"""Scores, and the levels that they are measured between."""

from ..studies.record import Levels
from .schema import LevelKeys


def score(utility: float | None, optimum: float | None, random: float | None) -> float | None:
    if utility is None or optimum is None or random is None or optimum - random <= 1e-12 * abs(optimum):
        return None
    return (utility - random) / (optimum - random)


def level_keys(levels: Levels) -> LevelKeys:
    return {
        "optimum": levels.optimum,
        "optimum_is_given": levels.is_given,
        "optimum_accuracy": levels.accuracy,
        "exact": levels.exact,
        "bounds": levels.bounds,
        "random": levels.random,
        "random_is_estimate": levels.random_episodes is not None,
        "random_episodes": levels.random_episodes,
    }
