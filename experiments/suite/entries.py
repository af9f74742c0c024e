"""An ordinary study for each problem and agent, in <out>/<problem>/<agent>, or the reason why there is none."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...agents.interface import NeedsContinuousActions
from ...agents.registry import AgentLike, Blueprint, blueprint
from ...core.errors import InputError
from ...core.seeding import borrowed_globals
from ...trainers.budget import Budget
from ..agent_checks import tiny_task
from ..studies.folder import RECORD
from ..studies.levels import MAX_SEEDS
from ..studies.loading import read_record
from ..studies.study import Study, StudyAgent, design, labelled
from .problems import EVALUATIONS, PLANNERS_N_EXEC, SuiteProblem

TRIAL_STEPS = 190  # before the learners' first updates, which would take time


@dataclass(frozen=True)
class Entry:
    agent: StudyAgent
    study: Study | None = None
    reason: str | None = None  # why the agent cannot take the problem


@dataclass(frozen=True)
class Section:
    """One problem's part of a scorecard."""

    problem: SuiteProblem
    budget: Budget
    entries: list[Entry]

    def folder_of(self, entry: Entry) -> Path:
        """Within the scorecard's."""
        return Path(self.problem.folder, entry.agent.folder)


def sections_of(
    problems: Sequence[SuiteProblem], agents: Sequence[AgentLike], n_exec: int | None, seeds: int, out: Path | None
) -> list[Section]:
    """Check all that can be checked without training. It writes nothing."""
    named = labelled([_first_blueprint(agent, problems) for agent in agents])
    sections = []
    for problem in problems:
        episodes = _stored_eval_episodes(problem, out) or problem.eval_episodes(seeds)
        budget = Budget.checked(None, problem.steps, None, EVALUATIONS, episodes)
        entries = [_entry(problem, agent, name, budget, n_exec, seeds) for agent, name in zip(agents, named)]
        sections.append(Section(problem, budget, _with_one_oracle(entries)))
    return sections


def _first_blueprint(agent: AgentLike, problems: Sequence[SuiteProblem]) -> Blueprint:
    """A spec that fits none of the problems is bad input. One that names a policy's file may fit only some."""
    refusals = []
    for problem in problems:
        try:
            return blueprint(agent, problem.env)
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _stored_eval_episodes(problem: SuiteProblem, out: Path | None) -> int | None:
    """More seeds, and more agents, are evaluated for as long as the first were."""
    for path in sorted((out / problem.folder).glob(f"*/{RECORD}")) if out else []:
        if (stored := read_record(path.parent)) and stored.steps == problem.steps:
            return stored.eval_episodes
    return None


def _entry(
    problem: SuiteProblem, agent: AgentLike, name: StudyAgent, budget: Budget, n_exec: int | None, seeds: int
) -> Entry:
    needs_simulator = name.blueprint.cls.needs_simulator
    if needs_simulator and not problem.probe.allows_simulation:
        return Entry(name, reason="It needs a simulator. This problem lends none, as a copy would hold the answer.")
    if needs_simulator and n_exec == 0:
        return Entry(name, reason="It needs a simulator, and --n-exec is 0.")
    if n_exec is None or not problem.probe.allows_simulation:
        n_exec = PLANNERS_N_EXEC if needs_simulator else 0
    try:
        study = design(problem.env, [agent], budget, n_exec, seeds, problem.probe.criterion, unaided=True)
        _try_playing(study)
    except InputError as refusal:
        if _has_bad_options(name.blueprint, refusal):
            raise
        return Entry(name, reason=str(refusal))
    return Entry(name, replace(study, agents=[replace(name, blueprint=study.agents[0].blueprint)]))


def _try_playing(study: Study) -> None:
    """A built-in learner may refuse a problem only in play, as c51 does where a reward has no utility."""
    run = study.run(study.agents[0], MAX_SEEDS, None)
    if not run.blueprint.is_built_in or run.n_exec:
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            replace(run, budget=Budget(steps=TRIAL_STEPS)).execute()
    except InputError:
        raise
    except Exception:  # its runs will fail and report this
        pass


def _has_bad_options(plan: Blueprint, refusal: InputError) -> bool:
    """Whether a built-in agent is refused in the same words on the plainest task, so that no problem is the cause."""
    if not plan.is_built_in or isinstance(refusal, NeedsContinuousActions):
        return False
    with contextlib.suppress(Exception), borrowed_globals(0):
        try:
            plan.build(tiny_task().task, np.random.default_rng(0))
        except InputError as other:
            return str(other) == str(refusal)
    return False


def _with_one_oracle(entries: list[Entry]) -> list[Entry]:
    """So that the problem is solved once."""
    oracle = next((entry.study.oracle for entry in entries if entry.study), None)
    if oracle is None:
        return entries
    return [replace(entry, study=entry.study and replace(entry.study, oracle=oracle)) for entry in entries]
