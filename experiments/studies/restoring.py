"""Builds a stored study's environment and agents again, and refuses any that has changed since."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.attachments import loaders_of, pass_again
from ...agents.interface import Agent
from ...agents.registry import NAME_OF_CLASS, Blueprint, blueprint, find_class, inherited_options, options_of
from ...core.errors import InputError, warn
from ...core.identity.fingerprints import matches
from ...core.specs import parse_spec
from ...core.usercode import blamed
from ...core.waiting import Effort
from ...envs import Environment
from ...envs.dynamics.world import Cautions
from ...envs.utility.criterion import parse_criterion
from ...envs.utility.utility import UtilityLike
from ...trainers import checkpoint
from ...trainers.aiming import own_task
from ...trainers.migrations import as_begun, cautions_of_earlier_work, make_for
from ...trainers.saving import Snapshot, loaded_agent, saves_state
from ...trainers.status import read_status
from .folder import run_folder
from .record import AgentRecord, StudyRecord


def stored_environment(record: StudyRecord, env: Any, utility: UtilityLike | None) -> Environment:
    """`env` and `utility` are what the user passed again, or None."""
    if isinstance(env, Environment) and utility is None:
        utility = env.task.utility
    if env is None and record.environment_reference is None:
        raise pass_again(f"environment '{record.environment}'", "env")
    if utility is None and record.utility_reference is None:
        raise pass_again(f"utility '{record.utility}'", "utility")
    settings = record.settings
    found = make_for(
        settings.begun_earlier,
        record.environment_reference if env is None else env,
        record.utility_reference if utility is None else utility,
        settings.horizon,
        settings.discount,
        settings.bins,
    )
    _require_unchanged(f"utility '{record.utility}'", settings.utility_fingerprint, found.task.utility.fingerprint)
    if env is None or record.fingerprint_fits_objects or found.source.is_compiled:
        kind = "table" if found.task.state_names else "environment"
        _require_unchanged(f"{kind} {record.environment}", settings.environment_fingerprint, found.fingerprint)
    elif not matches(settings.environment_fingerprint, found.fingerprint):
        warn(f"The environment that was passed is not defined as {record.environment} was. Has it changed?")
    return found.for_study(
        criterion=parse_criterion(settings.criterion), threshold=settings.threshold, steps=record.steps
    )


def later_cautions(record: StudyRecord) -> Cautions:
    """What today's checks say of a study that was stored before them. Nothing, if its problem cannot be made again."""
    if not record.cautions_are_outdated:
        return {}
    try:
        with warnings.catch_warnings(action="ignore"):
            env = stored_environment(record, None, None)
            cautions = env.checked(
                record.settings.n_exec > 0, Effort.before(record.budget.rough_episodes * record.seeds)
            )
            return cautions | cautions_of_earlier_work(env)
    except Exception:  # a report needs only the episodes
        return {}


def stored_blueprint(agent: AgentRecord, env: Environment, classes: list[Any]) -> Blueprint:
    """`classes` are what the user passed again: classes, and (class, options) pairs."""
    passed = {_name_of(each): each for each in classes}
    source = NAME_OF_CLASS[agent.class_name] if agent.fingerprint is None else passed.get(agent.class_name)
    source = source or agent.reference
    if source is None:
        raise pass_again(f"agent class {agent.class_name}", "classes")
    if not isinstance(source, tuple):
        cls = find_class(source) if isinstance(source, str) else source
        source = cls, _stored_options(agent, cls, passed)
    with env.tolerance():
        found = blueprint(source, env)
    _require_unchanged(f"agent {agent.label}", agent.fingerprint, found.fingerprint)
    for name, loader in loaders_of(found.cls, options_of(found.cls)).items():
        if name in agent.attachments:
            now = found.attachments[name].fingerprint if name in found.attachments else None
            _require_unchanged(f"{loader.noun} of {agent.label}", agent.attachments[name].fingerprint, now)
    # A problem's defaults may hold for a utility only under its usual name, and this one may go by another.
    inherited = {name: agent.options.get(name) for name in inherited_options(found.cls)}
    found = found.with_defaults({name: value for name, value in inherited.items() if isinstance(value, int | float)})
    return as_begun(found, agent.options)


def checkpoint_path(out: Path, agent: AgentRecord, seed: int, plan: Blueprint) -> Path:
    path = run_folder(out, agent.folder, seed) / checkpoint.NAME
    if not saves_state(plan.cls):
        raise InputError(f"{agent.label} was not saved: it has no state_dict() and load_state_dict().")
    if not path.exists():
        raise InputError(f"{agent.label}, seed {seed}, was not saved. Run the study again with --save always.")
    return path


def trained_agent(env: Environment, plan: Blueprint, path: Path, seed: int, rng: np.random.Generator) -> Agent:
    """From the checkpoint at `path`, of the run with that seed. It is ready for use, and draws as `rng` would."""
    try:
        snapshot = Snapshot.load(path)
    except checkpoint.DamagedCheckpoint as error:
        raise InputError(f"{error} Delete it and run the study again, which trains that agent anew.") from None
    with blamed(f"Loading {path}"), env.tolerance():
        agent = loaded_agent(plan, own_task(plan, env), seed, snapshot.agent_state)
    agent.rng.bit_generator.state = rng.bit_generator.state
    return agent


def cautions_of_run(folder: Path) -> Cautions:
    """What the run found out about its agent, such as that it does not load whole."""
    ending = read_status(folder).ending
    return ending.progress.cautions if ending else {}


def _stored_options(agent: AgentRecord, cls: Any, passed: dict[str, Any]) -> dict[str, Any]:
    """A built-in agent gets every option as it was then, whatever its defaults are now."""
    is_built_in = agent.fingerprint is None
    options = dict(agent.options if is_built_in else parse_spec(agent.spec).options)
    loaders = loaders_of(cls, options_of(cls)) if isinstance(cls, type) else {}  # `blueprint` refuses what is no class
    for name in loaders.keys() & agent.attachments.keys():
        options[name] = loaders[name].find_again(agent.options[name], agent.attachments[name].reference, passed)
    if is_built_in and options.get("device", "cpu") != "cpu":
        options["device"] = _usable_device(options["device"])
    return options


def _require_unchanged(what: str, stored: str | None, given: str | None) -> None:
    if not matches(stored, given):
        raise InputError(f"The {what} has changed since this study. Restore it, or train again with another --out.")


def _name_of(given: Any) -> str:
    return getattr(given[0] if isinstance(given, tuple) else given, "__name__", "")


def _usable_device(name: str) -> str:
    from ...agents.neural.parts.modules import checked_device  # which imports torch

    try:
        return str(checked_device(name))
    except InputError:
        warn(f"The device '{name}' is not available here, so the agent is loaded on the CPU.")
        return "cpu:0"  # plain "cpu" would take the compiled perceptron, whose weights lie differently
