"""`tune`: search each agent's declared ranges with Optuna, giving every agent the same number of trials."""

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
from ..envs import make
from ..envs.utility.utility import UtilityLike
from ..trainers.adjusted import VALUES
from ..trainers.records import final_count
from ..trainers.run import Run, environment_settings
from ..trainers.storage import FORMAT, differences, exclusive, plain, read_json, write_json
from .execution.jobs import open_runner
from .execution.runner import Runner
from .reports.risk import thin_tail
from .reports.terminal import errors
from .studies.folder import command, fresh_folder, require_own_or_empty
from .studies.results import last_fifth
from .studies.study import Entrant, Study, design, listed

NAME = "tuning.json"
FIRST_SEED = 1_000_000  # above any comparison's
Trial = dict[str, Any]


def tune(
    env: Any,
    agent: AgentLike | Iterable[AgentLike] | None = None,
    *,
    trials: int = 20,
    utility: UtilityLike | None = None,
    horizon: int | None = None,
    discount: float = 1.0,
    episodes: int = 1000,
    n_exec: int | None = None,
    seeds: int = 5,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: Any = None,
    bins: int | None = None,
    criterion: str = "mean",
) -> dict[str, Any]:
    """Tune agents for the final episodes' criterion. A spec's options stay fixed. The same `out` resumes."""
    optuna, trials = import_extra("optuna", "tune"), require_count("--trials", trials)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with open_runner(jobs, cluster) as runner:
        study = design(make(env, utility, horizon, discount, bins), listed(agent), episodes, n_exec, seeds, criterion)
        spaces = {entrant.label: _space(optuna, entrant) for entrant in study.entrants}
        if not any(spaces.values()):
            raise InputError("No agent has a range left to search. Declare one: option(2, tune=(1, 8)).")
        folder = fresh_folder(study.env.name, "tune-") if out is None else Path(out)
        require_own_or_empty(folder, NAME)
        with exclusive(folder):
            log = _open_log(folder, study, trials)
            if log["format"] == 1:  # its trials must all be of one algorithm
                study = study.continuing({"agents": [{"label": label, "options": {}} for label in log["trials"]]})
            runner.require_access(folder)
            stored = log if any(log["trials"].values()) else None
            write_json(folder / NAME, log)  # marks the folder as ours
            log["values"] = study.yardstick.keep_values(folder / VALUES, stored)
            log["ranked_by"] = "adjusted" if log["values"] else "raw"
            study = replace(study, values=folder.absolute() / VALUES if log["values"] else None)
            for number in range(trials):
                for entrant in study.entrants:
                    history = log["trials"].setdefault(entrant.label, [])
                    if len(history) == number and (number == 0 or spaces[entrant.label]):
                        choice = _ask(optuna, spaces[entrant.label], history) if number else {}
                        history.append(_try(study, entrant, choice, runner))
                        write_json(folder / NAME, log)
                        result = history[-1]["error"] or figure(history[-1]["utility"])
                        errors.print(
                            f"Trial {number + 1} of {trials}: {_spec(entrant.label, entrant, choice)}: {result}"
                        )
            log |= _conclude(study, log["trials"], folder)
            write_json(folder / NAME, log)
    return log


def _ranges(entrant: Entrant) -> dict[str, Option]:
    fixed = entrant.blueprint.spec.options
    return {
        name: o for name, o in options_of(entrant.blueprint.cls).items() if o.tune is not None and name not in fixed
    }


def _space(optuna: Any, entrant: Entrant) -> dict[str, Any]:
    kinds, space = optuna.distributions, {}
    for name, option in _ranges(entrant).items():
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
                f"The range of {entrant.label}'s option '{name}' must be (low, high) or a list: {error}"
            ) from None
    if not space:
        warn(f"{entrant.label} has no range to search, so it keeps its settings.")
    return space


