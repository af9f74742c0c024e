"""Using what a study trained: `load_agent` gives one agent back, and `evaluate` plays fresh episodes with them all."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.interface import Agent
from ..agents.registry import Blueprint
from ..core.errors import InputError, require_count, unknown, warn
from ..core.seeding import borrowed_globals
from ..core.usercode import blamed
from ..core.waiting import Effort
from ..envs import Environment
from ..envs.solver.values import load_values
from ..envs.utility.criterion import MEAN, Criterion, parse_criterion
from ..envs.utility.utility import UtilityLike
from ..trainers import load_check
from ..trainers.adjusted import VALUES
from ..trainers.aiming import NO_METHOD, aim_agent, can_be_aimed, parse_aim
from ..trainers.migrations import cautions_of_earlier_work
from .evaluation_files import EvaluationFiles
from .execution.jobs import open_runner
from .execution.replaying import FRESH, Episodes, SavedRun, aimed_runs, cautions_of_new_agents, replay, saved_runs
from .reports import inference
from .reports.cautions import above_the_optimum
from .reports.risk import thin_tail
from .reports.schema import EvaluatedAgent, Evaluation, ReplayedAgent
from .reports.scores import level_keys, score
from .reports.training import adjusted_keys, criterion_keys
from .studies.folder import RECORD
from .studies.levels import Oracle
from .studies.loading import read_record
from .studies.migrations import earlier_cautions
from .studies.record import Failure, Levels, StudyRecord
from .studies.restoring import cautions_of_run, checkpoint_path, stored_blueprint, stored_environment, trained_agent
from .studies.study import listed


def load_agent(
    out: str | os.PathLike[str],
    label: str | None = None,
    seed: int = 0,
    *,
    env: Any = None,
    utility: UtilityLike | None = None,
    classes: Any = None,
    aim: str | None = None,
) -> Agent:
    """The agent that a study's run saved, ready to `act`. `label` may be left out if the study has one agent.

    `env`, `utility` and `classes` (of agents and networks) are needed only if the study was given Python objects
    that no spec can name, or if their files have moved.

    `aim`, such as "cvar(0.5)", aims the agent at that criterion with no training, and becomes its `task.criterion`.
    An agent that cannot be aimed at it is refused.
    """
    _, environment, run = saved_run(Path(out), label, seed, env, utility, classes, aim)
    assert run.checkpoint is not None
    loaded = trained_agent(environment, run.blueprint, run.checkpoint, seed, np.random.default_rng(FRESH + seed))
    if run.aim:
        with blamed(f"Aiming {run.label}"), environment.tolerance(), borrowed_globals(FRESH + seed):
            aim_agent(loaded, environment, run.aim)
    for caution in cautions_of_loading(environment, run):
        warn(caution)
    return loaded


def saved_run(
    out: Path,
    label: str | None,
    seed: int,
    env: Any,
    utility: UtilityLike | None,
    classes: Any,
    aim: str | None,
    require: Callable[[str, Blueprint], None] | None = None,
) -> tuple[StudyRecord, Environment, SavedRun]:
    """The run that `load_agent`'s arguments name. `require` may refuse its agent, before the checkpoint is sought."""
    record, aimed_at = _record(out), parse_aim(aim)
    agents = {agent.label: agent for agent in record.agents}
    if label is None and len(agents) > 1:
        raise InputError(f"{out} has several agents. Name one: {', '.join(agents)}.")
    if label is not None and label not in agents:
        raise unknown("agent of this study:", label, agents)
    agent, environment = agents[label or next(iter(agents))], stored_environment(record, env, utility)
    plan = stored_blueprint(agent, environment, listed(classes))
    if require:
        require(agent.label, plan)
    if aimed_at and not can_be_aimed(plan.cls):
        raise InputError(f"{agent.label} cannot be aimed at {aimed_at}. {NO_METHOD} Leave out `aim`.")
    return record, environment, SavedRun(agent.label, seed, plan, checkpoint_path(out, agent, seed, plan), aimed_at)


