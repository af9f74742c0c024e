"""A study's settings: checked before anything runs, stored in `study.json`, and compared when it is resumed."""

import itertools
import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from ...agents.registry import AgentLike, Blueprint, blueprint
from ...core.errors import InputError, require_count, warn
from ...core.identity.fingerprints import matches
from ...core.seeding import borrowed_globals
from ...core.specs import Spec
from ...core.usercode import reference_to
from ...core.waiting import Effort
from ...envs import Environment
from ...envs.dynamics.world import Cautions
from ...envs.utility.criterion import RiskCriterion, parse_criterion
from ...trainers import records
from ...trainers.run import Run, Save, environment_settings
from ...trainers.storage import FORMAT, differences, plain
from .folder import run_folder, safe_name
from .levels import MAX_SEEDS, Yardstick, utilities_of

PAPERS_FOUR = ("nlu-mcts", "dmcts", "eupg", "c51")
_PACKAGES = ("esrlab", "numpy", "numba", "torch", "gymnasium", "mo-gymnasium", "scipy")


@dataclass(frozen=True)
class Entrant:
    label: str
    folder: str
    blueprint: Blueprint


@dataclass(frozen=True)
class Study:
    env: Environment
    entrants: list[Entrant]
    episodes: int
    n_exec: int
    seeds: int
    yardstick: Yardstick
    save: Save = "auto"
    checkpoint_every: float = 10.0
    cautions: Cautions = field(default_factory=dict)
    values: Path | None = None

    def run(self, entrant: Entrant, seed: int, out: Path | None) -> Run:
        folder = None if out is None else run_folder(out.absolute(), entrant.folder, seed)
        size, storing = (self.episodes, self.n_exec, seed), (folder, self.save, self.checkpoint_every)
        # The study's own lock keeps other commands out, so whoever holds a run's is a worker on its way out.
        return Run(self.env, entrant.blueprint, *size, *storing, tuple(self.cautions), patience=120, values=self.values)

    @property
    def levels(self) -> dict[str, Any]:
        return self.yardstick.levels

    def record(self) -> dict[str, Any]:
        env, task = self.env, self.env.task
        return plain(
            {
                "format": FORMAT,
                "environment": env.name,
                "environment_options": dict(env.source.options),
                "environment_reference": env.reference,
                "utility": task.utility.text,
                "utility_reference": task.utility.reference,
                "objectives": task.objectives,
                **environment_settings(env, self.n_exec),
                "episodes": self.episodes,
                "seeds": self.seeds,
                "save": self.save,
                "agents": [_agent_record(entrant, env) for entrant in self.entrants],
                "notes": [*env.source.notes, *self._note_on_the_grid(), *self._note_on_the_threshold()],
                "versions": _versions(),
            }
        )

    def _note_on_the_grid(self) -> list[str]:
        if not self.env.task.box:
            return []
        on_grid = [each.label for each in self.entrants if each.blueprint.task_in(self.env).n_actions]
        others = [each.label for each in self.entrants if each.label not in on_grid]
        sentences = [f"{', '.join(others)} chose from the whole box of actions."] if others else []
        if on_grid:
            size = f"{self.env.grid.n_actions:,} actions (--bins {self.env.bins})"
            sentences.append(f"{', '.join(on_grid)} chose from a grid of {size}.")
        return [" ".join(sentences)]

    def _note_on_the_threshold(self) -> list[str]:
        criterion, threshold = self.env.criterion, self.env.threshold
        if threshold is None or not isinstance(criterion, RiskCriterion):
            return []
        whose = "the solver's" if criterion.threshold is None else "the one that was given"
        return [f"Every agent had the utility {criterion.reshaping_text(threshold)}. That threshold is {whose}."]

    def continuing(self, stored: dict[str, Any]) -> "Study":
        """An agent that the stored study has goes on as it was begun, with new seeds too."""
        options = {agent["label"]: agent["options"] for agent in stored["agents"]}
        is_same = self.env.criterion.is_risk and stored.get("criterion") == str(self.env.criterion)
        return replace(
            self,
            env=replace(self.env, threshold=stored["threshold"]) if is_same else self.env,
            entrants=[
                replace(each, blueprint=each.blueprint.continuing(options[each.label]))
                if each.label in options
                else each
                for each in self.entrants
            ],
        )

    def require_extends(self, stored: dict[str, Any], out: Path) -> None:
        """More seeds, agents or episodes extend a study. Any other change is refused."""
        given = self.continuing(stored).record()
        fixed = environment_settings(self.env, self.n_exec)
        changed = differences({name: stored.get(name) for name in fixed}, given)
        for name in ("environment", "utility"):
            if (
                not matches(stored.get(f"{name}_fingerprint"), given[f"{name}_fingerprint"])
                and stored[name] != given[name]
            ):
                changed = [text for text in changed if not text.startswith(f"the {name} ")]
                changed += differences({name: stored[name]}, given)
        for name in ("episodes", "seeds"):
            if given[name] < stored[name]:
                changed.append(f"{name} was {stored[name]} and is now only {given[name]}")
        agents = {agent["label"]: agent for agent in given["agents"]}
        for old in stored["agents"]:
            if not any(records.episodes_written(run_folder(out, old["folder"], k)) for k in range(stored["seeds"])):
                continue  # nothing of it was kept, so it may be mended or dropped
            if old["label"] not in agents:
                changed.append(f"the agent {old['label']} is missing")
                continue
            kept = {
                name: old[name]
                for name in ("options", "agent_fingerprint", "network_fingerprint", "file_fingerprint", "folder")
                if name in old
            }
            changed += [f"for {old['label']}, {text}" for text in differences(kept, agents[old["label"]])]
        if changed:
            raise InputError(
                f"{out} holds a different study: {'; '.join(changed)}. Nothing was changed. "
                "Only more seeds, agents or episodes extend a study; for anything else give another --out. To run "
                "one changed agent anew and keep the others, delete its folder there."
            )


