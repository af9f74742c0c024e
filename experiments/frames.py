"""`results`: a study's records as tidy pandas frames."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..core.errors import warn
from ..trainers import adjusted, evaluations, records
from .studies.folder import require_one_study, run_folder
from .studies.results import read_results

if TYPE_CHECKING:
    from pandas import DataFrame

COUNTS = ("seed", "episode", "episodes", "steps", "executions", "simulated_steps")


@dataclass(frozen=True, eq=False)
class Frames:
    """Also takes `frames["episodes"]`, and `episodes, evaluations = frames`."""

    episodes: "DataFrame"  # a row for each episode of training
    evaluations: "DataFrame"  # a row for each frozen evaluation

    def keys(self) -> list[str]:
        return list(vars(self))

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, key: str | int) -> "DataFrame":
        return vars(self)[key] if isinstance(key, str) else list(self)[key]

    def __iter__(self) -> Iterator["DataFrame"]:
        return iter(vars(self).values())


def results(out: str | os.PathLike[str]) -> Frames:
    """The `episodes` and `evaluations` of the study in `out`: each run's CSV file, with `agent` and `seed`.

    `episodes` also has `adjusted_utility`, if the study does. Unfinished and damaged runs give the rows that are sound,
    with a warning.
    """
    folder = Path(out)
    require_one_study(folder)
    found = read_results(folder)
    record = found.record
    if found.missing:
        lacks = " ".join(line.replace(", and is left out of the statistics", "") for line in found.missing)
        warn(f"The frames hold what there is of an incomplete study. {lacks}")
    runs = {
        (agent.label, seed): run_folder(folder, agent.folder, seed)
        for agent in record.agents
        for seed in range(record.seeds)
    }
    episodes = {run: _episodes(path, len(record.objectives))[: record.episodes] for run, path in runs.items()}
    frame = _frame(episodes, [*records.columns(record.objectives), "adjusted_utility"])
    if frame["adjusted_utility"].isna().all():
        del frame["adjusted_utility"]
    curves = {run: evaluations.read_curve(path) for run, path in runs.items()}
    return Frames(frame, _frame(curves, ["episodes", "steps", "mean_utility", "criterion_value"]))


def _episodes(folder: Path, n_objectives: int) -> np.ndarray:
    """The rows of episodes.csv, each followed by its adjusted utility or NaN."""
    rows = records.read(folder, n_objectives)
    known = adjusted.read(folder)[: len(rows)]
    return np.c_[rows, np.pad(known, (0, len(rows) - len(known)), constant_values=np.nan)]


def _frame(runs: dict[tuple[str, int], np.ndarray], columns: Sequence[str]) -> "DataFrame":
    import pandas  # it is slow to import

    lengths = list(map(len, runs.values()))
    frame = pandas.DataFrame(np.vstack([rows.reshape(-1, len(columns)) for rows in runs.values()]), columns=columns)
    frame.insert(0, "seed", np.repeat([seed for _, seed in runs], lengths))
    frame.insert(0, "agent", pandas.Series([label for label, _ in runs], dtype=str).repeat(lengths).array)
    return frame.astype({name: "int64" for name in COUNTS if name in frame})
