"""What a run has written to its records so far, by which a user's edit is told from a killed run's last lines.

A checkpoint's mark covers the records only as far as that checkpoint. This hidden file is rewritten at every append.
"""

import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

NAME = ".esrlab-records"
WIDTH = 512  # bytes. Padded to one length, the text is replaced by a single write, which a kill cannot split


class Entry(NamedTuple):
    size: int  # bytes
    checksum: int  # their CRC-32
    slack: int = 0  # further bytes that were just being appended or cut off

    def describes(self, data: bytes) -> bool:
        return self.size <= len(data) <= self.size + self.slack and zlib.crc32(data[: self.size]) == self.checksum


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.file = open(os.open(folder / NAME, os.O_WRONLY | os.O_CREAT, 0o666), "wb", buffering=0)  # noqa: SIM115
        self.entries: dict[str, Entry] = {}

    def update(self, entries: Mapping[str, Entry]) -> None:
        self.entries |= entries
        self.file.seek(0)
        self.file.write(json.dumps(self.entries).encode().ljust(WIDTH))

    def close(self) -> None:
        self.file.close()


def read_entries(folder: Path) -> dict[str, Entry]:
    """By the record's name. There are none if the ledger is missing or damaged."""
    try:
        return {name: Entry(*map(int, entry)) for name, entry in json.loads((folder / NAME).read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
