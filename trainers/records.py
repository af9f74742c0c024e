"""`episodes.csv`, the record of a run: writing it, and reading as much of it as is sound."""

import contextlib
import csv
import io
import itertools
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .loop import Episode

NAME = "episodes.csv"
EPISODE, UTILITY, RETURNS, STEPS, EXECUTIONS, SIMULATED_STEPS = 0, 1, slice(2, -3), -3, -2, -1  # its columns


def final_count(episodes: int) -> int:
    """How many of a run's last episodes it is judged by."""
    return max(1, episodes // 5)


def columns(objectives: Sequence[str]) -> list[str]:
    return ["episode", "utility", *(f"return_{name}" for name in objectives), "steps", "executions", "simulated_steps"]


def total_steps(rows: np.ndarray) -> int:
    """Real and simulated."""
    return int(rows[:, [STEPS, SIMULATED_STEPS]].sum())


def header(objectives: Sequence[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(columns(objectives))
    return text.getvalue().encode()


def lines(first: int, episodes: Sequence[Episode]) -> bytes:
    return "".join(
        f"{number},{utility!r},{','.join(map(repr, returns))},{steps},{executions},{simulated_steps}\n"
        for number, (utility, returns, steps, executions, simulated_steps) in enumerate(episodes, first)
    ).encode()


def read(folder: Path, n_objectives: int) -> np.ndarray:
    return read_numbered(folder / NAME, n_objectives + 5)


def read_numbered(path: Path, width: int) -> np.ndarray:
    """[episodes, columns], up to the first line that is cut short, out of order or not numbers."""
    rows = read_numbers(read_lines(path), width)
    sound = (rows[:, EPISODE] == np.arange(len(rows))) & np.isfinite(rows).all(axis=1)
    return rows[np.logical_and.accumulate(sound)]


def read_lines(path: Path) -> list[bytes]:
    """The whole ones below the header."""
    try:
        return [line.removesuffix(b"\r") for line in path.read_bytes().split(b"\n")[1:-1]]
    except OSError:
        return []


def read_numbers(lines: list[bytes], width: int) -> np.ndarray:
    """[lines, width], up to the first line that is not that many numbers."""
    try:
        return _parse(lines, width)
    except ValueError:
        return _parse(list(itertools.takewhile(lambda line: _is_numbers(line, width), lines)), width)


def _parse(lines: list[bytes], width: int) -> np.ndarray:
    if not any(map(bytes.strip, lines)):
        return np.zeros((0, width))
    return np.loadtxt(lines, delimiter=",", comments=None, ndmin=2).reshape(len(lines), width)


def _is_numbers(line: bytes, width: int) -> bool:
    try:
        return len(_parse([line], width)) == 1
    except ValueError:
        return False


def episodes_written(folder: Path) -> int:
    """A quick look at the last whole line, for progress bars."""
    try:
        with (folder / NAME).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 8192))
            return int(file.read().split(b"\n")[-2].partition(b",")[0]) + 1
    except (OSError, ValueError, IndexError):
        return 0


class StepCounter:
    """Follows a growing record, for progress bars. It reads each line once."""

    def __init__(self, folder: Path) -> None:
        self.path, self.position, self.steps = folder / NAME, 0, 0

    def count(self) -> int:
        with contextlib.suppress(OSError, ValueError, IndexError), self.path.open("rb") as file:
            if file.seek(0, os.SEEK_END) < self.position:  # a resumed run has cut it back
                self.position = self.steps = 0
            file.seek(self.position)
            new = file.read().rpartition(b"\n")[0]
            rows = [line.split(b",") for line in new.split(b"\n") if line[:1].isdigit()]
            self.position += len(new)
            self.steps += sum(int(row[STEPS]) + int(row[SIMULATED_STEPS]) for row in rows)
        return self.steps
