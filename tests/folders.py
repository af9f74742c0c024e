"""Looking at study folders from outside."""

import time
from pathlib import Path

from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader


def records(out):
    found = {path.relative_to(out).as_posix(): path.read_bytes() for path in Path(out).rglob("episodes.csv")}
    assert found
    return found


def contents(out):
    return {path: path.read_bytes() for path in Path(out).rglob("*") if path.is_file() and path.name != ".lock"}


def event_files(folder):
    return [path for path in Path(folder).glob("events.*") if path.stat().st_size]


def logged(folder):
    """Every scalar's (tag, step, value) in the event files, with nothing purged. What the clock settles is left out."""
    events = [
        event for path in sorted(Path(folder).glob("events.*")) for event in LegacyEventFileLoader(str(path)).Load()
    ]
    scalars = [(value, event) for event in events for value in event.summary.value if value.HasField("simple_value")]
    return [(value.tag, event.step, value.simple_value) for value, event in scalars if "seconds" not in value.tag]


def lines(out):
    total = 0
    for path in Path(out).glob("*/seed-*/episodes.csv"):
        try:
            total += path.read_bytes().count(b"\n")
        except FileNotFoundError:  # a run that starts again removes it
            continue
    return total


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result
