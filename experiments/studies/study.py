"""A study's settings: checked before anything runs, and described for `study.json`."""

import itertools
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from ...agents.registry import AgentLike, Blueprint, blueprint
from ...core.errors import InputError, require_count, warn
from ...core.options import Option
from ...core.seeding import borrowed_globals
from ...core.specs import Spec
from ...core.usercode import digest
from ...core.waiting import Effort
from ...envs import Environment
from ...envs.dynamics.world import Cautions
from ...envs.utility.criterion import RiskCriterion, parse_criterion
from ...trainers.aiming import can_be_aimed
from ...trainers.budget import Budget
from ...trainers.migrations import cautions_of_earlier_work
from ...trainers.run import Run
from ...trainers.saving import Save
from ...trainers.settings import EnvironmentSettings
from ...trainers.storage import plain
from .folder import run_folder, safe_name
from .levels import MAX_SEEDS, Oracle, check_given_optimum, utilities_of
from .record import AgentRecord, Levels, StoredAttachment, StudyRecord

PAPERS_FOUR = ("nlu-mcts", "dmcts", "eupg", "c51")
_PACKAGES = ("esrlab", "numpy", "numba", "torch", "gymnasium", "mo-gymnasium", "scipy")


@dataclass(frozen=True)
class StudyAgent:
    label: str
    folder: str
    blueprint: Blueprint


@dataclass(frozen=True)
class Study:
    env: Environment
    agents: list[StudyAgent]
    budget: Budget
    n_exec: int
    seeds: int
    oracle: Oracle
    unaided: bool = False  # whether the solver's threshold is withheld
    given_optimum: float | None = None
    save: Save = "auto"
    checkpoint_every: float = 10.0
    cautions: Cautions = field(default_factory=dict)
    agent_notes: list[str] = field(default_factory=list)  # on what some agents maximise by design
    values: Path | None = None

    def run(self, agent: StudyAgent, seed: int, out: Path | None) -> Run:
        return Run(
            self.env,
            agent.blueprint,
            self.budget,
            self.n_exec,
            seed,
            folder=None if out is None else run_folder(out.absolute(), agent.folder, seed),
            save=self.save,
            checkpoint_every=self.checkpoint_every,
            known_cautions=tuple(self.cautions),
            # The study's own lock keeps other commands out, so whoever holds a run's is a worker on its way out.
            patience=120,
            values=self.values,
        )

    @property
    def levels(self) -> Levels:
        return self.oracle.levels

    def record(self) -> StudyRecord:
        """Without the levels and the values, for which the solver must be asked."""
        env, task = self.env, self.env.task
        of_settings = [*self._note_on_the_grid(), *self._notes_on_aims(), *self._note_on_seconds()]
        return StudyRecord(
            environment=env.name,
            environment_options=dict(env.source.options),
            environment_reference=env.reference,
            utility=task.utility.text,
            utility_reference=task.utility.reference,
            objectives=list(task.objectives),
            settings=EnvironmentSettings.of(env, self.n_exec, self.budget),
            episodes=self.budget.episodes,
            steps=self.budget.steps,
            seconds=self.budget.seconds,
            unaided=self.unaided,
            given_optimum=self.given_optimum,
            seeds=self.seeds,
            save=self.save,
            agents=[agent_record(agent, env) for agent in self.agents],
            notes=[*env.source.notes, *of_settings, *self.agent_notes],
            versions=_versions(),
            cautions=self.cautions,
        )

    def _note_on_the_grid(self) -> list[str]:
        if not self.env.task.box:
            return []
        tasks = {each.label: each.blueprint.task_in(self.env) for each in self.agents}
        on_grid = [label for label, task in tasks.items() if task.n_actions]
        by_part = [label for label, task in tasks.items() if task.factored]
        others = [label for label in tasks if label not in on_grid + by_part]
        rounded = ", in which each choice is a rounded number" if self.env.task.choices else ""
        sentences = [f"{', '.join(by_part)} chose the parts of each action separately."] if by_part else []
        if others:
            sentences.append(f"{', '.join(others)} chose from the whole box of actions{rounded}.")
        if on_grid:
            size = f"{self.env.grid.n_actions:,} actions (--bins {self.env.bins})"
            sentences.append(f"{', '.join(on_grid)} chose from a grid of {size}.")
        return [" ".join(sentences)]

    def _notes_on_aims(self) -> list[str]:
        """What each agent was told of a risk criterion."""
        criterion, threshold = self.env.criterion, self.env.threshold
        if not isinstance(criterion, RiskCriterion):
            return []
        aims = {each.label: each.blueprint.aim_in(self.env) for each in self.agents}
        aware = ", ".join(label for label, aim in aims.items() if aim == "criterion")
        others = ", ".join(label for label, aim in aims.items() if aim != "criterion")
        notes = [f"{aware} pursued {criterion.title} with no threshold given."] if aware else []
        if others and threshold is not None:
            whose = "the solver's" if criterion.threshold is None else "the one that was given"
            utility = criterion.reshaping_text(threshold)
            notes.append(f"{others if aware else 'Every agent'} had the utility {utility}. That threshold is {whose}.")
        elif others:
            cause = "The solver's threshold was withheld" if self.unaided else "No threshold is known"
            notes.append(
                f"{cause}, so {others} maximised the mean utility: risk-neutral, and still ranked by {criterion.title}."
            )
        return notes

    def _note_on_seconds(self) -> list[str]:
        if self.budget.seconds is None:
            return []
        return [
            "The budget is in seconds, so this study cannot repeat to the byte: it depends on the machine and on its "
            "load. Compiling and evaluating are not counted."
        ]


