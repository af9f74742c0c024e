"""Using what a study trained: `load_agent` gives one agent back, and `evaluate` plays fresh episodes with them all."""

import os
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..agents.interface import Agent
from ..agents.registry import Blueprint
from ..core.errors import InputError, require_count, unknown, warn
from ..core.seeding import borrowed_globals, one_thread
from ..core.waiting import Effort
from ..envs import Environment
from ..envs.dynamics.world import Cautions
from ..envs.solver.values import load_values
from ..envs.utility.criterion import MEAN, Criterion, parse_criterion
from ..envs.utility.utility import UtilityLike
from ..trainers import load_check
from ..trainers.adjusted import VALUES
from ..trainers.migrations import cautions_of_earlier_work
from ..trainers.records import UTILITY
from ..trainers.training import play_in_memory
from .execution.jobs import open_runner
from .reports import inference
from .reports.risk import thin_tail
from .reports.schema import EvaluatedAgent, Evaluation
from .reports.summary import above_the_optimum, adjusted_keys, criterion_keys, level_keys, score
from .studies.folder import RECORD
from .studies.levels import Oracle
from .studies.loading import read_record
from .studies.migrations import earlier_cautions
from .studies.record import Failure, Levels, StudyRecord
from .studies.restoring import cautions_of_run, checkpoint_path, stored_blueprint, stored_environment, trained_agent
from .studies.study import listed

_FRESH = 10**9  # added to a run's seed: luck that no study or tuning has met


class _SavedRun(NamedTuple):
    label: str
    seed: int
    blueprint: Blueprint
    checkpoint: Path


class _Episodes(NamedTuple):
    utilities: np.ndarray
    adjusted: np.ndarray | None
    cautions: Cautions


def load_agent(
    out: str | os.PathLike[str],
    label: str | None = None,
    seed: int = 0,
    *,
    env: Any = None,
    utility: UtilityLike | None = None,
    classes: Any = None,
) -> Agent:
    """The agent that a study's run saved, ready to `act`. `label` may be left out if the study has one agent.

    `env`, `utility` and `classes` (of agents and networks) are needed only if the study was given Python objects
    that no spec can name, or if their files have moved.
    """
    record = _record(Path(out))
    agents = {agent.label: agent for agent in record.agents}
    if label is None and len(agents) > 1:
        raise InputError(f"{out} has several agents. Name one: {', '.join(agents)}.")
    if label is not None and label not in agents:
        raise unknown("agent of this study:", label, agents)
    agent, environment = agents[label or next(iter(agents))], stored_environment(record, env, utility)
    plan = stored_blueprint(agent, environment, listed(classes))
    path = checkpoint_path(Path(out), agent, seed, plan)
    loaded = trained_agent(environment, plan, path, seed, np.random.default_rng(_FRESH + seed))
    of_loading = {kind: text for kind, text in cautions_of_run(path.parent).items() if kind.startswith(load_check.KIND)}
    for caution in (cautions_of_earlier_work(environment) | of_loading).values():
        warn(caution)
    return loaded


