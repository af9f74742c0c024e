"""`episodes.csv`, the record of a run: writing it, and reading as much of it as is sound."""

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
    try:
        lines = path.read_bytes().split(b"\n")[1:-1]
    except OSError:
        lines = []
    try:
        rows = _parse(lines, width)
    except ValueError:
        rows = _parse(list(itertools.takewhile(lambda line: _is_numbers(line, width), lines)), width)
    sound = (rows[:, EPISODE] == np.arange(len(rows))) & np.isfinite(rows).all(axis=1)
    return rows[np.logical_and.accumulate(sound)]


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
