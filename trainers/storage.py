"""Stored settings and their format, and keeping two processes out of one folder."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..core.errors import InputError
from ..core.identity.fingerprints import matches
from ..core.output.files import replacing

FORMAT = 3
BEGUN_EARLIER = "begun_earlier"  # a stored setting that tells of the work, and is nothing that a user could change
LOCK = ".lock"


def stamped(data: Mapping[str, Any]) -> dict[str, Any]:
    """With the format that it is written in, as its first key."""
    return {"format": FORMAT, **data}


def known_fields(record: Any, data: Mapping[str, Any]) -> dict[str, Any]:
    """The items that a dataclass has fields for. A later release may have added others."""
    return {each.name: data[each.name] for each in fields(record) if each.name in data}


def write_json(path: Path, data: Any) -> None:
    with replacing(path) as file:
        file.write(json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())


def read_json(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(data, dict):
        return None
    require_known_format(path, data)
    return data


def require_known_format(path: Path, data: Mapping[str, Any]) -> None:
    version = data.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} is in format {version}, from a newer esrlab; this one reads up to format {FORMAT}. "
            "Upgrade esrlab. Nothing was changed."
        )


@contextmanager
def exclusive(folder: Path, patience: float = 0) -> Iterator[None]:
    """The system frees the lock when its process dies, so a killed command leaves nothing to clean up."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / LOCK)
        lock.acquire(timeout=patience)
    except Timeout:
        raise InputError(f"Another command is using {folder}. Wait for it to end, or give another --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Give another --out.") from None
    try:
        yield
    finally:
        lock.release()


def holds_other_files(folder: Path, marker: str) -> bool:
    """Whether there are files here, hidden ones aside, without the one that marks the folder as ours."""
    return folder.is_dir() and not (folder / marker).exists() and any(p.name[0] != "." for p in folder.iterdir())


def plain(value: Any) -> Any:
    """The value as JSON gives it back, so that settings compare equal to stored ones."""
    text = json.dumps(value, default=lambda odd: odd.tolist() if hasattr(odd, "tolist") else type(odd).__name__)
    return json.loads(text, parse_constant=str)


def differences(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """Settings that a later release adds are not in `stored`, and do not count."""
    found = []
    for name in (name for name in stored if name in given and name != BEGUN_EARLIER and stored[name] != given[name]):
        if isinstance(stored[name], dict) and isinstance(given[name], dict):
            found += differences(stored[name], given[name])
        elif name.endswith("_fingerprint"):
            same = matches(stored[name], given[name])
            found += [] if same else [f"the {name.removesuffix('_fingerprint')} is defined differently"]
        else:
            found.append(f"{name} was {stored[name]!r} and is now {given[name]!r}")
    return found
