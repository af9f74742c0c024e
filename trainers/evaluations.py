"""`evaluations.csv` and `evaluation_episodes.csv`, the records of a run's frozen evaluations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..envs.utility.criterion import Criterion
from . import records
from .budget import Spent

CURVE, PLAYED = "evaluations.csv", "evaluation_episodes.csv"
EPISODES, STEPS, MEAN, CRITERION = range(4)  # the curve's columns
IN_TAIL, FEWEST, MOST = 100, 1000, 100_000  # episodes of the last evaluation, by default


def wanted_episodes(criterion: Criterion) -> int:
    """The last evaluation's default size. A sample's CVaR is biased upwards, the less the more its tail holds."""
    return min(max(FEWEST, math.ceil(round(IN_TAIL / criterion.tail, 6))), MOST)


@dataclass(frozen=True)
class Evaluation:
    rows: np.ndarray  # [episodes, columns], as in episodes.csv
    adjusted: np.ndarray | None = None  # the utilities without their luck

    @property
    def utilities(self) -> np.ndarray:
        return self.rows[:, records.UTILITY]

    @property
    def steps(self) -> int:
        return records.total_steps(self.rows)

    def point(self, criterion: Criterion, spent: Spent) -> tuple[int, int, float, float]:
        """Its row of the curve. Only a study of the mean has adjusted utilities."""
        judged = self.utilities if self.adjusted is None else self.adjusted
        return spent.episodes, spent.steps, float(np.mean(judged)), criterion.of(judged)


def headers(objectives: Sequence[str]) -> dict[str, bytes]:
    return {
        CURVE: b"episodes,steps,mean_utility,criterion_value\n",
        PLAYED: b"trained_episodes," + records.header(objectives).removesuffix(b"\n") + b",adjusted_utility\n",
    }


def lines(evaluation: Evaluation, criterion: Criterion, spent: Spent) -> dict[str, bytes]:
    """What the two files gain."""
    rows = evaluation.rows.tolist()
    adjusted = [""] * len(rows) if evaluation.adjusted is None else map(repr, evaluation.adjusted.tolist())
    played = "".join(
        f"{spent.episodes},{row[0]:.0f},{','.join(map(repr, row[1:-3]))},"
        f"{row[-3]:.0f},{row[-2]:.0f},{row[-1]:.0f},{without_luck}\n"
        for row, without_luck in zip(rows, adjusted)
    )
    point = ",".join(map(repr, evaluation.point(criterion, spent)))
    return {PLAYED: played.encode(), CURVE: f"{point}\n".encode()}


def read_curve(folder: Path) -> np.ndarray:
    """[evaluations, 4], as far as it is sound."""
    rows = records.read_numbers(records.read_lines(folder / CURVE), 4)
    return rows[np.logical_and.accumulate(np.isfinite(rows).all(axis=1))]


def read_last(folder: Path, n_objectives: int) -> Evaluation | None:
    """The episodes behind the curve's last row. None if there are none, or they do not give that row's mean."""
    curve, played = read_curve(folder), _read_played(folder, n_objectives)
    if not len(curve):
        return None
    played = played[played[:, 0] == curve[-1, EPISODES]]
    rows, adjusted = played[:, 1:-1], played[:, -1]
    if not len(rows) or not np.array_equal(rows[:, records.EPISODE], np.arange(len(rows))):
        return None
    last = Evaluation(rows, None if np.isnan(adjusted).any() else adjusted)
    judged = last.utilities if last.adjusted is None else last.adjusted
    return last if abs(np.mean(judged) - curve[-1, MEAN]) <= 1e-9 * np.abs(judged).max() else None


def steps_spent(folder: Path, n_objectives: int) -> int:
    """On all of a run's evaluations, which are outside its budget."""
    return records.total_steps(_read_played(folder, n_objectives)[:, 1:-1])


def _read_played(folder: Path, n_objectives: int) -> np.ndarray:
    played = [line + b"nan" if line.endswith(b",") else line for line in records.read_lines(folder / PLAYED)]
    return records.read_numbers(played, n_objectives + 7)
