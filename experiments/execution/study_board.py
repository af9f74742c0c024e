"""What TensorBoard shows of a study as a whole: its settings, notes and cautions, and the HParams tab's columns."""

import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.summary_pb2 import Summary

from ...envs.utility.criterion import Criterion, RiskCriterion
from ...trainers import board, events, hparams
from ...trainers.run import Run
from ..studies.record import AgentRecord, StudyRecord
from ..studies.study import Study

# What Markdown or HTML would read in a table's cell. Entities serve where the table's parser mistakes a backslash.
_ESCAPES = {sign: f"\\{sign}" for sign in "*_[]"} | {sign: f"&#{ord(sign)};" for sign in "\\`|"}
_ESCAPES |= {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


class StudyBoard:
    """Its event file is in the study's own folder, so TensorBoard lists it as the run "."."""

    def __init__(self, study: Study, record: StudyRecord, out: Path) -> None:
        self.out, criterion = out, study.env.criterion
        rows = [hparams.row_of(each.label, each.blueprint, study.env, 0) for each in study.agents]
        self.text_columns = hparams.text_columns(rows)
        told = [(each.label, each.spec, _told(each, record, criterion)) for each in record.agents]
        options = [f"{each.label}: {hparams.listed(each.options)}" for each in record.agents if each.options]
        self.settings = [
            hparams.experiment(rows, board.final_tags(criterion, bool(record.evaluations))),
            events.text("study/settings", table(("Setting", "Value"), _settings(record, criterion))),
            events.text("study/agents", table(("Agent", "Spec", "Told to maximise"), told)),
            _sentences("Options", options),
        ]
        if self._shown()[: len(self.settings)] != self.settings:
            self.show(record.notes, record.cautions.values())

    def labelled(self, label: str, run: Run) -> Run:
        """With its row of the HParams tab, in the study's terms."""
        row = hparams.row_of(label, run.blueprint, run.env, run.seed)
        return replace(run, hparams=hparams.with_text_in(self.text_columns, row))

    def show(self, notes: Iterable[str], cautions: Iterable[str]) -> None:
        values = [*self.settings, _sentences("Notes", notes), _sentences("Cautions", cautions)]
        if values == self._shown():
            return
        earlier = events.own_files(self.out)
        with closing(events.EventFile(self.out, forget_from=0)) as file:
            file.add_values(0, values)
        # TensorBoard keeps the first columns that it reads, and a running one would stay on a deleted file.
        for path in earlier:
            os.truncate(path, 0)

    def _shown(self) -> list[Summary.Value]:
        return [value for event in events.read(self.out) for value in event.summary.value]


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """In Markdown, with cells that show as they are written."""
    cells = [["<br>".join(map(_escaped, str(cell).splitlines())) for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *cells])


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(sign, sign) for sign in text)


def _sentences(title: str, sentences: Iterable[str]) -> Summary.Value:
    return events.text(f"study/{title.lower()}", table([title], [[each] for each in sentences] or [["None."]]))


def _settings(record: StudyRecord, criterion: Criterion) -> list[tuple[str, Any]]:
    settings, levels = record.settings, record.scored_levels
    protocol = "the last frozen evaluation" if record.evaluations else "the last fifth of the training episodes"
    found = {
        "Environment": record.environment,
        "Objectives": ", ".join(record.objectives),
        "Utility": record.utility,
        "Criterion": f"{criterion}: {criterion.meaning}",
        "Budget of a run": record.budget,
        "Agents are judged by": protocol,
        "Frozen evaluations": record.evaluations or None,
        "Episodes of the last evaluation": record.eval_episodes,
        "Seeds": record.seeds,
        "Executions before each step": settings.n_exec,
        "Horizon": settings.horizon,
        "Discount": settings.discount,
        "Bins": settings.bins,
        "Optimum, as given" if levels.is_given else "Optimum": _number(levels.optimum),
        "Acting at random": _number(levels.random),
        "Command": record.command(),
        "Versions": ", ".join(f"{name} {version}" for name, version in record.versions.items()),
    }
    return [(name, value) for name, value in found.items() if value is not None]


def _number(value: float | None) -> str | None:
    return None if value is None else f"{value:.6g}"


def _told(agent: AgentRecord, record: StudyRecord, criterion: Criterion) -> str:
    threshold = record.settings.threshold
    if not isinstance(criterion, RiskCriterion):
        return "the mean utility"
    if agent.aim == "criterion":
        return f"{criterion.title}, with no threshold given"
    if agent.aim == "mean" or threshold is None:
        return "the mean utility: it is risk-neutral"
    whose = "the solver's" if criterion.threshold is None else "the given"
    return f"the mean of {criterion.reshaping_text(threshold)}, with {whose} threshold"
