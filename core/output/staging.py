"""Replacing several files of a folder together, by a write-ahead log.

The new files are first written under hidden names, and then a plan. From there on only renames are left: the old
files move out, and then the new ones move in, so that the folder never holds some of each. An error undoes the
renames. If the process is killed, the next one finds the plan and finishes it. The caller holds the folder's lock.
"""

import json
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .files import backup_path, checksum, warn_of_backups

RECORD = ".esrlab-files"
_PREFIX = ".esrlab-staged."  # files, since a folder that comes and goes would break another program's glob
_PLAN, _NEXT_RECORD = f"{_PREFIX}plan", f"{_PREFIX}record"
Move = tuple[Path, Path]  # from, to


class _Plan(NamedTuple):
    checksums: dict[str, str | None]  # of the files that may be discarded, by name
    removed: list[str]  # the old files that no new one replaces


def replace_together(folder: Path, files: Mapping[str, bytes], old: Mapping[str, str | None], record: bytes) -> None:
    """Put `files` and `record` in the folder, and remove the files of `old` that are not among them.

    `old` has the checksums of the files that may be discarded. Anything else that has to go is kept as a backup.
    """
    plan = _Plan(dict(old), sorted(old.keys() - files.keys()))
    try:
        for name, data in files.items():
            _write(_new(folder, name), data, sync=name.endswith(".json"))  # resuming reads these; syncing all is slow
        _write(folder / _NEXT_RECORD, record)
        _write(folder / _PLAN, json.dumps(plan).encode())
        moves = _moves(folder, plan)
    except BaseException:
        _discard(folder)
        raise
    with _signals_held():
        try:
            for source, target in moves:
                os.replace(source, target)
        except BaseException:
            if len(moves) > 1 or os.path.lexists(moves[0][0]):  # a lone file that is in place cannot be taken back
                _undo(moves)
                _discard(folder)
            raise
        _conclude(folder, moves)


def finish_pending(folder: Path) -> None:
    """Carry out the plan of a process that was killed, or clear away what it staged before it had one."""
    try:
        plan = _Plan(*json.loads((folder / _PLAN).read_bytes()))
    except (FileNotFoundError, ValueError):
        plan = None
    if plan is None or not (folder / _NEXT_RECORD).exists():
        _discard(folder)
        return
    moves = _moves(folder, plan)
    with _signals_held():
        for source, target in moves:
            os.replace(source, target)
        _conclude(folder, moves)


def staged(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"{_PREFIX}*"))


def _new(folder: Path, name: str) -> Path:
    return folder / f"{_PREFIX}{name}.new"


def _moves(folder: Path, plan: _Plan) -> list[Move]:
    """The renames that are still to be made."""
    arriving = [path.stem.removeprefix(_PREFIX) for path in staged(folder) if path.suffix == ".new"]
    moves = []
    for name in [*arriving, *plan.removed]:
        if not os.path.lexists(folder / name):
            continue
        found = checksum(folder / name)
        if found is None or found not in (plan.checksums.get(name), checksum(_new(folder, name))):
            moves.append((folder / name, backup_path(folder / name)))
        elif arriving != [name] or plan.removed:  # a lone file is replaced in one step, so readers never miss it
            moves.append((folder / name, folder / f"{_PREFIX}{name}.old"))
    return moves + [(_new(folder, name), folder / name) for name in arriving]


def _undo(moves: list[Move]) -> None:
    """Take back those that were made. The new files go first, which frees the old ones' places."""
    for source, target in reversed(moves):
        if not os.path.lexists(source):
            os.replace(target, source)


def _conclude(folder: Path, moves: list[Move]) -> None:
    os.replace(folder / _NEXT_RECORD, folder / RECORD)
    _discard(folder)
    warn_of_backups([target for _, target in moves if target.suffix == ".bak"])


def _write(path: Path, data: bytes, sync: bool = False) -> None:
    """With `sync`, the file outlasts a power cut."""
    with path.open("wb") as file:
        file.write(data)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def _discard(folder: Path) -> None:
    (folder / _PLAN).unlink(missing_ok=True)  # first, or a later process would carry it out with files missing
    for path in staged(folder):
        path.unlink()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C, `kill` and a closed terminal take effect after the block. Only the main thread can arrange that."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in numbers if is_main}
    handlers = {number: handler for number, handler in handlers.items() if handler is not None}  # None: set from C
    received: list[int] = []
    try:
        for number in handlers:
            signal.signal(number, lambda number, frame: received.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)
