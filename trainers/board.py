"""What TensorBoard shows of a run: curves against episodes, steps and time, histograms, and its row of HParams."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary

from ..envs.utility.criterion import Criterion
from . import evaluations, events, hparams, records
from .budget import Spent
from .evaluations import Evaluation
from .loop import Episode

BY_STEPS, BY_TIME = "by_steps/", "by_milliseconds/"  # before a tag whose step is not the number of episodes
IN_TAIL, FEWEST_IN_TAIL = 20, 5  # episodes behind a point of `criterion`: as a rule, and behind its first
SHORTEST_SPAN = 100  # episodes behind such a point, however wide the tail
POINTS_IN_SPAN = 20  # at most, as each sorts the span
HISTOGRAMS = 10  # of a run's training
BEYOND_ANY_STEP = 2**62


class Board:
    def __init__(
        self, folder: Path, objectives: Sequence[str], criterion: Criterion, done: int, was_cut_back: bool
    ) -> None:
        """Goes on after `done` episodes, to which the folder's records and event files have been cut back."""
        self.folder, self.criterion = folder, criterion
        self.outcome_tags = ["utility", *(f"return/{name}" for name in objectives)]
        self.tags = [*self.outcome_tags, "steps", "budget/executions", "budget/simulated_steps"]
        self.span = max(SHORTEST_SPAN, _episodes_for(IN_TAIL, criterion))
        self.recent = np.zeros(0)  # the last utilities, under a risk criterion
        if done and criterion.is_risk:
            self.recent = records.read(folder, len(objectives))[-self.span :, records.UTILITY].copy()
        self.last_steps: dict[str, int] = {}  # by tag
        self.file = self._open(done, was_cut_back)

    def add_hparams(self, row: hparams.Row) -> None:
        session = hparams.session(row)
        if session.tag not in self.last_steps:
            self.file.add_values(0, [session])
        self.file.flush()

    def add_window(
        self, spent: Spent, episodes: Sequence[Episode], adjusted: float | None, metrics: Mapping[str, float]
    ) -> None:
        """`adjusted` is their mean adjusted utility, and `metrics` are the agent's."""
        means = dict(zip(self.tags, np.mean([episode.row() for episode in episodes], axis=0).tolist()))
        main = {"utility": means["utility"]} | ({} if adjusted is None else {"adjusted_utility": adjusted})
        if self.criterion.is_risk:
            self.recent = np.append(self.recent, [episode.utility for episode in episodes])[-self.span :]
            if self._is_criterion_due(spent.episodes, len(episodes)):
                main["criterion"] = self.criterion.of(self.recent)
        self._add_scalars(spent.episodes, means | main | {f"agent/{name}": value for name, value in metrics.items()})
        self._add_on_other_axes(spent.steps, _milliseconds(spent), main)
        self.file.flush()

    def add_evaluation(self, spent: Spent, evaluation: Evaluation) -> None:
        _, _, mean, value = evaluation.point(self.criterion, spent)
        scalars = {"evaluation/mean": mean, "evaluation/criterion": value}
        self._add_scalars(spent.episodes, scalars)
        next_free = self.last_steps.get(f"{BY_TIME}evaluation/mean", -1) + 1  # two may fall in one millisecond
        self._add_on_other_axes(spent.steps, max(_milliseconds(spent), next_free), scalars)
        self.file.add_values(spent.episodes, self._histograms("evaluation", evaluation.rows))
        self.file.flush()

    def add_ending(self, spent: Spent, rows: np.ndarray) -> None:
        """`rows` are all of the run's episodes, unless their record was damaged while it went."""
        if len(rows) != spent.episodes:
            return
        last_fifth = rows[-records.final_count(len(rows)) :, records.UTILITY]
        final = {"utility": float(np.mean(last_fifth)), "steps": spent.steps, "seconds": spent.seconds}
        if self.criterion.is_risk:
            final["criterion"] = self.criterion.of(last_fifth)
            last_point = {"criterion": self.criterion.of(self.recent)}
            if self.last_steps.get("criterion") != spent.episodes:
                self._add_scalars(spent.episodes, last_point)
                self._add_on_other_axes(spent.steps, _milliseconds(spent), last_point)
        if len(curve := evaluations.read_curve(self.folder)):
            final["evaluation"] = curve[-1, evaluations.CRITERION]
        self._add_scalars(spent.episodes, {f"final/{name}": value for name, value in final.items()})
        first = self.last_steps.get("training/utility", 0)  # an extended run has the earlier ones
        for part in range(1, HISTOGRAMS + 1):
            if (end := len(rows) * part // HISTOGRAMS) > first:
                self.file.add_values(end, self._histograms("training", rows[first:end]))
                first = end
        self.file.flush()

    def close(self) -> None:
        self.file.close()

    def _open(self, done: int, was_cut_back: bool) -> events.EventFile:
        """A running TensorBoard may hold points that were cut back, and must drop them.

        Its Rust reader does so by itself, tag by tag, when a step comes again. Its Python readers must be given a step,
        from which they drop the points of all tags. That takes sound points from the curves against steps and time, so
        those are written again.
        """
        forget_from = 0 if not done else done + 1 if was_cut_back else BEYOND_ANY_STEP
        again: list[tuple[int, bytes]] = []
        for event in events.read(self.folder):
            if event.session_log.status == SessionLog.START:
                again = [(step, data) for step, data in again if step < event.step]
            elif event.HasField("summary"):
                self.last_steps |= {value.tag: event.step for value in event.summary.value}
                if event.step >= forget_from:
                    again.append((event.step, event.SerializeToString()))
        file = events.EventFile(self.folder, forget_from)
        for _, data in again:
            file.add(Event.FromString(data))
        return file

    def _is_criterion_due(self, episodes: int, new: int) -> bool:
        stride = self.span // POINTS_IN_SPAN
        has_tail = episodes >= _episodes_for(FEWEST_IN_TAIL, self.criterion)
        return has_tail and episodes // stride > (episodes - new) // stride

    def _add_on_other_axes(self, steps: int, milliseconds: int, scalars: Mapping[str, float]) -> None:
        for prefix, step in ((BY_STEPS, steps), (BY_TIME, milliseconds)):
            self._add_scalars(step, {prefix + tag: value for tag, value in scalars.items()})

    def _add_scalars(self, step: int, scalars: Mapping[str, float]) -> None:
        """A tag gets one point at a step: readers differ in what they make of a second."""
        if new := {tag: value for tag, value in scalars.items() if step > self.last_steps.get(tag, -1)}:
            self.file.add_scalars(step, new)
            self.last_steps |= dict.fromkeys(new, step)

    def _histograms(self, group: str, rows: np.ndarray) -> list[Summary.Value]:
        outcomes = [rows[:, records.UTILITY], *rows[:, records.RETURNS].T]
        return [events.histogram(f"{group}/{tag}", sample) for tag, sample in zip(self.outcome_tags, outcomes)]


def final_tags(criterion: Criterion, is_evaluated: bool) -> list[str]:
    names = ["evaluation"] * is_evaluated + ["criterion"] * criterion.is_risk + ["utility", "steps", "seconds"]
    return [f"final/{name}" for name in names]


def _episodes_for(in_tail: int, criterion: Criterion) -> int:
    return math.ceil(min(round(in_tail / criterion.tail, 6), evaluations.MOST))


def _milliseconds(spent: Spent) -> int:
    return round(1000 * spent.seconds)
