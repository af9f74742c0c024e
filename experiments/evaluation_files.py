"""What `evaluate --save-to` keeps: its result, a table of it, and each agent's episodes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core.errors import InputError
from ..core.output.ownership import Files, Output
from ..core.output.tables import Interval, Table
from ..trainers import records
from .execution.replaying import Episodes
from .output.pages import table_files
from .reports.tables import with_aims
from .studies.folder import file_names, json_text, safe_name
from .studies.record import StudyRecord

RESULT, TABLE = "evaluation.json", "evaluated"


class EvaluationFiles:
    def __init__(self, folder: Path, record: StudyRecord) -> None:
        """Refuses a folder in which they could not be written."""
        self.episodes = {agent.label: f"episodes-{safe_name(agent.folder)}.csv" for agent in record.agents}
        names = [RESULT, *file_names([TABLE]), *self.episodes.values()]
        self.output = Output(folder, "evaluation", names, flag="--save-to")
        with _refusing_errors(folder):
            self.output.require_replaceable()

    def make_folder(self) -> None:
        """Call it before the play: only making a folder shows that it can be made."""
        with _refusing_errors(self.output.folder):
            self.output.folder.mkdir(parents=True, exist_ok=True)

    def write(
        self, result: Mapping[str, Any], played: Mapping[str, Mapping[int, Episodes]], objectives: Sequence[str]
    ) -> None:
        """`played` goes from label, then seed, to the episodes."""
        files: Files = {RESULT: json_text(result), **table_files(TABLE, _agents_table(result))}
        for agent in result["agents"]:
            if by_seed := played[agent["label"]]:
                table = _episodes_table(by_seed, objectives, result["ranked_by"] == "adjusted")
                if result["aim"]:
                    table = Table([*table.columns, "aimed_at"], [[*row, agent["aimed_at"]] for row in table.rows])
                files[self.episodes[agent["label"]]] = table.csv()
        self.output.write(files)


@contextmanager
def _refusing_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give another --save-to.") from None


def _agents_table(result: Mapping[str, Any]) -> Table:
    columns = {"Agent": "label", "Mean utility": "mean_utility", "95% interval": "interval"}
    if result["criterion"] != "mean":
        columns |= {result["criterion"]: "criterion_value", "Criterion interval": "criterion_interval"}
    columns["Score"] = "score"
    if result["ranked_by"] == "adjusted":
        keys = ("adjusted_utility", "adjusted_interval", "adjusted_score")
        columns |= {key.replace("_", " ").capitalize(): key for key in keys}
    rows = [
        [Interval(*agent[key] or ()) if key.endswith("interval") else agent[key] for key in columns.values()]
        for agent in result["agents"]
    ]
    return with_aims(Table(list(columns), rows), result)


def _episodes_table(by_seed: Mapping[int, Episodes], objectives: Sequence[str], is_adjusted: bool) -> Table:
    rows = []
    for seed, episodes in by_seed.items():
        for number, row in enumerate(episodes.rows.tolist()):
            counts = map(int, row[records.STEPS :])
            rows.append([seed, number, row[records.UTILITY], *row[records.RETURNS], *counts])
            if is_adjusted and episodes.adjusted is not None:
                rows[-1].append(float(episodes.adjusted[number]))
    return Table(["seed", *records.columns(objectives), *["adjusted_utility"] * is_adjusted], rows)
