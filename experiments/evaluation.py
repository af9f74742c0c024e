"""Using what a study trained: `load_agent` gives one agent back, and `evaluate` plays fresh episodes with them all."""

import os
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.interface import Agent
from ..agents.registry import NAME_OF_CLASS, Blueprint, blueprint, find_class
from ..core.errors import InputError, require_count, unknown, warn
from ..core.identity.fingerprints import matches
from ..core.seeding import borrowed_globals, one_thread
from ..core.specs import parse_spec
from ..core.usercode import blamed
from ..core.waiting import Effort
from ..envs import Environment, make
from ..envs.dynamics.world import Cautions
from ..envs.solver.values import load_values
from ..envs.utility.criterion import MEAN, parse_criterion
from ..envs.utility.utility import UtilityLike
from ..trainers import checkpoint
from ..trainers.adjusted import VALUES
from ..trainers.records import UTILITY
from ..trainers.run import play_unlogged, saves_state
from .execution.jobs import open_runner
from .reports import inference
from .reports.risk import thin_tail
from .reports.summary import above_the_optimum, adjusted_keys, criterion_keys, level_keys, score
from .studies.folder import RECORD, read_record, run_folder
from .studies.format_1 import earlier_cautions
from .studies.levels import Yardstick
from .studies.study import listed

_FRESH = 10**9  # added to a run's seed: luck that no study or tuning has met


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
    entries = {entry["label"]: entry for entry in record["agents"]}
    if label is None and len(entries) > 1:
        raise InputError(f"{out} has several agents. Name one: {', '.join(entries)}.")
    if label is not None and label not in entries:
        raise unknown("agent of this study:", label, entries)
    entry, environment = entries[label or next(iter(entries))], _environment(record, env, utility)
    plan = _blueprint(entry, environment, listed(classes))
    return _restore(environment, plan, _checkpoint(Path(out), entry, seed, plan), seed)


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
    n_exec = record["n_exec"] if n_exec is None else require_count("--n-exec", n_exec, least=0)
    environment = _environment(record, env, utility)
    levels = record.get("levels") or {}
    if record.get("format") == 1 and levels.get("optimum") is not None:  # that release could be wrong about it
        levels = Yardstick(environment, MEAN, episodes).levels
    of_training = (record.get("cautions") or {}) | earlier_cautions(environment, record, Path(out), levels)
    measure, notes = environment.criterion if criterion is None else parse_criterion(criterion), record.get("notes", [])
    if measure.without_threshold() != environment.criterion.without_threshold():
        levels = Yardstick(replace(environment, threshold=None), measure, episodes * record["seeds"]).levels
        notes = [*notes, f"The agents were trained for {environment.criterion}, and are judged by {measure}."]
    cautions = of_training | environment.source.verify(
        environment.task, n_exec > 0, Effort.before(episodes * record["seeds"])
    )
    values = None if measure.is_risk else load_values(Path(out) / VALUES)
    guide = Path(out).absolute() / VALUES if values else None
    runs, work = [], []
    absent: dict[str, str] = {}
    for entry in record["agents"]:
        plan = _blueprint(entry, environment, listed(classes))
        for seed in range(record["seeds"]):
            try:
                path = _checkpoint(Path(out).absolute(), entry, seed, plan)
            except InputError as error:
                absent.setdefault(entry["label"], str(error))
                continue
            runs.append((entry["label"], seed))
            work.append(partial(_play, environment, plan, path, seed, episodes, n_exec, guide))
    if not runs:
        raise InputError(f"Nothing to evaluate. {' '.join(absent.values())}")
    for reason in absent.values():
        warn(reason)
    with open_runner(jobs) as runner:
        outcomes = runner.gather(work)
    agents = []
    utilities: dict[str, np.ndarray] = {}
    for outcome in outcomes:
        cautions = cautions if outcome.error else outcome.value[1] | cautions
    is_adjusted = values is not None and all(o.error or o.value[2] is not None for o in outcomes)
    for label in (entry["label"] for entry in record["agents"]):
        played = {seed: o.value[0] for (own, seed), o in zip(runs, outcomes) if own == label and not o.error}
        means = {seed: float(np.mean(own)) for seed, own in played.items()}
        utilities |= {label: np.array(list(played.values()))} if played else {}
        mean = float(np.mean(list(means.values()))) if means else None
        judged = criterion_keys(measure, utilities.get(label, np.zeros(0)), episodes)
        luckless = [o.value[2] for (own, _), o in zip(runs, outcomes) if own == label and not o.error]
        judged |= adjusted_keys(np.array(luckless) if is_adjusted else None, episodes, levels)
        agents.append(
            {
                "label": label,
                "mean_utility": mean,
                "interval": inference.interval(list(means.values()), utilities.get(label), counted=episodes),
                "per_seed": list(means.values()),
                "seeds": list(means),
                **judged,
                "score": score(judged["criterion_value"], levels.get("optimum"), levels.get("random")),
            }
        )
    return {
        **{name: record[name] for name in ("format", "environment", "utility")},
        "episodes": episodes,
        "n_exec": n_exec,
        "criterion": str(measure),
        "ranked_by": "adjusted" if is_adjusted else "raw",
        "values": values.kind if values and is_adjusted else None,
        **level_keys(levels),
        "agents": agents,
        "notes": notes,
        "cautions": [*cautions.values(), *thin_tail(measure, episodes), *above_the_optimum(utilities, levels, measure)],
        "failures": [
            {"label": label, "seed": seed, "cause": o.error} for (label, seed), o in zip(runs, outcomes) if o.error
        ],
    }


