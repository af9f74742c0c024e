"""The waits that users feel, against release 0.1 in the same run. `speed.py` prints these rows."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rows import Row, spread

RELEASE = "f588373"
MAKE_RUN = (
    "compare fishwood --episodes 1000 --seeds 5 "
    "--agent graph-mcts --agent nlu-mcts --agent dmcts --agent eupg --agent c51"
)
TINY = "compare fishwood --episodes 20 --seeds 2 --agent nlu-mcts --agent dmcts"
C51 = "compare redeed --agent c51 --episodes 1000 --seeds 1 --jobs 1 --json"
TWO_SEEDS = "from esrlab.experiments.paper.experiment import Lab; Lab.seeds = 2"


class Version(NamedTuple):
    """A copy of the source at `folder`/esrlab, which has not been compiled."""

    folder: Path

    def variables(self, cache: Path) -> dict[str, str]:
        return {"PYTHONPATH": str(self.folder), "ESRLAB_CACHE": str(cache / "cache")}

    def run(self, words: str, cold: bool = False, first: str = "") -> tuple[float, str]:
        """A command's seconds and its output. `first` is Python to run before it."""
        with tempfile.TemporaryDirectory() as scratch:
            own = self.variables(Path(scratch) if cold else self.folder)
            code = f"{first}\nfrom esrlab.experiments.cli import main; main()"
            command, started = [sys.executable, "-P", "-c", code, *words.split()], time.perf_counter()
            done = subprocess.run(command, cwd=scratch, env=os.environ | own, check=True, capture_output=True)
            return time.perf_counter() - started, done.stdout.decode()


def versions(scratch: Path, release: str = RELEASE) -> list[Version]:
    """This checkout, and the release."""
    root, now, then = Path(__file__).resolve().parent.parent, scratch / "now", scratch / "then"
    now.mkdir()
    (now / "esrlab").symlink_to(root)
    (then / "esrlab").mkdir(parents=True)
    source = subprocess.run(["git", "archive", release], cwd=root, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "-x"], cwd=then / "esrlab", input=source, check=True)
    return [Version(now), Version(then)]


def row(work: str, target: str, turns: list[list[float]], release: str = RELEASE) -> Row:
    now, then = np.transpose(turns)
    seconds = f"{np.median(now):.1f} s / {np.median(then):.1f} s"
    return [work, f"commit {release}", f"{target}× its time", spread(now / then, "×", 2), seconds]


def waits(repeats: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        both, few = versions(Path(scratch)), range(min(repeats, 3))
        for version in both:
            version.run(f"{MAKE_RUN} --episodes 30 --seeds 1")
        yield row("First `make run`", "0.5", [[each.run(MAKE_RUN, cold=True)[0] for each in both] for _ in few])
        yield row("A later `make run`", "1", [[each.run(MAKE_RUN)[0] for each in both] for _ in few])
        yield row("A tiny `compare`", "0.6", [[each.run(TINY)[0] for each in both] for _ in range(repeats)])
        turns = [[json.loads(each.run(C51)[1])["agents"][0]["seconds"] for each in both] for _ in few]
        yield row("C51 on REDEED, 1,000 episodes", "0.5", turns)


def shorter_reproduction() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        both = versions(Path(scratch))
        for version in both:
            version.run(f"{MAKE_RUN} --episodes 30 --seeds 1")
        turn = [each.run("reproduce --jobs 2", first=TWO_SEEDS)[0] for each in both]
        yield row("`esrlab reproduce` with 2 of its 10 seeds", "0.5", [turn])
