"""Going on with a stored study. More seeds, more agents or a larger budget extend it; any other change is refused."""

from dataclasses import replace
from pathlib import Path

from ...core.errors import InputError
from ...core.identity.fingerprints import matches
from ...trainers import records
from ...trainers.migrations import MISREAD, TOLERATED, as_begun
from ...trainers.storage import differences
from .folder import run_folder
from .levels import check_given_optimum
from .record import Levels, StudyRecord
from .study import Study


def extension_of(stored: StudyRecord, study: Study, out: Path) -> Study:
    """The study with the stored threshold, and each stored agent as it was begun, for new seeds too."""
    env = study.env
    if stored.settings.begun_earlier and not env.begun_earlier:
        env = replace(env, objections=[])
    if env.criterion.is_risk and stored.settings.criterion == str(env.criterion) and stored.unaided == study.unaided:
        env = replace(env, threshold=stored.settings.threshold)
    options = {agent.label: agent.options for agent in stored.agents}
    agents = [
        replace(agent, blueprint=as_begun(agent.blueprint, options[agent.label])) if agent.label in options else agent
        for agent in study.agents
    ]
    lasting = {kind: text for kind, text in stored.cautions.items() if kind in (MISREAD, TOLERATED)}
    # What was said of an agent with today's defaults may not hold for it as it was begun. Its runs say what does.
    restored = tuple(f" of {new.blueprint.label}" for new, old in zip(study.agents, agents) if new != old)
    cautions = {kind: text for kind, text in study.cautions.items() if not kind.endswith(restored)}
    study = replace(study, env=env, agents=agents, cautions=lasting | cautions)
    if study.given_optimum is None and stored.given_optimum is not None:
        doubt = check_given_optimum(stored.given_optimum, stored.levels or Levels())
        study = replace(study, given_optimum=stored.given_optimum, cautions=study.cautions | doubt)
    given = study.record()
    if changed := _changed_settings(stored, given) + _changed_agents(stored, given, out):
        raise InputError(
            f"{out} holds a different study: {'; '.join(changed)}. Nothing was changed. "
            "Only more seeds, agents, episodes, steps or seconds extend a study; for anything else give another "
            "--out. To run one changed agent anew and keep the others, delete its folder there."
        )
    return study


def _changed_settings(stored: StudyRecord, given: StudyRecord) -> list[str]:
    old, new = stored.settings.as_json(), given.settings.as_json()
    for name in ("environment", "utility"):
        old_name, new_name = getattr(stored, name), getattr(given, name)
        if old_name != new_name and not matches(old[f"{name}_fingerprint"], new[f"{name}_fingerprint"]):
            del old[f"{name}_fingerprint"]  # the two names tell the user more
            old[name], new[name] = old_name, new_name
    changed = differences(old, new) + given.budget.cuts_from(stored.budget)
    if stored.unaided != given.unaided and old["threshold"] != new["threshold"]:
        changed.append(f"it was run {'with' if stored.unaided else 'without'} --unaided")
    if given.seeds < stored.seeds:
        changed.append(f"seeds was {stored.seeds} and is now only {given.seeds}")
    return changed


def _changed_agents(stored: StudyRecord, given: StudyRecord, out: Path) -> list[str]:
    agents = {agent.label: agent for agent in given.agents}
    changed: list[str] = []
    for old in stored.agents:
        if not any(records.episodes_written(run_folder(out, old.folder, seed)) for seed in range(stored.seeds)):
            continue  # nothing of it was kept, so it may be mended or dropped
        if old.label in agents:
            if old.aim != agents[old.label].aim and not changed and stored.settings == given.settings:
                changed.append(f"for {old.label}, the aim was {old.aim} and is now {agents[old.label].aim}")
            changed += [
                f"for {old.label}, {text}" for text in differences(old.identity(), agents[old.label].identity())
            ]
        else:
            changed.append(f"the agent {old.label} is missing")
    return changed
