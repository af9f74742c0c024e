"""`tune`: search each agent's declared ranges with Optuna, giving every agent the same number of trials."""

import itertools
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.registry import AgentLike, options_of
from ..core.errors import InputError, import_extra, require_count, warn
from ..core.options import Option
from ..core.output.tables import figure
from ..core.specs import Spec, parse_spec
from ..envs.catalogue import NO_DISCOUNT_GIVEN
from ..envs.utility.utility import UtilityLike
from ..trainers.adjusted import VALUES
from ..trainers.budget import NO_EPISODES_GIVEN, Budget
from ..trainers.evaluations import CRITERION, wanted_episodes
from ..trainers.migrations import make_for
from ..trainers.records import final_count
from ..trainers.run import Run
from ..trainers.settings import EnvironmentSettings
from ..trainers.storage import differences, exclusive, plain
from .execution.jobs import open_runner
from .execution.runner import Runner
from .reports.risk import thin_tail
from .reports.terminal import errors
from .studies.folder import fresh_folder, require_own_or_empty, set_aside_unreadable_values, write_state
from .studies.loading import read_tuning_log, tuning_was_begun_earlier
from .studies.migrations import as_tuned
from .studies.record import Failure
from .studies.results import last_fifth
from .studies.study import Study, StudyAgent, design, listed
from .studies.tuning_log import NAME, Conclusion, Trial, TunedAgent, TuningLog

FIRST_SEED = 1_000_000  # above any comparison's


def tune(
    env: Any,
    agent: AgentLike | Iterable[AgentLike] | None = None,
    *,
    trials: int = 20,
    utility: UtilityLike | None = None,
    horizon: int | None = None,
    discount: float = NO_DISCOUNT_GIVEN,
    episodes: int | None = NO_EPISODES_GIVEN,
    n_exec: int | None = None,
    seeds: int = 5,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: Any = None,
    bins: int | None = None,
    criterion: str = "mean",
    steps: int | None = None,
    seconds: float | None = None,
    evaluations: int | None = None,
    eval_episodes: int | None = None,
    unaided: bool = False,
) -> dict[str, Any]:
    """Tune agents for what `compare` would rank by: the last frozen evaluation, or else the final episodes.

    A spec's options stay fixed. The same `out` resumes.
    """
    budget = Budget.checked(episodes, steps, seconds, evaluations, eval_episodes)
    optuna, trials = import_extra("optuna", "tune"), require_count("--trials", trials)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with open_runner(jobs, cluster) as runner:
        problem = make_for(tuning_was_begun_earlier(out), env, utility, horizon, discount, bins)
        study = design(problem, listed(agent), budget, n_exec, seeds, criterion, unaided=unaided)
        spaces = {each.label: _space(optuna, each) for each in study.agents}
        if not any(spaces.values()):
            raise InputError("No agent has a range left to search. Declare one: option(2, tune=(1, 8)).")
        folder = fresh_folder(study.env.name, "tune-") if out is None else Path(out)
        require_own_or_empty(folder, NAME)
        with exclusive(folder), problem.tolerance():
            log = _open_log(folder, study, trials)
            study = _with_stored_options(study, log)
            runner.require_access(folder)
            write_state(folder / NAME, log)  # marks the folder as ours
            set_aside_unreadable_values(folder)
            if any(log["trials"].values()):
                log["values"] = study.oracle.resume_values(folder / VALUES, log.get("values"))
            else:
                log["values"] = study.oracle.write_values(folder / VALUES)
            log["ranked_by"] = "evaluation" if budget.evaluations else "adjusted" if log["values"] else "raw"
            study = replace(study, values=folder.absolute() / VALUES if log["values"] else None)
            for number, tuned in itertools.product(range(trials), study.agents):
                history = log["trials"].setdefault(tuned.label, [])
                if len(history) == number and (number == 0 or spaces[tuned.label]):
                    choice = _ask(optuna, spaces[tuned.label], history) if number else {}
                    history.append(_try(study, tuned, choice, runner))
                    write_state(folder / NAME, log)
                    result = history[-1]["error"] or figure(history[-1]["utility"])
                    errors.print(f"Trial {number + 1} of {trials}: {_shown(tuned, choice)}: {result}")
            conclusion = _conclude(study, log["trials"], folder)
            finished = {**log, **conclusion}
            write_state(folder / NAME, finished)
    return finished


def _ranges(agent: StudyAgent) -> dict[str, Option]:
    fixed = agent.blueprint.spec.options
    return {
        name: o
        for name, o in options_of(agent.blueprint.cls, fixed).items()
        if o.tune is not None and name not in fixed
    }


def _space(optuna: Any, agent: StudyAgent) -> dict[str, Any]:
    kinds, space = optuna.distributions, {}
    for name, option in _ranges(agent).items():
        try:
            if isinstance(option.tune, list):  # by position, since Optuna takes only plain values
                space[name] = kinds.CategoricalDistribution(range(len(option.tune)))
            else:
                whole = option.kind is int or (option.kind is Any and isinstance(option.default, int))
                space[name] = (kinds.IntDistribution if whole else kinds.FloatDistribution)(
                    *option.tune or (), log=option.log
                )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The range of {agent.label}'s option '{name}' must be (low, high) or a list: {error}"
            ) from None
    if not space:
        warn(f"{agent.label} has no range to search, so it keeps its settings.")
    return space