def _open_log(folder: Path, study: Study, trials: int) -> dict[str, Any]:
    settings = environment_settings(study.env, study.n_exec) | {"episodes": study.episodes, "seeds": study.seeds}
    settings |= {f"agent {e.label}_fingerprint": [e.blueprint.fingerprint, repr(_ranges(e))] for e in study.entrants}
    settings |= {f"network of {e.label}_fingerprint": e.blueprint.network_fingerprint for e in study.entrants}
    log = read_json(folder / NAME)
    if log is None and (folder / NAME).exists():
        raise InputError(f"{folder / NAME} is damaged. Give another --out.")
    log = log or {"format": FORMAT, "settings": {}, "trials": {}}
    changed = differences({"criterion": None} | log["settings"] if log["settings"] else {}, plain(settings))
    if (most := max(map(len, log["trials"].values()), default=0)) > trials:
        changed.append(f"it has {most} trials, more than {trials}")
    if changed:
        raise InputError(f"{folder} holds a different tuning: {'; '.join(changed)}. Give another --out.")
    return log | {"settings": log["settings"] | plain(settings)}


def _ask(optuna: Any, space: dict[str, Any], history: list[Trial]) -> dict[str, Any]:
    """The next choice depends on the history alone, so a resumed search is the same as an undisturbed one."""
    search = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=len(history)))
    for trial in history:
        if trial["choice"] and trial["error"] is None:
            search.add_trial(
                optuna.trial.create_trial(params=trial["choice"], distributions=space, value=trial["utility"])
            )
    return search.ask(space).params


def _options(entrant: Entrant, choice: dict[str, Any]) -> dict[str, Any]:
    """Three digits, so that the spec that is printed is the one that was tried."""
    ranges, options = _ranges(entrant), {}
    for name, value in choice.items():
        listed_values = ranges[name].tune
        if isinstance(listed_values, list):
            options[name] = listed_values[value]
        else:
            options[name] = float(f"{value:.3g}") if isinstance(value, float) else value
    return options


def _spec(name: str, entrant: Entrant, choice: dict[str, Any]) -> str:
    return str(Spec(parse_spec(name).name, entrant.blueprint.spec.options | _options(entrant, choice)))


def _try(study: Study, entrant: Entrant, choice: dict[str, Any], runner: Runner) -> Trial:
    plan = replace(entrant.blueprint, options=entrant.blueprint.options | _options(entrant, choice))
    runs = [study.run(replace(entrant, blueprint=plan), FIRST_SEED + k, None) for k in range(study.seeds)]
    outcomes = runner.gather([partial(_final, run) for run in runs])
    error = next((outcome.error for outcome in outcomes if outcome.error), None)
    return {"choice": choice, "utility": None if error else float(np.mean([o.value for o in outcomes])), "error": error}


def _final(run: Run) -> float:
    result, criterion = run.execute(), run.env.criterion
    final = last_fifth(result.utilities if result.adjusted is None else result.adjusted)
    return criterion.of(final)


def _conclude(study: Study, histories: dict[str, list[Trial]], folder: Path) -> dict[str, Any]:
    record, agents, failures = study.record(), [], []
    for entrant, entry in zip(study.entrants, record["agents"]):
        history = histories[entrant.label]
        best = max(history, key=lambda trial: -np.inf if trial["error"] else trial["utility"])
        entry["spec"] = _spec(entry["spec"], entrant, best["choice"])
        found = {"trials": len(history), "default_utility": history[0]["utility"], "best_utility": best["utility"]}
        options = plain(entrant.blueprint.stored_options | _options(entrant, best["choice"]))
        agents.append({"label": entrant.label, "spec": entry["spec"], "options": options} | found)
        failures += [{"label": entrant.label, "seed": FIRST_SEED, "cause": best["error"]}] if best["error"] else []
    return {
        "agents": agents,
        "command": command(record),
        "failures": failures,
        "criterion": str(study.env.criterion),
        "cautions": [*study.cautions.values(), *thin_tail(study.env.criterion, final_count(study.episodes))],
        "out": str(folder),
    }
