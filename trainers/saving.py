"""What a run's checkpoint holds, when it is written, and how the run resumes from it."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from ..agents.interface import Agent
from ..agents.registry import Blueprint
from ..core.clock import clock
from ..core.errors import InputError, warn
from ..core.output.files import backup_path, warn_of_backups
from ..core.seeding import Purpose, borrowed_globals, global_states, set_global_states, stream_key
from ..envs.dynamics.task import Task
from . import checkpoint
from .budget import Budget
from .status import Progress

Save = Literal["auto", "always", "never"]
LARGE = 100_000_000  # bytes; a finished agent larger than this is kept only on request
REST = 50  # the time between checkpoints is at least this many times what the last one took


def saves_state(agent: Agent | type[Agent]) -> bool:
    return (agent if isinstance(agent, type) else type(agent)).state_dict is not Agent.state_dict


@dataclass(frozen=True)
class Snapshot:
    """All that a run needs to go on as if it had not stopped."""

    progress: Progress
    agent_state: dict[str, Any]
    agent_rng: Any
    global_rngs: Any

    @classmethod
    def of(cls, agent: Agent, progress: Progress) -> Self:
        return cls(progress, agent.state_dict(), agent.rng.bit_generator.state, global_states())

    def restore(self, agent: Agent) -> None:
        agent.load_state_dict(self.agent_state)
        agent.rng.bit_generator.state = self.agent_rng
        set_global_states(self.global_rngs)

    @classmethod
    def load(cls, path: Path) -> Self:
        state = checkpoint.load(path)
        try:
            return cls(Progress.from_json(state), state["agent"], state["rng"], state["globals"])
        except (KeyError, TypeError, ValueError) as error:
            raise checkpoint.DamagedCheckpoint(f"The checkpoint {path} is damaged ({error}).") from None

    def save(self, path: Path, max_bytes: float = math.inf) -> bool:
        state = {"agent": self.agent_state, "rng": self.agent_rng, "globals": self.global_rngs}
        return checkpoint.save(path, self.progress.as_json() | state, max_bytes)


def new_agent(blueprint: Blueprint, task: Task, seed: int) -> Agent:
    return blueprint.build(task, np.random.default_rng(stream_key(seed, Purpose.AGENT)))


def loaded_agent(blueprint: Blueprint, task: Task, seed: int, state: dict[str, Any]) -> Agent:
    """Ready for use. It is made as the run with that seed made it, so whatever it draws at its making is the same."""
    with borrowed_globals(stream_key(seed, Purpose.GLOBALS)):
        agent = new_agent(blueprint, task, seed)
        agent.load_state_dict(state)
    agent.training = False
    return agent


class Checkpointer:
    """Keeps one agent's checkpoint in a run's folder."""

    def __init__(self, agent: Agent, folder: Path, save: Save, interval: float) -> None:
        self.agent, self.folder, self.path = agent, folder, folder / checkpoint.NAME
        self.save, self.interval = save, interval
        self.due = clock() + interval
        self.seconds = 0.0  # spent on saving

    def resume(self, budget: Budget) -> Progress:
        """Load the checkpoint into the agent, if there is a sound one."""
        snapshot = self._sound_snapshot()
        if snapshot is None:
            return Progress()
        if snapshot.progress.excess_over(budget):
            raise InputError(f"{self.folder} holds a run of more than {budget}. Give another folder.")
        snapshot.restore(self.agent)
        self.due = clock() + self.interval
        return snapshot.progress

    def is_due(self) -> bool:
        return clock() >= self.due and saves_state(self.agent)

    def save_midway(self, progress: Progress) -> None:
        started = clock()
        Snapshot.of(self.agent, progress).save(self.path)
        cost = clock() - started
        self.seconds += cost
        self.due = started + cost + max(self.interval, REST * cost)

    def save_at_end(self, progress: Progress) -> bool:
        """Whether the agent was kept. If not, no checkpoint is left."""
        started = clock()
        is_wanted = saves_state(self.agent) and self.save != "never"
        max_bytes = LARGE if self.save == "auto" else math.inf
        saved = is_wanted and Snapshot.of(self.agent, progress).save(self.path, max_bytes)
        if not saved:
            self.path.unlink(missing_ok=True)
        if is_wanted and not saved:
            warn(f"The trained agent takes over {LARGE // 10**6} MB and was not kept. To keep it: --save always.")
        self.seconds += clock() - started
        return saved

    def _sound_snapshot(self) -> Snapshot | None:
        if not self.path.exists():
            return None
        is_readable = False
        try:
            snapshot, is_readable = Snapshot.load(self.path), True
            mark = snapshot.progress.mark
            if damaged := mark.damaged_file(self.folder) if mark else self.path:
                raise checkpoint.DamagedCheckpoint(f"{damaged} is damaged.")
        except checkpoint.DamagedCheckpoint as error:
            warn(f"{error} The run starts again, and will give the same episodes.")
            if is_readable or not checkpoint.is_whole(self.path):  # claiming the folder kept a copy of the latter
                self.path.unlink()
            else:  # the user may have changed it
                warn_of_backups([self.path.rename(backup_path(self.path))])
            return None
        return snapshot
