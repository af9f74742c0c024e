"""Measures the trade-off between mean and CVaR: each saved agent that can be aimed plays at several alphas."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...agents.registry import Blueprint
from ...core.errors import warn
from ...core.waiting import waiting
from ...envs import Environment
from ...envs.utility.criterion import MEAN, Cvar
from ...trainers import checkpoint
from ...trainers.evaluator import Size
from ...trainers.loop import play
from ..studies.aims import AimedRun, Aims, FinishedRun, aimable_runs, alphas_with, cvar_of
from ..studies.folder import run_folder
from ..studies.levels import Oracle
from ..studies.record import StudyRecord
from .replaying import SavedRun, ready_to_play
from .runner import Runner


def unmeasured(out: Path, record: StudyRecord) -> list[FinishedRun]:
    """Of the runs whose agent was saved."""
    runs = aimable_runs(out, record)
    aims = Aims.read(out) if runs else Aims()
    return [run for run in runs if aims.of(run) is None and _checkpoint(out, run).exists()]


def measure(out: Path, record: StudyRecord, env: Environment, plans: Mapping[str, Blueprint], runner: Runner) -> None:
    """Brings `aims.json` up to date. `plans` are by label. A run that fails here is left out, with a warning."""
    cvar, due = cvar_of(record), unmeasured(out, record)
    if cvar is None or not due:
        return
    stored, size = Aims.read(out), Size.of(env, record.budget, is_last=False)
    aims = Aims(optima=stored.optima)
    jobs = []
    for run in due:
        saved = SavedRun(run.agent.label, run.seed, plans[run.agent.label], _checkpoint(out, run))
        jobs.append(partial(_play_each_aim, env, saved, run, alphas_with(cvar.alpha), size))
    with waiting("Playing at other alphas"):
        outcomes = runner.gather(jobs)
    errors = {run.agent.label: outcome.error for run, outcome in zip(due, outcomes) if outcome.error}
    for label, error in errors.items():
        warn(f"{label} failed when it was aimed at other alphas, so the report's trade-off lacks runs of it.\n{error}")
    stored.runs += [outcome.value for outcome in outcomes if not outcome.error]
    aims.runs = [found for run in aimable_runs(out, record) if (found := stored.of(run))]
    if aims.runs:
        aims.optima = aims.optima or _optima(record, env, cvar)
        aims.write(out)


def _checkpoint(out: Path, run: FinishedRun) -> Path:
    return run_folder(out.absolute(), run.agent.folder, run.seed) / checkpoint.NAME


def _play_each_aim(env: Environment, saved: SavedRun, run: FinishedRun, alphas: list[float], size: Size) -> AimedRun:
    """With no search. Every aim starts from the checkpoint, and meets the same luck."""
    samples, all_steps = [], 0
    for alpha in alphas:
        utilities: list[float] = []
        steps = 0
        with ready_to_play(env, saved._replace(aim=Cvar(alpha) if alpha < 1 else MEAN), n_exec=0) as (agent, world):
            while not size.is_reached(len(utilities), steps, simulated_steps=0):
                episode = play(agent, world, len(utilities))
                utilities.append(float(episode.utility))
                steps += episode.steps
        samples.append(utilities)
        all_steps += steps
    return AimedRun(run.agent.folder, run.seed, run.training, all_steps, alphas, samples)


def _optima(record: StudyRecord, env: Environment, cvar: Cvar) -> dict[str, float | None]:
    """They are sought only where the study's own optimum was found."""
    own = record.levels.optimum if record.levels else None
    if own is None:
        return {"mean": None, "cvar": None}
    plain, is_own = replace(env, threshold=None), env.criterion.simplest.without_threshold() == cvar
    with env.tolerance():
        return {"mean": Oracle(plain, MEAN, 1).optimum(), "cvar": own if is_own else Oracle(plain, cvar, 1).optimum()}
