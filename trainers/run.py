"""One run: one agent, one seed. It logs as it goes, checkpoints, and continues where it was stopped."""

import os
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.interface import Agent
from ..agents.registry import AgentLike, Blueprint, blueprint
from ..core.errors import InputError, require_count, warn
from ..core.native.compiled import clock
from ..core.options import Option
from ..core.seeding import Purpose, borrowed_globals, one_thread, stream_key
from ..core.waiting import Effort
from ..envs import Environment, Task
from ..envs.dynamics.world import Cautions, World
from . import load_check, records
from .folder import claimed, holds_finished_run
from .loop import Step
from .migrations import as_begun, cautions_of_earlier_work, make_for, run_was_begun_earlier
from .recorder import Recorder
from .saving import Checkpointer, Save, Snapshot, loaded_agent, new_agent, saves_state
from .settings import RunSettings
from .status import Ending, read_status, write_status
from .training import Played, play_in_memory, play_logged


@dataclass(frozen=True)
class Result:
    agent: Agent
    utilities: np.ndarray  # [episodes]
    returns: np.ndarray  # [episodes, objectives]
    executions: int
    simulated_steps: int
    seconds: float
    adjusted: np.ndarray | None = None  # the utilities without their luck, if the run was given values


def train(
    env: Any,
    agent: AgentLike,
    *,
    episodes: int = 1000,
    n_exec: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Run one agent with one seed, in this process. With `out` it logs there, and resumes what it finds there."""
    folder = None if out is None else Path(out)
    env = make_for(run_was_begun_earlier(folder), env)
    n_exec = env.n_exec if n_exec is None else n_exec
    with env.tolerance():
        run = Run(env, blueprint(agent, env), episodes, n_exec, seed, folder, "always")
    if out is not None:
        if stored := read_status(Path(out)).settings:
            run = replace(run, blueprint=as_begun(run.blueprint, stored.options))
        run.settings()  # fingerprints are taken before anything is played
    for caution in (cautions := env.checked(n_exec > 0, Effort.before(episodes))).values():
        warn(caution)
    for note in env.source.notes:
        warn(note)
    result = replace(run, known_cautions=tuple(cautions)).execute()
    for caution in cautions_of_earlier_work(env).values():
        warn(caution)
    return result


@dataclass
class Run:
    env: Environment
    blueprint: Blueprint
    episodes: int
    n_exec: int
    seed: int
    folder: Path | None = None
    save: Save = "auto"
    checkpoint_every: float = 10.0  # seconds, at the least
    known_cautions: tuple[str, ...] = ()  # the kinds that the user has been told of
    patience: float = 5.0  # seconds to wait for another process to leave the folder
    values: Path | None = None  # the solver's, by which luck is taken out

    def __post_init__(self) -> None:
        self.episodes = require_count("--episodes", self.episodes)
        self.n_exec = require_count("--n-exec", self.n_exec, least=0)
        self.seed = require_count("The seed", self.seed, least=0, most=2**63)
        Option("auto", kind=Save).checked("--save", self.save)
        Option(0.0, least=0, kind=float).checked("--checkpoint-every", self.checkpoint_every)
        if self.n_exec == 0 and self.blueprint.cls.needs_simulator:
            raise InputError(f"{self.blueprint.label} plans by simulating, so it needs --n-exec of 1 or more.")

    @property
    def task(self) -> Task:
        return self.blueprint.task_in(self.env)

    def open(self) -> World:
        return self.env.open(self.seed, self.n_exec, self.task)

    def new_agent(self) -> Agent:
        return new_agent(self.blueprint, self.task, self.seed)

    def settings(self) -> RunSettings:
        return RunSettings.of(self.env, self.n_exec, self.blueprint, self.seed)

    def is_finished(self) -> bool:
        """Whether the folder holds all of this run, and its agent if that is wanted and can be had."""
        needs_agent = self.save == "always" and saves_state(self.blueprint.cls)
        return self.folder is not None and holds_finished_run(self.folder, self.episodes, needs_agent)

    def execute(self) -> Result:
        with ExitStack() as stack:
            stack.enter_context(borrowed_globals(stream_key(self.seed, Purpose.GLOBALS)))
            stack.enter_context(one_thread())
            stack.enter_context(self.env.tolerance())
            if self.folder:
                stack.enter_context(claimed(self.folder, self.settings(), self.episodes, self.patience))
            world = stack.enter_context(closing(self.open()))
            agent = self.new_agent()
            result = self._train_in(self.folder, agent, world) if self.folder else self._train_in_memory(agent, world)
            for kind in world.cautions.keys() - self.known_cautions:
                warn(world.cautions[kind])
        return result

    def _train_in(self, folder: Path, agent: Agent, world: World) -> Result:
        checkpointer = Checkpointer(agent, folder, self.save, self.checkpoint_every)
        start = checkpointer.resume(self.episodes)
        world.cautions |= start.cautions
        with closing(Recorder(self.env, world, folder, start, self.episodes, self.values)) as recorder:
            last_steps = play_logged(agent, world, self.episodes, recorder, checkpointer)
            progress = recorder.progress()
        saved = checkpointer.save_at_end(progress)
        world.review()
        world.cautions |= self.cautions_of(agent)
        if saved:
            world.cautions |= self._check_loading(agent, checkpointer.path, last_steps)
        ending = Ending(replace(progress, cautions=world.cautions), saved, checkpointer.seconds)
        write_status(folder, self.settings(), ending)
        return _result(agent, Played(records.read(folder, len(self.env.task.objectives))), progress.seconds)

    def _train_in_memory(self, agent: Agent, world: World) -> Result:
        started = clock()
        played = play_in_memory(self.env, agent, world, self.episodes, self.values)
        seconds = clock() - started
        world.review()
        world.cautions |= self.cautions_of(agent)
        return _result(agent, played, seconds)

    def cautions_of(self, agent: Agent) -> Cautions:
        label = self.blueprint.label
        return {f"{kind} of {label}": f"{label} {text}" for kind, text in agent._report_cautions().items()}

    def _check_loading(self, agent: Agent, path: Path, steps: list[Step]) -> Cautions:
        def load() -> Agent:
            return loaded_agent(self.blueprint, self.task, self.seed, Snapshot.load(path).agent_state)

        fault, label = load_check.fault_in_loading(agent, load, self.task, steps), self.blueprint.label
        return {f"{load_check.KIND} of {label}": f"{label} {fault}"} if fault else {}


def _result(agent: Agent, played: Played, seconds: float) -> Result:
    return Result(
        agent,
        utilities=played.rows[:, records.UTILITY],
        returns=played.rows[:, records.RETURNS],
        executions=int(played.rows[:, records.EXECUTIONS].sum()),
        simulated_steps=int(played.rows[:, records.SIMULATED_STEPS].sum()),
        seconds=seconds,
        adjusted=played.adjusted,
    )
