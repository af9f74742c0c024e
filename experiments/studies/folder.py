"""Where a study is kept: the names of its folders and files, and which of them esrlab may replace."""

import itertools
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.output.files import backup_path, warn_of_backups
from ...core.output.ownership import Output, json_with_keys, repair
from ...core.specs import parse_spec
from ...core.usercode import digest
from ...envs.solver.values import load_values
from ...trainers.adjusted import VALUES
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
    repair(out)
    if holds_other_files(out, marker):
        raise InputError(f"{out} is not empty, and holds no {marker} to resume. Give an empty or a new --out.")


def require_one_study(out: Path) -> None:
    """For a folder that the user names, which may hold several."""
    for index, again in {"verdicts.json": "esrlab reproduce", "grid.json": "esrlab run"}.items():
        if (out / index).exists():
            raise InputError(
                f"{out} holds several studies. Name one of its folders, or repeat `{again}` with this --out."
            )


def file_names(tables: Sequence[str], figures: Sequence[str] = ()) -> list[str]:
    names = [f"{stem}.{suffix}" for stem in tables for suffix in ("csv", "tex")]
    return names + [f"{stem}.{suffix}" for stem in figures for suffix in ("pdf", "png")]


def report_output(out: Path) -> Output:
    """For a folder that is known to hold a study."""
    names = file_names(("ranking", "pairwise", "cost", "costliest"), ("curves", "steps", "returns", "regrets"))
    names += ["summary.json", "report.html"]
    # A report that was written before its files were recorded had none of these.
    later = file_names(["trade_off"], ["evaluation", "trade_off"])
    return Output(out, "report", names + later, unrecorded=lambda: names)


def require_index(out: Path, names: Sequence[str], keys: Sequence[str]) -> Output:
    """The files that sum up several studies, once they are known to be replaceable.

    The first of them marks the folder as ours. It is a JSON file with these keys.
    """
    output = Output(out, names[0], names, unrecorded=lambda: names if json_with_keys(out / names[0], *keys) else ())
    output.require_replaceable()
    if not output.is_recorded():
        require_own_or_empty(out, names[0])
    return output


def json_text(data: Any) -> str:
    return json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_state(path: Path, data: Any) -> None:
    """For a file that resuming reads. The user cannot move it out of the way, so an edit is kept as a backup."""
    Output(path.parent, path.name).write({path.name: json_text(data)})


def set_aside_unreadable_values(out: Path) -> None:
    """They will be listed again."""
    path = out / VALUES
    if os.path.lexists(path) and load_values(path) is None:
        warn_of_backups([path.rename(backup_path(path))])