def cautions_of_loading(env: Environment, run: SavedRun) -> list[str]:
    of_run = cautions_of_run(run.checkpoint.parent) if run.checkpoint else {}
    of_loading = {kind: text for kind, text in of_run.items() if kind.startswith(load_check.KIND)}
    return list((cautions_of_earlier_work(env) | of_loading).values())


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
    aim: str | None = None,
    save_to: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Play fresh episodes with every saved agent. `env`, `utility` and `classes` are `load_agent`'s.
    Learners do not learn. Planners go on searching, in memory, unless `n_exec` is 0.

    Another `criterion` than the study's changes how the episodes are judged, and not what the agents aim at.
    `aim` changes that, for the agents that can be aimed, and is the default `criterion`. The others play as trained.
    Nothing is written, unless `save_to` names a folder for the result and the episodes.
    """
    record, episodes = _record(Path(out)), require_count("--episodes", episodes)
    n_exec = record.settings.n_exec if n_exec is None else require_count("--n-exec", n_exec, least=0)
    files = None if save_to is None else EvaluationFiles(Path(save_to), record)
    aimed_at, judged_by = parse_aim(aim), None if criterion is None else parse_criterion(criterion)
    environment = stored_environment(record, env, utility)
    runs = saved_runs(Path(out).absolute(), record, environment, listed(classes))
    runs, refusals = aimed_runs(environment, runs, aimed_at) if aimed_at else (runs, {})
    aims = {run.label: str(run.aim) for run in runs if run.aim}
    levels = record.scored_levels
    if record.levels_are_outdated and levels.optimum is not None and not levels.is_given:
        levels = _levels(environment, MEAN, episodes)
    cautions = record.cautions | earlier_cautions(environment, record, Path(out), levels)
    measure, notes = judged_by or aimed_at or environment.criterion, record.notes
    if measure.without_threshold() != environment.criterion.without_threshold():
        levels = _levels(replace(environment, threshold=None), measure, episodes * record.seeds)
        notes = [*notes, f"The agents were trained for {environment.criterion}, and are judged by {measure}."]
    else:
        levels = replace(record, levels=levels).scored_levels
    if aimed_at:
        notes = [*notes, f"Aimed at {aimed_at}, with no more training: {', '.join(aims)}."]
        notes += [f"{label} was not aimed, and played as it was trained. {why}" for label, why in refusals.items()]
    cautions |= environment.checked(n_exec > 0, Effort.before(episodes * record.seeds))
    notes = list(dict.fromkeys([*notes, *environment.source.notes]))  # which tell of checks that were cut short
    values = None if measure.is_risk else load_values(Path(out) / VALUES)
    values_path = Path(out).absolute() / VALUES if values else None

    cautions |= cautions_of_earlier_work(environment)
    for run in runs:
        if run.checkpoint:
            cautions = cautions_of_run(run.checkpoint.parent) | cautions
    if files:
        files.make_folder()
    with open_runner(jobs) as runner:
        outcomes = runner.gather([partial(replay, environment, run, episodes, n_exec, values_path) for run in runs])
    played: dict[str, dict[int, Episodes]] = {agent.label: {} for agent in record.agents}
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
        aim=str(aimed_at) if aimed_at else None,
        ranked_by="adjusted" if is_adjusted else "raw",
        values=values.kind if values and is_adjusted else None,
        **level_keys(levels),
        agents=[
            ReplayedAgent(**_judged(label, own, episodes, measure, levels, is_adjusted), aimed_at=aims.get(label))
            for label, own in played.items()
        ],
        notes=notes,
        cautions=[
            *cautions.values(),
            *cautions_of_new_agents(runs),
            *thin_tail(measure, episodes),
            *above_the_optimum(utilities, levels, measure),
        ],
        failures=failures,
    )
    if files:
        files.write(evaluation, played, environment.task.objectives)
    return dict(evaluation)


def _record(out: Path) -> StudyRecord:
    record = read_record(out)
    if record is None:
        raise InputError(f"{out} holds no readable {RECORD}. Give the --out folder of a study.")
    return record


def _levels(env: Environment, criterion: Criterion, episodes: int) -> Levels:
    with env.tolerance():
        return Oracle(env, criterion, episodes).levels


def _judged(
    label: str, by_seed: dict[int, Episodes], episodes: int, criterion: Criterion, levels: Levels, is_adjusted: bool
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
