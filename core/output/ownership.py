"""The rule for every command's files: replace only what esrlab wrote, and the user has not changed since.

A hidden record in the folder has the checksum of each file as it was written. It holds names and no paths, so a folder
may be copied or moved. Commands hold its lock only while they check or replace files.
"""

import hashlib
import json
import os
import stat
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError
from .files import checksum
from .staging import RECORD, finish_pending, replace_together, staged

LOCK = f"{RECORD}.lock"
Files = dict[str, str | bytes]  # contents, by name


@dataclass(frozen=True)
class Output:
    """Files of one folder that belong together, such as a solution's or a report's."""

    folder: Path
    title: str  # its key in the record, since a folder may hold several outputs
    names: Collection[str] = ()  # the files that it may write, as far as they are known before the work
    # Where the record lacks this output: which files esrlab seems to have written before it kept a record.
    unrecorded: Callable[[], Collection[str]] = tuple
    flag: str = "--out"  # by which the user named the folder

    def is_recorded(self) -> bool:
        return self.title in _read_record(self.folder)

    def written(self) -> dict[str, str | None]:
        """The checksum of each file of the last writing. It is None where that was not recorded."""
        recorded = _read_record(self.folder).get(self.title)
        return dict.fromkeys(self.unrecorded()) if recorded is None else dict(recorded)

    def require_replaceable(self) -> None:
        """Call it before the work. It refuses if `write` would have to move a file of the user's."""
        _require_writable(self.folder, self.flag)
        with _settled(self.folder):
            written = self.written()
            paths = [self.folder / name for name in dict.fromkeys([*self.names, *written])]
            obstacles = [f"{path} {cause}" for path in paths if (cause := _obstacle(path, written))]
        if obstacles:
            them = "it" if len(obstacles) == 1 else "them"
            raise InputError(
                f"{'; '.join(obstacles)}. Nothing was changed. Rename, move or delete {them}, or write somewhere else."
            )

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Replace the last writing, wholly or not at all. What the user has changed meanwhile is kept as a backup."""
        contents = {name: data.encode() if isinstance(data, str) else data for name, data in files.items()}
        checksums = {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
        self.folder.mkdir(parents=True, exist_ok=True)
        with _locked(self.folder):
            record = json.dumps(_read_record(self.folder) | {self.title: checksums}, indent=2)
            replace_together(self.folder, contents, self.written(), f"{record}\n".encode())


def repair(folder: Path) -> None:
    """Finish the writing that a killed command left half done, if any."""
    with _settled(folder):
        pass


def json_with_keys(path: Path, *keys: str) -> dict[str, Any] | None:
    """The file's object, if it has all of these keys. That tells esrlab's file from another of the same name."""
    try:
        data = json.loads(path.read_bytes()) if os.path.isfile(path) else None
    except ValueError:
        return None
    return data if isinstance(data, dict) and data.keys() >= set(keys) else None


def _read_record(folder: Path) -> dict[str, dict[str, str]]:
    """Checksums, by output and file name. A damaged record counts as none."""
    outputs = json_with_keys(folder / RECORD) or {}
    return {
        title: checksums
        for title, checksums in outputs.items()
        if isinstance(checksums, dict) and all(name and Path(name).name == name != ".." for name in checksums)
    }


def _obstacle(path: Path, written: Mapping[str, str | None]) -> str | None:
    """Why this file may not be replaced."""
    if not os.path.lexists(path):
        return None
    mode, size = path.lstat().st_mode, path.lstat().st_size
    if not stat.S_ISREG(mode):
        kind = "a link" if stat.S_ISLNK(mode) else "a folder" if stat.S_ISDIR(mode) else "not an ordinary file"
        return f"is {kind}, and this command did not write it"
    if path.name not in written:
        return "exists, and this command did not write it"
    if size and written[path.name] not in (None, checksum(path)):  # a power cut can leave a new file empty
        return "has been changed since esrlab wrote it"
    return None if mode & stat.S_IWUSR else "is read-only"


def _require_writable(folder: Path, flag: str) -> None:
    nearest = next(each for each in [folder.absolute(), *folder.absolute().parents] if os.path.lexists(each))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"Cannot write to {folder}: {nearest} is not a folder that may be written. Give another {flag}."
        )


@contextmanager
def _settled(folder: Path) -> Iterator[None]:
    """With no writing under way. A folder that esrlab has never written to is not given a lock file."""
    with ExitStack() as stack:
        if os.path.exists(folder / RECORD) or staged(folder):
            stack.enter_context(_locked(folder))
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Waits for any other command's writing to end, and finishes a killed one's."""
    from filelock import FileLock  # it is slow to import, and `solve` needs it only with --out

    with ExitStack() as stack:
        with suppress(NotImplementedError):  # some network file systems have no locks
            stack.enter_context(FileLock(folder / LOCK))
        finish_pending(folder)
        yield
