"""Where a study is kept: the names of its folders, and reading its `study.json`."""

import itertools
import re
import shlex
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...core.specs import parse_spec
from ...core.usercode import digest
from ...trainers.storage import holds_other_files, read_json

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


def read_record(out: Path) -> dict[str, Any] | None:
    """`study.json`, or None if it is missing or damaged."""
    record = read_json(out / RECORD)
    kinds = {"environment": str, "utility": str, "objectives": list, "agents": list, "episodes": int, "seeds": int}
    if not record or not all(isinstance(record.get(name), kind) for name, kind in kinds.items()):
        return None
    keys = {"label", "folder", "spec", "class", "reference", "options", "agent_fingerprint"}
    sound = all(isinstance(agent, dict) and keys <= agent.keys() for agent in record["agents"])
    return record if sound and {"horizon", "discount", "n_exec"} <= record.keys() else None


def command(record: dict[str, Any]) -> str | None:
    """The command that repeats a study. None if it was given Python objects that no spec can name."""
    references = [record.get("environment_reference"), record.get("utility_reference")]
    references += [agent["network_reference"] for agent in record["agents"] if agent.get("network_fingerprint")]
    if not all([*references, *(agent["reference"] for agent in record["agents"])]):
        return None
    words = ["esrlab", "compare", record["environment"]]
    words += [word for agent in record["agents"] for word in ("--agent", agent["spec"])]
    for name in ("utility", "horizon", "discount", "episodes", "n_exec", "seeds", "bins", "criterion"):
        flag, value = "--" + name.replace("_", "-"), str(record.get(name))
        words += [] if value == "None" or (name, value) == ("discount", "1.0") else [flag, value]
    return shlex.join(words)
