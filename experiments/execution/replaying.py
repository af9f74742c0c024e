"""Fresh episodes with the agents that a study saved."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...agents.interface import Agent
from ...agents.registry import Blueprint
from ...core.errors import InputError, warn
from ...core.seeding import Purpose, borrowed_globals, one_thread, stream_key
from ...envs import Environment
from ...envs.dynamics.world import Cautions, World
from ...envs.utility.criterion import Criterion
from ...trainers.aiming import NO_METHOD, aim_agent, aimed_task, can_be_aimed, own_task
from ...trainers.records import UTILITY
from ...trainers.saving import new_agent, saves_state
from ...trainers.training import play_in_memory
from ..studies.record import StudyRecord
from ..studies.restoring import checkpoint_path, stored_blueprint, trained_agent

FRESH = 10**9  # added to a run's seed: luck that no study or tuning has met


class SavedRun(NamedTuple):
    label: str
    seed: int
    blueprint: Blueprint
    checkpoint: Path | None  # None if the agent has no state to save
    aim: Criterion | None = None  # None to play as it was trained


class Episodes(NamedTuple):
    rows: np.ndarray  # [episodes, columns], as in episodes.csv
    adjusted: np.ndarray | None
    cautions: Cautions

    @property
    def utilities(self) -> np.ndarray:
        return self.rows[:, UTILITY]


def saved_runs(out: Path, record: StudyRecord, env: Environment, classes: list[Any]) -> list[SavedRun]:
    """Warns of each agent that lacks some."""
    runs = []
    absent: dict[str, str] = {}
    for agent in record.agents:
        plan = stored_blueprint(agent, env, classes)
        for seed in range(record.seeds):
            try:
                path = checkpoint_path(out, agent, seed, plan) if saves_state(plan.cls) else None
                runs.append(SavedRun(agent.label, seed, plan, path))
            except InputError as error:
                absent.setdefault(agent.label, str(error))
    if not runs:
        raise InputError(f"Nothing to evaluate. {' '.join(absent.values())}")
    for reason in absent.values():
        warn(reason)
    return runs


def cautions_of_new_agents(runs: list[SavedRun]) -> list[str]:
    return [
        f"{label} has no state_dict() and load_state_dict(), so it was not saved, and a new one was played. "
        "Whatever it learnt in the study is missing from these figures."
        for label in dict.fromkeys(run.label for run in runs if run.checkpoint is None)
    ]


def aimed_runs(env: Environment, runs: list[SavedRun], aim: Criterion) -> tuple[list[SavedRun], dict[str, str]]:
    """The runs, with the aim for those that take it; and by label, why the others do not. Refuses if none does."""
    firsts = {run.label: run for run in reversed(runs)}
    reasons = {label: _refusal(env, firsts[label], aim) for label in dict.fromkeys(run.label for run in runs)}
    refusals = {label: reason for label, reason in reasons.items() if reason}
    if len(refusals) == len(reasons):
        causes = "".join(f"\n{label}: {reason}" for label, reason in refusals.items())
        raise InputError(f"No saved agent can be aimed at {aim}. To only judge by it, use --criterion.{causes}")
    return [run if run.label in refusals else run._replace(aim=aim) for run in runs], refusals


def _refusal(env: Environment, run: SavedRun, aim: Criterion) -> str | None:
    """Only the agent knows which aims it takes. Any other fault is left for its runs to report."""
    if not can_be_aimed(run.blueprint.cls):
        return NO_METHOD
    with suppress(Exception), env.tolerance(), borrowed_globals(FRESH), one_thread():
        agent = _agent(env, run, np.random.default_rng(FRESH))
        try:
            aim_agent(agent, env, aim)
        except InputError as refusal:
            return str(refusal) or "Its aim_at refused."
    return None


def replay(env: Environment, run: SavedRun, episodes: int, n_exec: int, values: Path | None) -> Episodes:
    with ready_to_play(env, run, n_exec) as (agent, world):
        played = play_in_memory(env, agent, world, episodes, values)
        return Episodes(played.rows, played.adjusted, world.cautions)


@contextmanager
def ready_to_play(env: Environment, run: SavedRun, n_exec: int) -> Iterator[tuple[Agent, World]]:
    """The run's agent, aimed if it is to be, and a world with fresh luck."""
    seed, task = FRESH + run.seed, run.blueprint.task_in(env)
    with (
        env.tolerance(),
        borrowed_globals(seed),
        one_thread(),
        closing(env.open(seed, n_exec, aimed_task(task, env, run.aim) if run.aim else task)) as world,
    ):
        agent = _agent(env, run, np.random.default_rng(seed))
        if run.aim:
            aim_agent(agent, env, run.aim)
        yield agent, world


def _agent(env: Environment, run: SavedRun, rng: np.random.Generator) -> Agent:
    """It is made as its run made it, and from then on draws as `rng` would."""
    if run.checkpoint:
        return trained_agent(env, run.blueprint, run.checkpoint, run.seed, rng)
    with borrowed_globals(stream_key(run.seed, Purpose.GLOBALS)):
        agent = new_agent(run.blueprint, own_task(run.blueprint, env), run.seed)
    agent.training, agent.rng.bit_generator.state = False, rng.bit_generator.state
    return agent
