"""One run: one agent, one seed. It logs as it goes, checkpoints, and continues where it was stopped."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..agents.interface import Agent
from ..agents.registry import Blueprint
from ..core.errors import InputError, require_count, warn
from ..core.options import Option
from ..core.seeding import Purpose, borrowed_globals, one_thread, stream_key
from ..envs import Environment, Task
from ..envs.dynamics.world import Cautions, World
from . import evaluations, load_check, records
from .budget import Budget
from .evaluations import Evaluation
from .evaluator import Evaluator
from .folder import claimed, holds_finished_run
from .hparams import Row, row_of
from .loop import Step
from .meter import Meter
from .recorder import MemoryRecorder, Played, Recorder
from .saving import Checkpointer, Save, Snapshot, loaded_agent, new_agent, saves_state
from .settings import RunSettings
from .status import Ending, Progress, write_status
from .training import Training


@dataclass(frozen=True)
class Result:
    agent: Agent
    utilities: np.ndarray  # [episodes]
    returns: np.ndarray  # [episodes, objectives]
    executions: int
    simulated_steps: int
    seconds: float
    adjusted: np.ndarray | None = None  # the utilities without their luck, if the run was given values
    steps: int = 0  # real and simulated
    evaluations: np.ndarray | None = None  # [evaluations, 4], as in evaluations.csv
    evaluation_utilities: np.ndarray | None = None  # of the last evaluation's episodes


@dataclass
class Run:
    env: Environment
    blueprint: Blueprint
    budget: Budget
    n_exec: int
    seed: int
    folder: Path | None = None
    save: Save = "auto"
    checkpoint_every: float = 10.0  # seconds, at the least
    known_cautions: tuple[str, ...] = ()  # the kinds that the user has been told of
    patience: float = 5.0  # seconds to wait for another process to leave the folder
    values: Path | None = None  # the solver's, by which luck is taken out
    hparams: Row | None = None  # for TensorBoard, if a study has settled them

    def __post_init__(self) -> None:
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
        return RunSettings.of(self.env, self.n_exec, self.budget, self.blueprint, self.seed)

    def is_finished(self) -> bool:
        """Whether the folder holds all of this run, and its agent if that is wanted and can be had."""
        needs_agent = self.save == "always" and saves_state(self.blueprint.cls)
        return self.folder is not None and holds_finished_run(self.folder, self.budget, needs_agent)

    def execute(self) -> Result:
        with ExitStack() as stack:
            stack.enter_context(borrowed_globals(stream_key(self.seed, Purpose.GLOBALS)))
            stack.enter_context(one_thread())
            stack.enter_context(self.env.tolerance())
            if self.folder:
                stack.enter_context(claimed(self.folder, self.settings(), self.budget, self.patience))
            world = stack.enter_context(closing(self.open()))
            agent = self.new_agent()
            result = self._train_in(self.folder, agent, world) if self.folder else self._train_in_memory(agent, world)
            for kind in world.cautions.keys() - self.known_cautions:
                warn(world.cautions[kind])
        return result

    def _train_in(self, folder: Path, agent: Agent, world: World) -> Result:
        checkpointer, n_objectives = (
            Checkpointer(agent, folder, self.save, self.checkpoint_every),
            len(world.task.objectives),
        )
        start = checkpointer.resume(self.budget)
        if start.episodes and not start.steps:
            start = replace(start, steps=records.total_steps(records.read(folder, n_objectives)[: start.episodes]))
        world.cautions |= start.cautions
        meter = Meter(self.budget, world.cursor, start)
        row = self.hparams or row_of(self.blueprint.label, self.blueprint, self.env, self.seed)
        with closing(Recorder(self.env, world, meter, folder, start, self.values, row)) as recorder:
            training = Training(agent, world, meter, recorder, self._evaluator(world), checkpointer)
            training.finish()
            progress, played = recorder.finish()
        saved = checkpointer.save_at_end(progress)
        self._review(agent, world)
        if saved:
            world.cautions |= self._check_loading(agent, checkpointer.path, training.last_episodes.steps)
        ending = Ending(replace(progress, cautions=world.cautions), saved, checkpointer.seconds)
        write_status(folder, self.settings(), ending)
        last = evaluations.read_last(folder, n_objectives)
        return _result(agent, played, progress.seconds, evaluations.read_curve(folder), last)

    def _train_in_memory(self, agent: Agent, world: World) -> Result:
        meter = Meter(self.budget, world.cursor, Progress())
        recorder = MemoryRecorder(self.env, world, meter, self.values)
        Training(agent, world, meter, recorder, self._evaluator(world)).finish()
        seconds = meter.seconds
        self._review(agent, world)
        return _result(agent, recorder.played(), seconds, np.array(recorder.curve), recorder.last_evaluation)

    def _evaluator(self, world: World) -> Evaluator:
        return Evaluator(self.env, self.blueprint, self.budget, self.n_exec, self.seed, self.values, world.cautions)

    def _review(self, agent: Agent, world: World) -> None:
        world.review()
        world.cautions |= self.cautions_of(agent)

    def cautions_of(self, agent: Agent) -> Cautions:
        label = self.blueprint.label
        return {f"{kind} of {label}": f"{label} {text}" for kind, text in agent._report_cautions().items()}

    def _check_loading(self, agent: Agent, path: Path, steps: list[Step]) -> Cautions:
        def load() -> Agent:
            return loaded_agent(self.blueprint, self.task, self.seed, Snapshot.load(path).agent_state)

        fault, label = load_check.fault_in_loading(agent, load, self.task, steps), self.blueprint.label
        return {f"{load_check.KIND} of {label}": f"{label} {fault}"} if fault else {}


def _result(agent: Agent, played: Played, seconds: float, curve: np.ndarray, last: Evaluation | None) -> Result:
    return Result(
        agent,
        utilities=played.rows[:, records.UTILITY],
        returns=played.rows[:, records.RETURNS],
        executions=int(played.rows[:, records.EXECUTIONS].sum()),
        simulated_steps=int(played.rows[:, records.SIMULATED_STEPS].sum()),
        seconds=seconds,
        adjusted=played.adjusted,
        steps=records.total_steps(played.rows),
        evaluations=curve if len(curve) else None,
        evaluation_utilities=last.utilities if last else None,
    )
