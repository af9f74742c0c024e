"""From `--jobs` and `--cluster` to a runner."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from ...core.errors import require_count
from ...core.machine import cores
from .cluster import ClusterRunner
from .runner import LocalRunner, Runner


@contextmanager
def open_runner(jobs: int | None, cluster: Any = None) -> Iterator[Runner]:
    jobs = cores() if jobs is None else require_count("--jobs", jobs, most=4096)
    runner = ClusterRunner(cluster) if cluster is not None else Runner() if jobs == 1 else LocalRunner(jobs)
    with closing(runner):
        yield runner