def _play(
    env: Environment, plan: Blueprint, path: Path, seed: int, episodes: int, n_exec: int, values: Path | None
) -> tuple[np.ndarray, Cautions, np.ndarray | None]:
    with (
        borrowed_globals(_FRESH + seed),
        one_thread(),
        closing(env.open(_FRESH + seed, n_exec, plan.task_in(env))) as world,
    ):
        agent = _restore(env, plan, path, seed)
        rows, adjusted = play_unlogged(env, agent, world, episodes, values)
        return rows[:, UTILITY], world.cautions, adjusted


def _record(out: Path) -> dict[str, Any]:
    record = read_record(out)
    if record is None:
        raise InputError(f"{out} holds no readable {RECORD}. Give the --out folder of a study.")
    return record


def _environment(record: dict[str, Any], env: Any, utility: UtilityLike | None) -> Environment:
    if isinstance(env, Environment) and utility is None:
        utility = env.task.utility
    given = {"environment": env, "utility": utility}
    for name, value in given.items():
        given[name] = record.get(f"{name}_reference") if value is None else value
        if given[name] is None:
            raise _pass_again(f"{name} '{record[name]}'", "env" if name == "environment" else name)
    environment = make(
        given["environment"], given["utility"], record["horizon"], record["discount"], record.get("bins")
    )
    _require_unchanged(
        f"utility '{record['utility']}'", record.get("utility_fingerprint"), environment.task.utility.fingerprint
    )
    stored, kind = record.get("environment_fingerprint"), "table" if environment.task.state_names else "environment"
    if env is None or record.get("format") != 1 or environment.source.is_compiled:
        _require_unchanged(f"{kind} {record['environment']}", stored, environment.fingerprint)
    elif not matches(stored, environment.fingerprint):  # format 1 took a class and its instance for different things
        warn(f"The environment that was passed is not defined as {record['environment']} was. Has it changed?")
    return replace(environment, criterion=parse_criterion(record.get("criterion")), threshold=record.get("threshold"))


def _require_unchanged(what: str, stored: str | None, given: str | None) -> None:
    if not matches(stored, given):
        raise InputError(f"The {what} has changed since this study. Restore it, or train again with another --out.")


def _blueprint(entry: dict[str, Any], env: Environment, classes: list[Any]) -> Blueprint:
    """A built-in agent gets every option as it was then, whatever its defaults are now."""
    is_built_in, named = entry["agent_fingerprint"] is None, {_name_of(each): each for each in classes}
    options = dict(entry["options"] if is_built_in else parse_spec(entry["spec"]).options)
    if entry.get("network_fingerprint"):
        options["network"] = named.get(entry["options"]["network"]) or entry["network_reference"]
        if options["network"] is None:
            raise _pass_again(f"network {entry['options']['network']}", "classes")
    if entry.get("file_fingerprint") and Path(entry["file_reference"]).exists():
        options["file"] = entry["file_reference"]
    if is_built_in and options.get("device", "cpu") != "cpu":
        options["device"] = _usable_device(options["device"])
    given = NAME_OF_CLASS[entry["class"]] if is_built_in else named.get(entry["class"], entry["reference"])
    if given is None:
        raise _pass_again(f"agent class {entry['class']}", "classes")
    found = blueprint(
        given if isinstance(given, tuple) else (find_class(given) if isinstance(given, str) else given, options), env
    )
    _require_unchanged(f"agent {entry['label']}", entry["agent_fingerprint"], found.fingerprint)
    if entry.get("network_fingerprint"):
        _require_unchanged(f"network of {entry['label']}", entry["network_fingerprint"], found.network_fingerprint)
    _require_unchanged(f"table of {entry['label']}", entry.get("file_fingerprint"), found.file_fingerprint)
    return found.continuing(entry["options"])


def _usable_device(name: str) -> str:
    from ..agents.neural.networks.modules import checked_device  # which imports torch

    try:
        return str(checked_device(name))
    except InputError:
        warn(f"The device '{name}' is not available here, so the agent is loaded on the CPU.")
        return "cpu:0"  # plain "cpu" would take the compiled perceptron, whose weights lie differently


def _name_of(given: Any) -> str | None:
    return getattr(given[0] if isinstance(given, tuple) else given, "__name__", None)


def _pass_again(what: str, keyword: str) -> InputError:
    return InputError(
        f"The {what} was a Python object, and study folders hold no code. "
        f"Pass it again from Python, as {keyword}=... to esrlab.experiments.evaluate or load_agent."
    )


def _checkpoint(out: Path, entry: dict[str, Any], seed: int, plan: Blueprint) -> Path:
    path = run_folder(out, entry["folder"], seed) / checkpoint.NAME
    if not saves_state(plan.cls):
        raise InputError(f"{entry['label']} was not saved: it has no state_dict() and load_state_dict().")
    if not path.exists():
        raise InputError(f"{entry['label']}, seed {seed}, was not saved. Run the study again with --save always.")
    return path


def _restore(env: Environment, plan: Blueprint, path: Path, seed: int) -> Agent:
    try:
        state = checkpoint.load(path)
    except checkpoint.DamagedCheckpoint as error:
        raise InputError(f"{error} Delete it and run the study again, which trains that agent anew.") from None
    with blamed(f"Loading {path}"):
        agent = plan.build(plan.task_in(env), np.random.default_rng(_FRESH + seed))
        agent.load_state_dict(state["agent"])
    agent.training = False
    return agent