def listed(agents: Any) -> list[AgentLike]:
    """One agent, several or None, as a list."""
    is_pair = isinstance(agents, tuple) and len(agents) == 2 and isinstance(agents[1], Mapping)
    if isinstance(agents, str) or is_pair or not isinstance(agents, Iterable):
        return [] if agents is None else [agents]
    return list(agents)


def design(
    env: Environment,
    agents: Sequence[AgentLike] | None,
    budget: Budget,
    n_exec: int | None,
    seeds: int,
    criterion: str | None = None,
    *,
    unaided: bool = False,
    optimum: float | None = None,
    **storing: Any,
) -> Study:
    """Check all that can be checked without training."""
    n_exec = require_count("--n-exec", env.n_exec if n_exec is None else n_exec, least=0)
    seeds = require_count("--seeds", seeds, most=MAX_SEEDS)
    measure = parse_criterion(criterion)
    unaided = Option(False, kind=bool).checked("--unaided", unaided) and measure.is_risk and measure.threshold is None
    optimum = Option(None, kind=float).checked("--optimum", optimum)
    with env.tolerance():
        _ = env.fingerprint  # before anything is played
        oracle = Oracle(env, measure, budget.rough_episodes * seeds)
        env = oracle.with_criterion(unaided).for_study(steps=budget.steps)
        blueprints = [blueprint(agent, env) for agent in agents or PAPERS_FOUR]
        if not agents and n_exec == 0:
            blueprints = [each for each in blueprints if not each.cls.needs_simulator]
        study = Study(env, labelled(blueprints), budget, n_exec, seeds, oracle, unaided, optimum, **storing)
        _try_out(study)
        if optimum is not None:
            study.cautions.update(check_given_optimum(optimum, study.levels))
    for caution in study.cautions.values():
        warn(caution)
    return study


def _try_out(study: Study) -> None:
    """Builds each agent and plays a little, and adds the cautions that this shows."""
    env = study.env
    for agent in study.agents:
        try:
            run = study.run(agent, 0, None)
            with borrowed_globals(0):
                made = run.new_agent()
            study.cautions.update(run.cautions_of(made))
            study.agent_notes.extend(f"{agent.label} {note}" for note in made._report_notes() + made._input_notes())
        except InputError:
            raise
        except Exception:  # its runs will fail and report this, and the other agents' will go on
            pass
    study.cautions.update(env.checked(study.n_exec > 0, Effort.before(study.budget.rough_episodes * study.seeds)))
    utilities_of(env, 300, Effort(steps=1))  # finds a utility that is often undefined
    for each in (agent.blueprint for agent in study.agents):
        if any(attachment.may_fail_in_play for attachment in each.attachments.values()):
            utilities_of(env, 5000, Effort(steps=1), each)
    study.cautions.update(cautions_of_earlier_work(env))


def labelled(blueprints: list[Blueprint]) -> list[StudyAgent]:
    """The user's own labels stay as they are. Others are numbered if they are taken."""
    given = [each.given_label for each in blueprints if each.given_label]
    for label in (label for label in given if given.count(label) > 1):
        raise InputError(f"Two agents are labelled '{label}'. Give each a label of its own.")
    folders = {label: folder_of_label(label) for label in given}
    taken, agents = {folder.lower() for folder in folders.values()}, []
    for each in blueprints:
        if each.given_label:
            agents.append(StudyAgent(each.given_label, folders[each.given_label], each))
            continue
        for copy in itertools.count(1):
            label = each.label if copy == 1 else f"{each.label}-{copy}"
            if safe_name(label).lower() not in taken and label not in given:
                break
        taken.add(safe_name(label).lower())
        agents.append(StudyAgent(label, safe_name(label), each))
    return agents


def folder_of_label(label: str) -> str:
    """It depends on the label alone, and is no other label's and no file's name, even where case is ignored."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,79}", label):
        return label
    return f"{safe_name(label)[:40].replace('.', '_')}-{digest(label)[:6]}"


def agent_record(agent: StudyAgent, env: Environment) -> AgentRecord:
    plan = agent.blueprint
    by_class = plan.spec.name == plan.cls.__name__
    return AgentRecord(
        label=agent.label,
        folder=agent.folder,
        spec=str(Spec(plan.reference, plan.spec.options) if by_class and plan.reference else plan.spec),
        class_name=plan.cls.__name__,
        reference=plan.reference,
        options=plain(plan.stored_options),
        actions=int(plan.task_in(env).n_actions) or None,
        fingerprint=plan.fingerprint,
        attachments={
            name: StoredAttachment(each.reference, each.fingerprint) for name, each in plan.attachments.items()
        },
        aim=plan.aim_in(env),
        is_labelled=plan.given_label is not None,
        can_be_aimed=can_be_aimed(plan.cls),
    )


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            found.setdefault(package, distribution.version)
    return found
