"""Where a study is kept: the names of its folders and files."""

import itertools
import re
from pathlib import Path

from ...core.errors import InputError
from ...core.specs import parse_spec
from ...core.usercode import digest
from ...trainers.storage import holds_other_files

RECORD = "study.json"
FAILURE = "failure.txt"  # in a run's folder


def safe_name(label: str) -> str:
    """A folder name for any text."""
    name = re.sub(r"[^\w.,=()+-]+", "_", re.sub(r"[ '\"]", "", label)).strip(".") or "_"
    return name if len(name.encode()) <= 100 else f"{name.encode()[:80].decode(errors='ignore')}-{digest(label)}"


def run_folder(out: Path, agent_folder: str, seed: int) -> Path:
    return out / agent_folder / f"seed-{seed}"


def fresh_folder(spec: str, prefix: str = "") -> Path:
    """runs/<its name>, or runs/<its name>-2 and so on if that is taken."""
    stem = safe_name(prefix + Path(parse_spec(spec).name).name)
    for copy in itertools.count(1):
        folder = Path("runs", stem if copy == 1 else f"{stem}-{copy}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"Cannot make {folder}: {error.strerror}. Give a folder with --out.") from None
        break
    return folder


def require_own_or_empty(out: Path, marker: str) -> None:
    """Never write among files that are not ours. The file `marker` shows that they are."""
    if holds_other_files(out, marker):
        raise InputError(f"{out} is not empty, and holds no {marker} to resume. Give an empty or a new --out.")
