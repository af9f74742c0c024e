"""The clock that runs are timed by."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_seconds_stopped = 0.0


def clock() -> float:
    """Seconds, on a clock that stops while code is compiled or loaded, so that no agent is charged for that."""
    return time.perf_counter() - _seconds_stopped


@contextmanager
def clock_stopped() -> Iterator[None]:
    global _seconds_stopped
    started = clock()
    yield
    _seconds_stopped = time.perf_counter() - started