def _open_log(folder: Path, study: Study, trials: int) -> TuningLog:
    log, settings = read_tuning_log(folder / NAME), _settings(study)
    changed = differences(log["settings"], settings)
    if (most := max(map(len, log["trials"].values()), default=0)) > trials:
        changed.append(f"it has {most} trials, more than {trials}")
    if changed:
        raise InputError(f"{folder} holds a different tuning: {'; '.join(changed)}. Give another --out.")
    log["settings"] |= settings
    return log


def _settings(study: Study) -> dict[str, Any]:
    settings = EnvironmentSettings.of(study.env, study.n_exec, study.budget).as_json()
    settings |= study.budget.as_json() | {"seeds": study.seeds}
    for agent in study.agents:
        settings[f"agent {agent.label}_fingerprint"] = [agent.blueprint.fingerprint, repr(_ranges(agent))]
    for agent in study.agents:
        settings[f"network of {agent.label}_fingerprint"] = None  # unless it has one
        for name, attachment in agent.blueprint.attachments.items():
            if isinstance(attachment.value, type):
                settings[f"{name} of {agent.label}_fingerprint"] = attachment.fingerprint
    return settings


def _with_stored_options(study: Study, log: TuningLog) -> Study:
    """Each agent as its trials so far had it. What a subclass takes from the problem is noted in the log."""
    agents = [replace(agent, blueprint=as_tuned(agent.blueprint, agent.label, log)) for agent in study.agents]
    for agent in agents:
        plan = agent.blueprint
        if inherited := {name: plan.options[name] for name in plan.replaced_defaults}:
            log.setdefault("inherited_defaults", {})[agent.label] = inherited
    return replace(study, agents=agents)


def _ask(optuna: Any, space: dict[str, Any], history: list[Trial]) -> dict[str, Any]:
    """The next choice depends on the history alone, so a resumed search is the same as an undisturbed one."""
    search = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=len(history)))
    for trial in history:
        if trial["choice"] and trial["error"] is None:
            search.add_trial(
                optuna.trial.create_trial(params=trial["choice"], distributions=space, value=trial["utility"])
            )
    return search.ask(space).params


def _options(agent: StudyAgent, choice: dict[str, Any]) -> dict[str, Any]:
    """Three digits, so that the spec that is printed is the one that was tried."""
    ranges, options = _ranges(agent), {}
    for name, value in choice.items():
        listed_values = ranges[name].tune
        if isinstance(listed_values, list):
            options[name] = listed_values[value]
        else:
            options[name] = float(f"{value:.3g}") if isinstance(value, float) else value
    return options


def _spec(name: str, agent: StudyAgent, choice: dict[str, Any]) -> str:
    return str(Spec(parse_spec(name).name, agent.blueprint.spec.options | _options(agent, choice)))


def _shown(agent: StudyAgent, choice: dict[str, Any]) -> str:
    if agent.blueprint.given_label:
        return f"{_spec(agent.blueprint.spec.name, agent, choice)} as {agent.label}"
    return _spec(agent.label, agent, choice)


def _try(study: Study, agent: StudyAgent, choice: dict[str, Any], runner: Runner) -> Trial:
    plan = replace(agent.blueprint, options=agent.blueprint.options | _options(agent, choice))
    runs = [study.run(replace(agent, blueprint=plan), FIRST_SEED + k, None) for k in range(study.seeds)]
    outcomes = runner.gather([partial(_final, run) for run in runs])
    error = next((outcome.error for outcome in outcomes if outcome.error), None)
    return {"choice": choice, "utility": None if error else float(np.mean([o.value for o in outcomes])), "error": error}


def _final(run: Run) -> float:
    only_the_last = replace(run.budget, evaluations=min(run.budget.evaluations, 1))
    result, criterion = replace(run, budget=only_the_last).execute(), run.env.criterion
    if result.evaluations is not None:
        return float(result.evaluations[-1, CRITERION])
    final = last_fifth(result.utilities if result.adjusted is None else result.adjusted)
    return criterion.of(final)


def _conclude(study: Study, histories: dict[str, list[Trial]], folder: Path) -> Conclusion:
    record = study.record()
    best_records, agents, failures = [], [], []
    for agent, entry in zip(study.agents, record.agents):
        history = histories[agent.label]
        best = max(history, key=lambda trial: -np.inf if trial["utility"] is None else trial["utility"])
        spec = _spec(entry.spec, agent, best["choice"])
        best_records.append(replace(entry, spec=spec))
        agents.append(
            TunedAgent(
                label=agent.label,
                spec=spec,
                options=plain(agent.blueprint.stored_options | _options(agent, best["choice"])),
                trials=len(history),
                default_utility=history[0]["utility"],
                best_utility=best["utility"],
            )
        )
        if best["error"]:
            failures.append(Failure(label=agent.label, seed=FIRST_SEED, cause=best["error"]))
    return Conclusion(
        agents=agents,
        command=replace(record, agents=best_records).command(),
        failures=failures,
        criterion=str(study.env.criterion),
        cautions=[*study.cautions.values(), *_thin_tail(study)],
        out=str(folder),
    )


def _thin_tail(study: Study) -> list[str]:
    budget, criterion = study.budget, study.env.criterion
    if budget.evaluations:
        return thin_tail(criterion, budget.eval_episodes or wanted_episodes(criterion), "--eval-episodes")
    return thin_tail(criterion, final_count(budget.episodes)) if budget.episodes else []
