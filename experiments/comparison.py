"""`compare`: run every agent with every seed under one budget, then summarise and report."""

import os
import shlex
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from ..agents.registry import AgentLike
from ..envs import make
from ..envs.errors import InputError, warn
from ..envs.utility import UtilityLike
from ..trainers.run import Run, Save
from ..trainers.storage import exclusive, write_json
from .progress import watching
from .runners import Runner, open_runner
from .study import Study, design, listed
from .study_folder import FAILURE, RECORD, fresh_folder, read_record, require_own_or_empty
from .terminal import errors


def compare(
    env: Any,
    agent: AgentLike | Iterable[AgentLike] | None = None,
    *,
    agents: Iterable[AgentLike] | None = None,
    utility: UtilityLike | None = None,
    horizon: int | None = None,
    discount: float = 1.0,
    episodes: int = 1000,
    n_exec: int | None = None,
    seeds: int = 5,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: Any = None,
    save: Save = "auto",
    checkpoint_every: float = 10.0,
) -> dict[str, Any]:
    """Compare agents, and give what `summary.json` holds. The keywords are the options of `esrlab compare`.

    An agent is a spec, an `Agent` class, or a (class, options) pair; `agents` is another name for `agent`.
    `cluster` is a Dask scheduler's address or a `Client`. Bad input raises `InputError`. A run that fails does
    not: it is listed under "failures".
    """
    with open_runner(jobs, cluster) as runner:
        environment, entered = make(env, utility, horizon, discount), listed(agent) + listed(agents)
        study = design(environment, entered, episodes, n_exec, seeds, save=save, checkpoint_every=checkpoint_every)
        if out is None or not Path(out).exists():
            _ = study.levels  # solving may show the utility to be undefined; then no folder should be left
        folder = fresh_folder(environment.name) if out is None else Path(out)
        if out is None:
            errors.print(f"Writing to {folder}. To resume it later, add: --out {shlex.quote(str(folder))}")
        return conduct(study, folder, runner)


def conduct(study: Study, out: Path, runner: Runner) -> dict[str, Any]:
    require_own_or_empty(out, RECORD)
    with exclusive(out):
        stored = read_record(out)
        if stored:
            study.require_extends(stored, out)
        elif (out / RECORD).exists():
            raise InputError(f"{out / RECORD} is damaged. Restore it, or give another --out.")
        runner.require_access(out)
        known = stored.get("levels") if stored else None
        record = study.record() | {"levels": known or study.levels}
        write_json(out / RECORD, record)
        _note_scale(study, record["levels"])
        seeds = range(study.seeds)
        execute({each.label: [study.run(each, seed, out) for seed in seeds] for each in study.entrants}, runner)
        from .reporting import write_report  # Matplotlib is slow to import, and workers import this module

        return write_report(out)


def execute(runs: dict[str, list[Run]], runner: Runner) -> None:
    """Finish the runs that are not finished. A failed one leaves its cause in its folder."""
    waiting = [(label, run) for label, own in runs.items() for run in own if not run.is_finished()]
    waiting.sort(key=lambda pair: pair[1].seed)  # so that a stopped study has some seeds of every agent
    said = set()
    with watching(runs, [run for _, run in waiting]) as ended:
        for number, outcome in runner.run([partial(_execute, run) for _, run in waiting]):
            label, run = waiting[number]
            ended(run)
            for message in outcome.warnings:
                if (label, message) not in said:
                    said.add((label, message))
                    warn(f"{label}: {message}")
            assert run.folder is not None
            if outcome.error:
                _note_failure(run.folder, outcome.error)


def _execute(run: Run) -> None:
    assert run.folder is not None
    (run.folder / FAILURE).unlink(missing_ok=True)
    run.execute()


def _note_failure(folder: Path, cause: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / FAILURE).write_text(cause, "utf-8")


def _note_scale(study: Study, levels: dict[str, Any]) -> None:
    size = max(abs(levels["random"]), abs(levels["optimum"] or 0))
    raw = [e.label for e in study.entrants if e.blueprint.is_built_in and e.blueprint.options.get("normalize") is False]
    names = " and ".join(dict.fromkeys(label.partition("(")[0] for label in raw))
    if raw and (size > 10 or (0 < size < 0.05 and levels["optimum"] is not None)):
        warn(f"Utilities here reach {size:.3g}; the constants of {names} suit about 1; try normalize=True.")
