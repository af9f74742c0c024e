"""Progress bars on standard error. They follow the runs' own records, so they work wherever the runs do."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ...trainers.budget import Budget
from ...trainers.records import StepCounter, episodes_written
from ...trainers.run import Run
from ..reports.terminal import errors

_LINE_EVERY = 15  # seconds, where there is no terminal to draw on


@contextmanager
def watching(runs: dict[str, list[Run]], waiting: list[Run]) -> Iterator[Callable[[Run], None]]:
    """Gives a function to call when a run has ended."""
    going, stop = set(map(id, waiting)), threading.Event()
    budget = next(run.budget for own in runs.values() for run in own)
    unit, _ = _unit(budget)
    counters = {id(run): StepCounter(run.folder) for run in waiting if run.folder}
    names = TextColumn("{task.description}", markup=False)
    columns = names, BarColumn(), MofNCompleteColumn(), TextColumn(f"{unit}, time left"), TimeRemainingColumn()
    bars = Progress(
        *columns,
        console=errors,
        auto_refresh=False,
        transient=True,
        speed_estimate_period=3600,
        redirect_stdout=False,
        disable=not errors.is_terminal,
    )

    def done_by(run: Run) -> int:
        _, each = _unit(run.budget)
        if not run.folder or id(run) not in going:
            return each
        if unit == "steps":
            return min(counters[id(run)].count(), each)
        return episodes_written(run.folder) if unit == "episodes" else 0

    def done(own: list[Run]) -> int:
        return sum(map(done_by, own))

    totals = {label: sum(_unit(run.budget)[1] for run in own) for label, own in runs.items()}
    tasks = {label: bars.add_task(label, total=totals[label], completed=done(own)) for label, own in runs.items()}
    whole = bars.add_task("all", total=sum(totals.values()), completed=int(sum(task.completed for task in bars.tasks)))

    def follow() -> None:
        said = time.monotonic()
        while not stop.wait(0.5):
            counts = {label: done(own) for label, own in runs.items()}
            for label, count in counts.items():
                bars.update(tasks[label], completed=count)
            bars.update(whole, completed=sum(counts.values()), refresh=True)
            if bars.disable and time.monotonic() > said + _LINE_EVERY:
                said, task = time.monotonic(), bars.tasks[-1]
                left = "" if task.time_remaining is None else f", about {task.time_remaining:.0f} s left"
                errors.print(f"{task.completed:,.0f} of {task.total:,.0f} {unit}{left}")

    follower = threading.Thread(target=follow, daemon=True)
    with bars:
        follower.start()
        try:
            yield lambda run: going.discard(id(run))
        finally:
            stop.set()
            follower.join()


def _unit(budget: Budget) -> tuple[str, int]:
    """What progress is counted in, and how much of it a run has."""
    if budget.steps:
        return "steps", budget.steps
    return ("episodes", budget.episodes) if budget.episodes and budget.is_in_episodes else ("runs", 1)
