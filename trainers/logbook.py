"""Writes a run's episodes as they come: to its records, and as means over windows to TensorBoard."""

import os
import time
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from . import adjusted, records
from .loop import Episode

_EVENTS = "events.out.tfevents."


class Logbook:
    def __init__(
        self, folder: Path, objectives: Sequence[str], done: int, mark: Mapping[str, Any] | None, more: dict[str, bytes]
    ) -> None:
        """Cuts the files back to `mark`, made after `done` episodes, or to nothing, so that no episode stands twice.

        `more` has the headers of further records, by their files' names.
        """
        self.folder, headers = folder, {records.NAME: records.header(objectives)} | more
        self.tags = ["utility", *(f"return/{name}" for name in objectives), "steps"]
        self.tags += ["budget/executions", "budget/simulated_steps"]
        self.checksums: dict[str, int] = checksums_of(mark) if mark else dict.fromkeys(headers, 0)
        sizes = mark["sizes"] if mark else {}
        for path in self._files():
            if path.stat().st_size > sizes.get(path.name, 0):  # a running TensorBoard would stay on a deleted file
                os.truncate(path, sizes.get(path.name, 0))
        self.stack = ExitStack()
        self.records = {name: self.stack.enter_context((folder / name).open("ab")) for name in headers}
        # A new file each time: a running TensorBoard does not go back in one that it has read.
        self.events = RecordWriter(self.stack.enter_context((folder / f"{_EVENTS}{time.time():.6f}").open("wb")))
        self.events.write(Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString())
        restart = Event(wall_time=time.time(), step=done + 1, session_log=SessionLog(status=SessionLog.START))
        self.events.write(restart.SerializeToString())  # has it forget what it read from this step on
        if not mark:
            self.append(headers)

    def write(self, first: int, episodes: Sequence[Episode], figures: Mapping[str, float]) -> None:
        """`figures` are further values for TensorBoard, by tag."""
        self.append({records.NAME: records.lines(first, episodes)})
        means = np.mean([episode.row() for episode in episodes], axis=0)
        event = Event(wall_time=time.time(), step=first + len(episodes))
        for tag, value in [*zip(self.tags, means.tolist()), *figures.items()]:
            event.summary.value.add(tag=tag, simple_value=float(value))
        self.events.write(event.SerializeToString())
        self.events.flush()

    def append(self, lines: Mapping[str, bytes]) -> None:
        for name, data in lines.items():
            self.records[name].write(data)
            self.records[name].flush()
            self.checksums[name] = zlib.crc32(data, self.checksums[name])

    def mark(self) -> dict[str, Any]:
        """Where the files stand, for a checkpoint."""
        sizes = {path.name: path.stat().st_size for path in self._files()}
        return {"checksum": self.checksums[records.NAME], "checksums": dict(self.checksums), "sizes": sizes}

    def close(self) -> None:
        self.stack.close()

    def _files(self) -> list[Path]:
        patterns = (records.NAME, adjusted.NAME, adjusted.MISTAKES, f"{_EVENTS}*")
        return [path for pattern in patterns for path in self.folder.glob(pattern)]


def checksums_of(mark: Mapping[str, Any]) -> dict[str, int]:
    return {records.NAME: mark["checksum"]} | mark.get("checksums", {})


def damaged(folder: Path, mark: Mapping[str, Any]) -> Path | None:
    """A record that no longer begins with what it held at the mark."""
    for name, checksum in checksums_of(mark).items():
        try:
            with (folder / name).open("rb") as file:
                if zlib.crc32(file.read(mark["sizes"][name])) == checksum:
                    continue
        except OSError:
            pass
        return folder / name
    return None
