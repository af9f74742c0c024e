"""Does jobs on this machine: in this process, or in workers."""

import queue
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from .worker import Job, Outcome, Worker, attempt, pack

EARLY = 4  # workers that start, and import, before it is known how many jobs there are


class Runner:
    """This base does jobs one after another, in this process."""

    def require_access(self, folder: Path) -> None:
        """Raise unless every worker sees this folder."""

    def do_nearby(self, jobs: Sequence[Job]) -> list[Any]:
        """The values of small jobs, which are not worth sending to another machine. Errors are raised."""
        return [job() for job in jobs]

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
        """Each job's number and outcome, as it ends."""
        for number, job in enumerate(jobs):
            yield number, attempt(job)

    def gather(self, jobs: Sequence[Job]) -> list[Outcome]:
        """The outcomes, in the jobs' order."""
        outcomes = dict(self.run(jobs))
        return [outcomes[number] for number in range(len(jobs))]

    def close(self) -> None:
        """Stop whatever still runs."""


class LocalRunner(Runner):
    def __init__(self, size: int) -> None:
        self.workers: list[Worker] = []
        self.idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self.size, self.threads = size, ThreadPoolExecutor(size)
        self._start(EARLY)

    def _start(self, wanted: int) -> None:
        while len(self.workers) < min(self.size, wanted):
            self.workers.append(Worker())
            self.idle.put(self.workers[-1])

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
        self._start(len(jobs))
        futures = {self.threads.submit(self._do, job): number for number, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures[future], future.result()

    def do_nearby(self, jobs: Sequence[Job]) -> list[Any]:
        """One that failed is done again in this process, to raise its error."""
        return [job() if outcome.error else outcome.value for job, outcome in zip(jobs, self.gather(jobs))]

    def _do(self, job: Job) -> Outcome:
        worker = self.idle.get()
        try:
            return worker.do(pack(job))
        finally:
            self.idle.put(worker)

    def close(self) -> None:
        self.threads.shutdown(wait=False, cancel_futures=True)
        for worker in self.workers:
            worker.stop()
