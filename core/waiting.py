"""Keeping waits short, and saying what they are for."""

import itertools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

FIRST, EVERY = 3.0, 10.0  # seconds until a wait is first reported, and between reports


@dataclass(frozen=True)
class Effort:
    """What one check may spend: these seconds, or these steps if they take longer."""

    seconds: float = 1.0
    steps: int = 3

    @classmethod
    def before(cls, episodes: int) -> "Effort":
        """For a study of that many episodes an agent."""
        return cls(steps=max(3, episodes // 100))

    def count(self, most: float) -> Iterator[int]:
        deadline = time.monotonic() + self.seconds
        return itertools.takewhile(
            lambda step: step < most and (step < self.steps or time.monotonic() < deadline), itertools.count()
        )


@contextmanager
def waiting(work: str) -> Iterator[Callable[[str], None]]:
    """Reports on standard error if the work takes long. Gives a function that sets what is said of its progress."""
    stop, started, progress = threading.Event(), time.monotonic(), [""]

    def report() -> None:
        pause = FIRST
        while not stop.wait(pause):
            detail, pause = progress[0] and f": {progress[0]}", EVERY
            print(f"{work}{detail} ({time.monotonic() - started:.0f} s)", file=sys.stderr, flush=True)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield lambda text: progress.__setitem__(0, text)
    finally:
        stop.set()
