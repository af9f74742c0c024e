"""What this process may use of the machine, a container's limits included."""

import contextlib
import functools
import gc
import math
import os
from collections.abc import Iterator
from pathlib import Path

from .errors import InputError

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _control_groups("cpu"):
        for quota in (_numbers(folder, "cpu.max"), _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")):
            if len(quota) == 2 and min(quota) > 0:
                counts.append(math.ceil(quota[0] / quota[1]))
    return min(counts)


@functools.cache
def memory() -> float:
    """In bytes; infinite where the system does not say."""
    sizes = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _control_groups("memory"):
        sizes += _numbers(folder, "memory.max") + _numbers(folder, "memory.limit_in_bytes")
    return min(sizes)


def require_memory(what: str, size: float, remedy: str) -> None:
    if size > memory() / 2:
        raise InputError(
            f"{what} would take about {size / 1e9:,.1f} GB, more than half of the {memory() / 1e9:,.1f} GB of memory "
            f"here. {remedy}"
        )


def collect_less_often() -> None:
    """For our own processes. Imports, compiling and drawing make many objects, and few that are garbage."""
    gc.set_threshold(20_000)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of the Linux control groups, of either version, that this process is in or beneath."""
    yield from (CGROUPS, CGROUPS / controller)
    with contextlib.suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (CGROUPS / controllers / group for group in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """What the files hold. Nothing if one is missing, or sets no limit."""
    try:
        return [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
