"""A run's folder: claiming it, keeping what the user changed in it, and telling whether it holds all of the run."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import InputError
from ..core.output.files import backup_path, replacing, warn_of_backups
from . import checkpoint, records, status
from .budget import Budget
from .ledger import Entry, read_entries
from .logbook import RECORDS
from .settings import RunSettings
from .storage import differences, exclusive, read_json


@contextmanager
def claimed(folder: Path, settings: RunSettings, budget: Budget, patience: float) -> Iterator[None]:
    """Keep other processes out, and refuse a folder that holds something else than the start of this run."""
    with exclusive(folder, patience):
        stored = status.read_status(folder)
        if _belongs_to_another(folder):
            raise InputError(f"{folder} is not empty, and holds no run. Give another folder.")
        changed = differences(stored.settings.as_json(), settings.as_json()) if stored.settings else []
        if stored.ending:
            changed += stored.ending.progress.excess_over(budget)
        if changed and records.episodes_written(folder):
            raise InputError(f"{folder} holds another run: {'; '.join(changed)}. Give another folder.")
        _back_up(folder, _changed_records(folder, stored) + _changed_state(folder, stored))
        if changed or stored.settings is None:
            status.write_status(folder, settings)
        yield


def _belongs_to_another(folder: Path) -> bool:
    if not (folder / status.NAME).exists():
        return any(not path.name.startswith(".") and path.suffix != ".bak" for path in folder.iterdir())
    data = read_json(folder / status.NAME)
    return bool(data and not data.keys() & {"format", "settings"})


def _changed_records(folder: Path, stored: status.Status) -> list[str]:
    """Those that are not known to be as the run left them. Going on may cut them back."""
    ledger, mark = read_entries(folder), stored.ending.progress.mark if stored.ending else None
    at_end = {name: Entry(mark.sizes.get(name, 0), crc) for name, crc in mark.checksums.items()} if mark else {}
    changed = []
    for name in RECORDS:
        data = (folder / name).read_bytes() if (folder / name).exists() else b""
        if data and not any(name in known and known[name].describes(data) for known in (ledger, at_end)):
            changed.append(name)
    return changed


def _changed_state(folder: Path, stored: status.Status) -> list[str]:
    """`run.json` and the checkpoint, if they hold what no run writes."""
    known_keys = {"format", "settings", *(stored.ending.as_json() if stored.ending else ())}
    is_ours = {
        status.NAME: stored.settings is not None and known_keys >= set(read_json(folder / status.NAME) or ()),
        checkpoint.NAME: checkpoint.is_whole(folder / checkpoint.NAME),
    }
    return [name for name in is_ours if not is_ours[name] and (folder / name).exists()]


def _back_up(folder: Path, names: list[str]) -> None:
    backups = [backup_path(folder / name) for name in names]
    for name, backup in zip(names, backups):
        with (folder / name).open("rb") as original, replacing(backup) as copy:
            shutil.copyfileobj(original, copy)
    warn_of_backups(backups)


def holds_finished_run(folder: Path, budget: Budget, needs_agent: bool) -> bool:
    """Whether its logs are whole, and its agent too if that was kept or is needed."""
    ending = status.read_status(folder).ending
    if ending is None or not budget.is_spent(ending.progress) or ending.progress.excess_over(budget):
        return False
    if ending.progress.mark is None or ending.progress.mark.damaged_file(folder):
        return False
    return not (ending.saved or needs_agent) or checkpoint.is_whole(folder / checkpoint.NAME)
