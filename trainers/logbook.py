"""Writes a run's records as they come, and cuts them and its event files back to where a checkpoint was made."""

import os
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from . import adjusted, evaluations, events, records
from .ledger import Entry, Ledger

RECORDS = (records.NAME, adjusted.NAME, adjusted.MISTAKES, evaluations.CURVE, evaluations.PLAYED)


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
    def __init__(self, folder: Path, headers: Mapping[str, bytes], mark: Mark | None) -> None:
        """Cuts the files back to `mark`, or to nothing, so that no episode stands twice.

        `headers` are those of the records, by their files' names.
        """
        self.folder = folder
        self.checksums: dict[str, int] = dict(mark.checksums) if mark else dict.fromkeys(headers, 0)
        self.stack = ExitStack()
        self.ledger = self.stack.enter_context(closing(Ledger(folder)))
        sizes = mark.sizes if mark else {}
        self.has_cut_events = any(path.stat().st_size != sizes.get(path.name) for path in events.own_files(folder))
        self._cut_back(sizes)
        self.records = {name: self.stack.enter_context((folder / name).open("ab")) for name in headers}
        if not mark:
            self.append(headers)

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
        return [path for path in self.folder.iterdir() if path.name in RECORDS] + events.own_files(self.folder)