def evaluate(
    out: str | os.PathLike[str],
    *,
    episodes: int = 1000,
    n_exec: int | None = None,
    jobs: int | None = None,
    env: Any = None,
    utility: UtilityLike | None = None,
    classes: Any = None,
    criterion: str | None = None,
) -> dict[str, Any]:
    """Play fresh episodes with every saved agent. Nothing is written. `env`, `utility` and `classes` are
    `load_agent`'s. Learners do not learn. Planners go on searching, in memory, unless `n_exec` is 0.

    Another `criterion` than the study's changes how the episodes are judged, and not what the agents aim at.
    """
    record, episodes = _record(Path(out)), require_count("--episodes", episodes)
    n_exec = record.settings.n_exec if n_exec is None else require_count("--n-exec", n_exec, least=0)
    environment = stored_environment(record, env, utility)
    levels = record.levels or Levels()
    if record.levels_are_outdated and levels.optimum is not None:
        levels = _levels(environment, MEAN, episodes)
    cautions = record.cautions | earlier_cautions(environment, record, Path(out), levels)
    measure, notes = environment.criterion if criterion is None else parse_criterion(criterion), record.notes
    if measure.without_threshold() != environment.criterion.without_threshold():
        levels = _levels(replace(environment, threshold=None), measure, episodes * record.seeds)
        notes = [*notes, f"The agents were trained for {environment.criterion}, and are judged by {measure}."]
    cautions |= environment.checked(n_exec > 0, Effort.before(episodes * record.seeds))
    notes = list(dict.fromkeys([*notes, *environment.source.notes]))  # which tell of checks that were cut short
    values = None if measure.is_risk else load_values(Path(out) / VALUES)
    values_path = Path(out).absolute() / VALUES if values else None

    runs = _saved_runs(Path(out).absolute(), record, environment, listed(classes))
    cautions |= cautions_of_earlier_work(environment)
    for run in runs:
        cautions = cautions_of_run(run.checkpoint.parent) | cautions
    with open_runner(jobs) as runner:
        outcomes = runner.gather([partial(_play, environment, run, episodes, n_exec, values_path) for run in runs])
    played: dict[str, dict[int, _Episodes]] = {agent.label: {} for agent in record.agents}
    failures, is_adjusted = [], values is not None
    for run, outcome in zip(runs, outcomes):
        if outcome.error:
            failures.append(Failure(label=run.label, seed=run.seed, cause=outcome.error))
        else:
            played[run.label][run.seed] = outcome.value
            cautions = outcome.value.cautions | cautions
            is_adjusted &= outcome.value.adjusted is not None

    utilities = {label: np.array([each.utilities for each in own.values()]) for label, own in played.items() if own}
    evaluation = Evaluation(
        format=record.format,
        environment=record.environment,
        utility=record.utility,
        episodes=episodes,
        n_exec=n_exec,
        criterion=str(measure),
        ranked_by="adjusted" if is_adjusted else "raw",
        values=values.kind if values and is_adjusted else None,
        **level_keys(levels),
        agents=[_judged(label, own, episodes, measure, levels, is_adjusted) for label, own in played.items()],
        notes=notes,
        cautions=[*cautions.values(), *thin_tail(measure, episodes), *above_the_optimum(utilities, levels, measure)],
        failures=failures,
    )
    return dict(evaluation)


def _record(out: Path) -> StudyRecord:
    record = read_record(out)
    if record is None:
        raise InputError(f"{out} holds no readable {RECORD}. Give the --out folder of a study.")
    return record


def _levels(env: Environment, criterion: Criterion, episodes: int) -> Levels:
    with env.tolerance():
        return Oracle(env, criterion, episodes).levels


def _saved_runs(out: Path, record: StudyRecord, env: Environment, classes: list[Any]) -> list[_SavedRun]:
    """Warns of each agent that lacks some."""
    runs = []
    absent: dict[str, str] = {}
    for agent in record.agents:
        plan = stored_blueprint(agent, env, classes)
        for seed in range(record.seeds):
            try:
                runs.append(_SavedRun(agent.label, seed, plan, checkpoint_path(out, agent, seed, plan)))
            except InputError as error:
                absent.setdefault(agent.label, str(error))
    if not runs:
        raise InputError(f"Nothing to evaluate. {' '.join(absent.values())}")
    for reason in absent.values():
        warn(reason)
    return runs


def _play(env: Environment, run: _SavedRun, episodes: int, n_exec: int, values: Path | None) -> _Episodes:
    seed = _FRESH + run.seed
    with (
        env.tolerance(),
        borrowed_globals(seed),
        one_thread(),
        closing(env.open(seed, n_exec, run.blueprint.task_in(env))) as world,
    ):
        agent = trained_agent(env, run.blueprint, run.checkpoint, run.seed, np.random.default_rng(seed))
        played = play_in_memory(env, agent, world, episodes, values)
        return _Episodes(played.rows[:, UTILITY], played.adjusted, world.cautions)


def _judged(
    label: str, by_seed: dict[int, _Episodes], episodes: int, criterion: Criterion, levels: Levels, is_adjusted: bool
) -> EvaluatedAgent:
    utilities = np.array([each.utilities for each in by_seed.values()])
    adjusted = np.array([each.adjusted for each in by_seed.values()]) if is_adjusted else None
    means = [float(np.mean(each.utilities)) for each in by_seed.values()]
    of_criterion = criterion_keys(criterion, utilities, episodes)
    return {
        "label": label,
        "mean_utility": float(np.mean(means)) if means else None,
        "interval": inference.interval(means, utilities if means else None, counted=episodes),
        "per_seed": means,
        "seeds": list(by_seed),
        **of_criterion,
        **adjusted_keys(adjusted, episodes, levels),
        "score": score(of_criterion["criterion_value"], levels.optimum, levels.random),
    }
