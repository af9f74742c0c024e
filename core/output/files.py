"""Single files: writing one so that a crash leaves the old one or the new one, its checksum, and its backups."""

import hashlib
import itertools
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..errors import warn


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def checksum(path: Path) -> str | None:
    """The SHA-256 of an ordinary file. None for a link, a folder, or a file that is missing or cannot be read."""
    try:
        if not stat.S_ISREG(path.lstat().st_mode):
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def backup_path(path: Path) -> Path:
    """The first of `<name>.1.bak`, `<name>.2.bak` and so on that is free."""
    candidates = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
    return next(candidate for candidate in candidates if not os.path.lexists(candidate))


def warn_of_backups(backups: Sequence[Path]) -> None:
    """One line for all of them, which are in one folder."""
    if backups:
        names = ", ".join(path.name for path in backups)
        warn(f"Before replacing files in {backups[0].parent} that may hold changes of yours, esrlab kept: {names}.")
