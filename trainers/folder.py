"""A run's folder: claiming it, and telling whether it holds all of the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import InputError
from . import checkpoint, records, status
from .settings import RunSettings
from .storage import differences, exclusive, holds_other_files


@contextmanager
def claimed(folder: Path, settings: RunSettings, episodes: int, patience: float) -> Iterator[None]:
    """Keep other processes out, and refuse a folder that holds something else than the start of this run."""
    with exclusive(folder, patience):
        stored = status.read_status(folder)
        if holds_other_files(folder, status.NAME):
            raise InputError(f"{folder} is not empty, and holds no run. Give another folder.")
        changed = differences(stored.settings.as_json(), settings.as_json()) if stored.settings else []
        if stored.ending and stored.ending.progress.episodes > episodes:
            changed.append(f"it has {stored.ending.progress.episodes} episodes, more than {episodes}")
        if changed and records.episodes_written(folder):
            raise InputError(f"{folder} holds another run: {'; '.join(changed)}. Give another folder.")
        if changed or stored.settings is None:
            status.write_status(folder, settings)
        yield


def holds_finished_run(folder: Path, episodes: int, needs_agent: bool) -> bool:
    """Whether its logs are whole, and its agent too if that was kept or is needed."""
    ending = status.read_status(folder).ending
    if ending is None or ending.progress.episodes != episodes:
        return False
    if ending.progress.mark is None or ending.progress.mark.damaged_file(folder):
        return False
    return not (ending.saved or needs_agent) or checkpoint.is_whole(folder / checkpoint.NAME)
