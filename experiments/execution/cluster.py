"""Sends jobs to a Dask cluster.

Each task hands its job to a `Worker` process, as local runs do. Runs seed the global generators, so threads of one
Dask worker must not share them; and this way the results are the local ones, byte for byte.
"""

import importlib.util
import os
import threading
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...core.errors import InputError, import_extra, warn
from .runner import Runner
from .worker import Job, Outcome, Worker, pack

CONNECT_SECONDS = 4
_THREAD = threading.local()


class ClusterRunner(Runner):
    def __init__(self, cluster: Any) -> None:
        self.distributed = import_extra("distributed", "cluster")
        self.owns_client = isinstance(cluster, str)
        self.command = uuid.uuid4().hex
        self.futures: list[Any] = []
        if not self.owns_client and not isinstance(cluster, self.distributed.Client):
            raise InputError(f"cluster must be a scheduler's address or a distributed.Client; got {cluster!r}.")
        try:
            connect = self.distributed.Client
            self.client = (
                connect(cluster, timeout=CONNECT_SECONDS, set_as_default=False) if self.owns_client else cluster
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at '{cluster}' ({error}). Start one with `dask scheduler`, "
                "and give its address as tcp://host:port."
            ) from None

    def require_access(self, folder: Path) -> None:
        if not self.client.nthreads():
            warn("The cluster has no workers yet. Waiting for one.")
            self.client.wait_for_workers(1)
        token = folder.resolve() / f".shared-{uuid.uuid4().hex}"
        token.touch()

        def look(path: str = str(token)) -> tuple[bool, bool]:  # nested, so that it travels by value
            return importlib.util.find_spec("esrlab") is not None, os.access(path, os.W_OK)

        try:
            answers = self.client.run(look)
        finally:
            token.unlink()
        for worker, (installed, shared) in answers.items():
            if not installed:
                raise InputError(f"The worker at {worker} does not have esrlab. Install the same version there.")
            if not shared:
                raise InputError(
                    f"The worker at {worker} cannot write to {folder.resolve()}. "
                    "Give an --out in a folder that every machine shares, under the same path."
                )

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
        self.futures = [self.client.submit(_do, pack(job), self.command, pure=False) for job in jobs]
        numbers = {future.key: number for number, future in enumerate(self.futures)}
        for future in self.distributed.as_completed(self.futures, loop=self.client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(error=f"The cluster lost this run: {type(error).__name__}: {error}")
            yield numbers[future.key], outcome
            future.release()  # or Dask would do it again if its worker were lost

    def close(self) -> None:
        if self.owns_client:
            self.client.close(timeout=1)
        elif self.client.status == "running":
            self.client.cancel([future for future in self.futures if not future.done()])


def _do(parcel: bytes, command: str) -> Outcome:
    from distributed import Reschedule, Status, get_worker
    from distributed.worker import thread_state

    if getattr(_THREAD, "command", command) != command:
        _THREAD.worker.stop()  # it holds the modules of an earlier command, which may since have been edited
    if getattr(_THREAD, "worker", None) is None or _THREAD.worker.stopped:
        _THREAD.worker, _THREAD.command = Worker(), command
    worker, host, key, ended = _THREAD.worker, get_worker(), thread_state.key, threading.Event()

    def stop_if_cancelled() -> None:  # Dask cannot interrupt a task, and Ctrl-C must not leave runs going
        while not ended.wait(0.2):
            retired = host.status in (Status.closing, Status.closed)  # the run then goes on elsewhere
            if retired or getattr(host.state.tasks.get(key), "state", None) == "cancelled":
                return worker.stop()

    threading.Thread(target=stop_if_cancelled, daemon=True).start()
    try:
        outcome = worker.do(parcel)
    finally:
        ended.set()
    if worker.stopped:
        raise Reschedule
    return outcome