def listed(agents: Any) -> list[AgentLike]:
    """One agent, several or None, as a list."""
    is_pair = isinstance(agents, tuple) and len(agents) == 2 and isinstance(agents[1], Mapping)
    if isinstance(agents, str) or is_pair or not isinstance(agents, Iterable):
        return [] if agents is None else [agents]
    return list(agents)


def design(
    env: Environment,
    agents: Sequence[AgentLike] | None,
    episodes: int,
    n_exec: int | None,
    seeds: int,
    criterion: str = "mean",
    **storing: Any,
) -> Study:
    """Check all that can be checked without training."""
    n_exec = env.n_exec if n_exec is None else n_exec
    seeds = require_count("--seeds", seeds, most=MAX_SEEDS)
    require_count("--episodes", episodes)
    require_count("--n-exec", n_exec, least=0)
    _ = env.fingerprint  # before anything is played
    yardstick = Yardstick(env, parse_criterion(criterion), episodes * seeds)
    env = yardstick.aimed()
    blueprints = [blueprint(agent, env) for agent in agents or PAPERS_FOUR]
    if not agents and n_exec == 0:
        blueprints = [each for each in blueprints if not each.cls.needs_simulator]
    study = Study(env, _entrants(blueprints), int(episodes), int(n_exec), seeds, yardstick, **storing)
    for entrant in study.entrants:
        try:
            with borrowed_globals(0):
                study.run(entrant, 0, None).new_agent()
        except InputError:
            raise
        except Exception:  # its runs will fail and report this, and the other agents' will go on
            pass
    study.cautions.update(env.source.verify(env.task, n_exec > 0, Effort.before(episodes * seeds)))
    utilities_of(env, 300, Effort(steps=1))  # finds a utility that is often undefined
    for each in blueprints:
        if each.file_fingerprint:
            utilities_of(env, 5000, Effort(steps=1), each)  # finds a state that the rules often miss
    for caution in study.cautions.values():
        warn(caution)
    return study


def _entrants(blueprints: list[Blueprint]) -> list[Entrant]:
    entrants: list[Entrant] = []
    for each in blueprints:
        for copy in itertools.count(1):
            label = each.label if copy == 1 else f"{each.label}-{copy}"
            if all(safe_name(label).lower() != other.folder.lower() for other in entrants):
                break
        entrants.append(Entrant(label, safe_name(label), each))
    return entrants


def _agent_record(entrant: Entrant, env: Environment) -> dict[str, Any]:
    each = entrant.blueprint
    by_class = each.spec.name == each.cls.__name__
    return {
        "label": entrant.label,
        "folder": entrant.folder,
        "spec": str(Spec(each.reference, each.spec.options) if by_class and each.reference else each.spec),
        "class": each.cls.__name__,
        "reference": each.reference,
        "options": each.stored_options,
        "actions": each.task_in(env).n_actions or None,
        "agent_fingerprint": each.fingerprint,
        "network_reference": reference_to(each.options["network"]) if each.network_fingerprint else None,
        "network_fingerprint": each.network_fingerprint,
        "file_reference": each.options["file"] if each.file_fingerprint else None,
        "file_fingerprint": each.file_fingerprint,
    }


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            found.setdefault(package, distribution.version)
    return found
