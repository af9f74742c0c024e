"""TensorBoard's event files: writing them, reading our own back, and the kinds of value that they hold."""

import re
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from google.protobuf.message import DecodeError
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.compat.proto.types_pb2 import DT_STRING
from tensorboard.summary.writer.record_writer import RecordWriter

_PREFIX = "events.out.tfevents."
_OWN_NAME = re.compile(re.escape(_PREFIX) + r"\d+\.\d{6}")  # other writers put a host's name after the time
_LENGTH, _CHECKSUM = 8, 4  # bytes. A record is its length, a checksum, an event and another checksum
BUCKETS = 30


class EventFile:
    """A new one each time, as a running TensorBoard does not go back in a file that it has read."""

    def __init__(self, folder: Path, forget_from: int) -> None:
        """TensorBoard's Python readers drop the earlier files' points from that step on, whatever their tag."""
        # Files are read in the order of their names, and another machine's clock may have been ahead.
        stamp = max([time.time(), *(float(path.name.removeprefix(_PREFIX)) + 0.001 for path in own_files(folder))])
        self.writer = RecordWriter((folder / f"{_PREFIX}{stamp:.6f}").open("wb"))
        self.add(Event(wall_time=time.time(), file_version="brain.Event:2"))
        self.add(Event(wall_time=time.time(), step=forget_from, session_log=SessionLog(status=SessionLog.START)))

    def add(self, event: Event) -> None:
        self.writer.write(event.SerializeToString())

    def add_values(self, step: int, values: Iterable[Summary.Value]) -> None:
        self.add(Event(wall_time=time.time(), step=step, summary=Summary(value=values)))

    def add_scalars(self, step: int, scalars: Mapping[str, float]) -> None:
        event = Event(wall_time=time.time(), step=step)
        for tag, value in scalars.items():
            event.summary.value.add(tag=tag, simple_value=float(value))
        self.add(event)

    def flush(self) -> None:
        self.writer.flush()

    def close(self) -> None:
        self.writer.close()


def own_files(folder: Path) -> list[Path]:
    """In the order that TensorBoard reads them."""
    return sorted(path for path in folder.iterdir() if _OWN_NAME.fullmatch(path.name))


def read(folder: Path) -> Iterator[Event]:
    """The events of our own files, each file as far as it can be read."""
    for path in own_files(folder):
        data, position = path.read_bytes(), 0
        while position < len(data):
            start = position + _LENGTH + _CHECKSUM
            end = start + int.from_bytes(data[position : position + _LENGTH], "little")
            if (position := end + _CHECKSUM) > len(data):
                break
            try:
                yield Event.FromString(data[start:end])
            except DecodeError:
                break


def histogram(tag: str, sample: np.ndarray) -> Summary.Value:
    value, sample = Summary.Value(tag=tag), sample[np.isfinite(sample)]
    if not len(sample):
        value.histo.SetInParent()
        return value
    low, high, shares = sample.min(), sample.max(), np.arange(1, BUCKETS + 1) / BUCKETS
    with np.errstate(over="ignore", invalid="ignore"):
        # np.histogram refuses a range that is only rounding.
        limits = np.unique(np.append(np.clip(low * (1 - shares) + high * shares, low, high), high))
        value.histo.sum, value.histo.sum_squares = sample.sum(), np.square(sample).sum()
    value.histo.min, value.histo.max, value.histo.num = low, high, len(sample)
    value.histo.bucket_limit.extend(limits.tolist())
    value.histo.bucket.extend(np.bincount(np.searchsorted(limits, sample), minlength=len(limits)).tolist())
    return value


def text(tag: str, markdown: str) -> Summary.Value:
    value = Summary.Value(tag=tag)
    value.metadata.plugin_data.plugin_name = "text"
    value.tensor.dtype = DT_STRING
    value.tensor.string_val.append(markdown.encode(errors="replace"))
    return value
