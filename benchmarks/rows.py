"""The rows of the table that `speed.py` prints."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from contender import Contender, Sample

Row = list[str]


def spread(values: Sequence[float], unit: str = "", digits: int = 1) -> str:
    low, middle, high = (f"{value:,.{digits}f}" for value in np.percentile(values, [0, 50, 100]))
    return f"{middle}{unit} ({low} to {high})"


def rates(samples: list[Sample]) -> np.ndarray:
    return np.array([work / seconds for seconds, work, _ in samples])


def ours(agent: str, episodes: int, unit: str, env: str = "fishwood", **settings: Any) -> Contender:
    return Contender("ours:esrlab", env=env, agent=agent, episodes=episodes, unit=unit, **settings)


def ratio_row(
    work: str, against: str, target: str, mine: list[Sample], theirs: list[Sample], of_time: bool = False
) -> Row:
    ratios = rates(theirs) / rates(mine) if of_time else rates(mine) / rates(theirs)
    utilities = [np.mean([utility for _, _, utility in samples]) for samples in (mine, theirs)]
    speeds = f"{np.median(rates(mine)):,.0f} / {np.median(rates(theirs)):,.0f}"
    return [
        work,
        against,
        target,
        spread(ratios, "×", 2 if np.median(ratios) < 1.5 else 1),
        speeds,
        "" if np.isnan(utilities[1]) else "{:.2f} / {:.2f}".format(*utilities),
    ]
