"""Writes a run's episodes as they come: to `episodes.csv`, and as means over windows to TensorBoard."""

import os
import time
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from . import records
from .loop import Episode

_EVENTS = "events.out.tfevents."


class Logbook:
    def __init__(self, folder: Path, objectives: Sequence[str], done: int, mark: Mapping[str, Any] | None) -> None:
        """Cuts the files back to `mark`, made after `done` episodes, or to nothing, so that no episode stands twice."""
        self.folder = folder
        self.tags = ["utility", *(f"return/{name}" for name in objectives), "steps"]
        self.tags += ["budget/executions", "budget/simulated_steps"]
        self.checksum: int = mark["checksum"] if mark else 0
        sizes = mark["sizes"] if mark else {}
        for path in self._files():
            if path.stat().st_size > sizes.get(path.name, 0):  # a running TensorBoard would stay on a deleted file
                os.truncate(path, sizes.get(path.name, 0))
        self.csv = (folder / records.NAME).open("ab")
        # A new file each time: a running TensorBoard does not go back in one that it has read.
        self.events = RecordWriter((folder / f"{_EVENTS}{time.time():.6f}").open("wb"))
        self.events.write(Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString())
        restart = Event(wall_time=time.time(), step=done + 1, session_log=SessionLog(status=SessionLog.START))
        self.events.write(restart.SerializeToString())  # has it forget what it read from this step on
        if not mark:
            self._append(records.header(objectives))

    def write(self, first: int, episodes: Sequence[Episode], metrics: Mapping[str, float]) -> None:
        self._append(records.lines(first, episodes))
        means = np.mean([episode.row() for episode in episodes], axis=0)
        event = Event(wall_time=time.time(), step=first + len(episodes))
        for tag, value in [*zip(self.tags, means.tolist()), *((f"agent/{name}", v) for name, v in metrics.items())]:
            event.summary.value.add(tag=tag, simple_value=float(value))
        self.events.write(event.SerializeToString())
        self.events.flush()

    def mark(self) -> dict[str, Any]:
        """Where the files stand, for a checkpoint."""
        return {"checksum": self.checksum, "sizes": {path.name: path.stat().st_size for path in self._files()}}

    def close(self) -> None:
        try:
            self.csv.close()
        finally:
            self.events.close()

    def _append(self, data: bytes) -> None:
        self.csv.write(data)
        self.csv.flush()
        self.checksum = zlib.crc32(data, self.checksum)

    def _files(self) -> list[Path]:
        return [*self.folder.glob(records.NAME), *self.folder.glob(f"{_EVENTS}*")]


def is_intact(folder: Path, mark: Mapping[str, Any]) -> bool:
    """Whether `episodes.csv` still begins with what it held at the mark."""
    try:
        with (folder / records.NAME).open("rb") as file:
            return zlib.crc32(file.read(mark["sizes"][records.NAME])) == mark["checksum"]
    except OSError:
        return False
