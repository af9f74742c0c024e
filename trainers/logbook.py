"""Writes a run's episodes as they come: to its records, and as means over windows to TensorBoard."""

import os
import re
import time
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.summary.writer.record_writer import RecordWriter

from . import adjusted, evaluations, records
from .ledger import Entry, Ledger
from .loop import Episode

RECORDS = (records.NAME, adjusted.NAME, adjusted.MISTAKES, evaluations.CURVE, evaluations.PLAYED)
_EVENTS = "events.out.tfevents."
_OWN_EVENTS = re.compile(re.escape(_EVENTS) + r"\d+\.\d{6}")  # other writers put a host's name after the time


@dataclass(frozen=True)
class Mark:
    """Where a run's files stand, by their names."""

    checksums: dict[str, int]  # the CRC-32 of each record
    sizes: dict[str, int]  # in bytes, of the records and the event files

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        return cls({records.NAME: data["checksum"]} | data.get("checksums", {}), dict(data["sizes"]))

    def as_json(self) -> dict[str, Any]:
        return {"checksum": self.checksums[records.NAME], "checksums": self.checksums, "sizes": self.sizes}

    def damaged_file(self, folder: Path) -> Path | None:
        """A record that no longer begins with what it held at the mark."""
        for name, checksum in self.checksums.items():
            try:
                with (folder / name).open("rb") as file:
                    if zlib.crc32(file.read(self.sizes[name])) == checksum:
                        continue
            except OSError:
                pass
            return folder / name
        return None


class Logbook:
    def __init__(
        self, folder: Path, objectives: Sequence[str], done: int, mark: Mark | None, more: dict[str, bytes]
    ) -> None:
        """Cuts the files back to `mark`, made after `done` episodes, or to nothing, so that no episode stands twice.

        `more` has the headers of further records, by their files' names.
        """
        self.folder, headers = folder, {records.NAME: records.header(objectives)} | more
        self.tags = ["utility", *(f"return/{name}" for name in objectives), "steps"]
        self.tags += ["budget/executions", "budget/simulated_steps"]
        self.checksums: dict[str, int] = dict(mark.checksums) if mark else dict.fromkeys(headers, 0)
        self.stack = ExitStack()
        self.ledger = self.stack.enter_context(closing(Ledger(folder)))
        self._cut_back(mark.sizes if mark else {})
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
            size = self.ledger.entries[name].size
            self.ledger.update({name: Entry(size, self.checksums[name], slack=len(data))})
            self.records[name].write(data)
            self.records[name].flush()
            self.checksums[name] = zlib.crc32(data, self.checksums[name])
            self.ledger.update({name: Entry(size + len(data), self.checksums[name])})

    def mark(self) -> Mark:
        sizes = {path.name: path.stat().st_size for path in self._files()}
        return Mark(dict(self.checksums), sizes)

    def close(self) -> None:
        self.stack.close()

    def _cut_back(self, sizes: Mapping[str, int]) -> None:
        kept = {name: Entry(sizes.get(name, 0), self.checksums.get(name, 0)) for name in RECORDS}
        excess = {path.name: path.stat().st_size - sizes.get(path.name, 0) for path in self._files()}
        self.ledger.update({name: entry._replace(slack=excess.get(name, 0)) for name, entry in kept.items()})
        for name in excess:
            if excess[name] > 0:  # a running TensorBoard would stay on a deleted file
                os.truncate(self.folder / name, sizes.get(name, 0))
        self.ledger.update(kept)

    def _files(self) -> list[Path]:
        return [path for path in self.folder.iterdir() if path.name in RECORDS or _OWN_EVENTS.fullmatch(path.name)]
