"""One run: one agent, one seed. It logs as it goes, checkpoints, and continues where it was stopped."""

import os
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..agents.interface import Agent
from ..agents.registry import AgentLike, Blueprint, blueprint
from ..core.errors import InputError, require_count, warn
from ..core.native.compiled import clock
from ..core.options import Option
from ..core.seeding import Purpose, borrowed_globals, global_states, one_thread, set_global_states, stream_key
from ..core.waiting import Effort
from ..envs import Environment, Task, make
from ..envs.dynamics.world import World
from . import adjusted, checkpoint, records
from .logbook import Logbook, checksums_of, damaged
from .loop import Episode, play
from .storage import FORMAT, differences, exclusive, holds_other_files, plain, read_json, write_json

STATUS = "run.json"
LARGE = 100_000_000  # bytes; a finished agent larger than this is kept only on request
Save = Literal["auto", "always", "never"]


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
    env = make(env)
    n_exec = env.n_exec if n_exec is None else n_exec
    run = Run(env, blueprint(agent, env), episodes, n_exec, seed, None if out is None else Path(out), "always")
    if out is not None:
        stored = (read_json(Path(out) / STATUS) or {}).get("settings", {}).get("options")
        run.blueprint = run.blueprint if stored is None else run.blueprint.continuing(stored)
        run.settings()  # fingerprints are taken before anything is played
    for caution in (cautions := env.source.verify(env.task, n_exec > 0, Effort.before(episodes))).values():
        warn(caution)
    for note in env.source.notes:
        warn(note)
    return replace(run, known_cautions=tuple(cautions)).execute()


def environment_settings(env: Environment, n_exec: int) -> dict[str, Any]:
    """What must stay the same for episodes to belong together, but for the agent."""
    return {
        "horizon": env.task.horizon,
        "discount": env.task.discount,
        "n_exec": n_exec,
        "bins": env.bins,
        "criterion": str(env.criterion) if env.criterion.is_risk else None,
        "threshold": env.threshold,
        "environment_fingerprint": env.fingerprint,
        "utility_fingerprint": env.task.utility.fingerprint,
    }


def saves_state(agent: Agent | type[Agent]) -> bool:
    return (agent if isinstance(agent, type) else type(agent)).state_dict is not Agent.state_dict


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
        return self.blueprint.build(self.task, np.random.default_rng(stream_key(self.seed, Purpose.AGENT)))

    def settings(self) -> dict[str, Any]:
        agent = {"agent": self.blueprint.cls.__name__, "agent_fingerprint": self.blueprint.fingerprint}
        own = {
            "options": self.blueprint.stored_options,
            "network_fingerprint": self.blueprint.network_fingerprint,
            "file_fingerprint": self.blueprint.file_fingerprint,
            "seed": self.seed,
        }
        return plain(environment_settings(self.env, self.n_exec) | agent | own)

    def is_finished(self) -> bool:
        """Whether the folder holds all of this run, and its agent if that is wanted and can be had."""
        status = read_json(self.folder / STATUS) if self.folder else None
        if not self.folder or not status or status.get("episodes") != self.episodes or "mark" not in status:
            return False
        wanted = status.get("saved") or (self.save == "always" and saves_state(self.blueprint.cls))
        return not damaged(self.folder, status["mark"]) and (
            not wanted or checkpoint.is_whole(self.folder / checkpoint.NAME)
        )

    def execute(self) -> Result:
        with ExitStack() as stack:
            stack.enter_context(borrowed_globals(stream_key(self.seed, Purpose.GLOBALS)))
            stack.enter_context(one_thread())
            if self.folder:
                stack.enter_context(exclusive(self.folder, self.patience))
                self._claim(self.folder)
            world = stack.enter_context(closing(self.open()))
            agent = self.new_agent()
            if self.folder:
                seconds = self._play_logged(agent, world, self.folder)
                table, luckless = records.read(self.folder, len(self.env.task.objectives)), None
            else:
                started = clock()
                table, luckless = play_unlogged(self.env, agent, world, self.episodes, self.values)
                seconds = clock() - started
                world.review()
            for kind in world.cautions.keys() - self.known_cautions:
                warn(world.cautions[kind])
        executions, steps = (int(table[:, column].sum()) for column in (records.EXECUTIONS, records.SIMULATED_STEPS))
        return Result(agent, table[:, records.UTILITY], table[:, records.RETURNS], executions, steps, seconds, luckless)

    def _claim(self, folder: Path) -> None:
        """Refuse a folder that holds something else."""
        status = read_json(folder / STATUS)
        if holds_other_files(folder, STATUS):
            raise InputError(f"{folder} is not empty, and holds no run. Give another folder.")
        changed = differences(status.get("settings", {}), self.settings()) if status else []
        if status and status.get("episodes", 0) > self.episodes:
            changed.append(f"it has {status['episodes']} episodes, more than {self.episodes}")
        if changed and records.episodes_written(folder):
            raise InputError(f"{folder} holds another run: {'; '.join(changed)}. Give another folder.")
        if changed or status is None:
            write_json(folder / STATUS, {"format": FORMAT, "settings": self.settings()})

    def _play_logged(self, agent: Agent, world: World, folder: Path) -> float:
        state = self._resume(agent, folder)
        world.cautions |= state.get("cautions", {})
        done, started = state.get("episodes", 0), clock() - state.get("seconds", 0.0)
        window = min(max(self.episodes // 100, 1), 100)
        pending: list[Episode] = []
        logged = clock()
        due, checkpointing = logged + self.checkpoint_every, 0.0
        mark, first_final = state.get("mark"), self.episodes - records.final_count(self.episodes)
        is_adjusted = not mark or adjusted.NAME in checksums_of(mark)
        adjuster = adjusted.Adjuster(self.env, world, self.values) if self.values and is_adjusted else None
        headers = adjuster.headers() if adjuster else {}
        with closing(Logbook(folder, self.env.task.objectives, done, mark, headers)) as logbook:

            def progress() -> dict[str, Any]:
                return {
                    "episodes": done,
                    "seconds": clock() - started,
                    "mark": logbook.mark(),
                    "cautions": world.cautions,
                }

            while done < self.episodes:
                pending.append(play(agent, world, done))
                done, now = done + 1, clock()
                if done % window and done < self.episodes and now < logged + 2:
                    continue
                first, figures = done - len(pending), {f"agent/{name}": v for name, v in agent.metrics().items()}
                if adjuster and (luckless := adjuster.adjust([each.utility for each in pending])) is not None:
                    logbook.append(adjuster.lines(first, luckless, first_final))
                    figures["adjusted_utility"] = float(luckless.sum()) / len(luckless)
                logbook.write(first, pending, figures)
                pending, logged = [], now
                if now >= due and done < self.episodes and saves_state(agent):
                    _save(agent, folder, progress(), float("inf"))
                    cost = clock() - now
                    due, checkpointing = now + cost + max(self.checkpoint_every, 50 * cost), checkpointing + cost
            final, now = progress(), clock()
        limit = LARGE if self.save == "auto" else float("inf")
        saved = saves_state(agent) and self.save != "never" and _save(agent, folder, final, limit)
        if not saved:
            (folder / checkpoint.NAME).unlink(missing_ok=True)
            if saves_state(agent) and self.save == "auto":
                warn(f"The trained agent takes over {LARGE // 10**6} MB and was not kept. To keep it: --save always.")
        final |= {"saved": saved, "checkpoint_seconds": checkpointing + clock() - now}
        world.review()
        write_json(
            folder / STATUS, {"format": FORMAT, "settings": self.settings()} | final | {"cautions": world.cautions}
        )
        return final["seconds"]

    def _resume(self, agent: Agent, folder: Path) -> dict[str, Any]:
        """Load the checkpoint into the agent. Empty if the run must start from its first episode."""
        if not (folder / checkpoint.NAME).exists():
            return {}
        try:
            state = checkpoint.load(folder / checkpoint.NAME)
            if path := damaged(folder, state["mark"]):
                raise checkpoint.DamagedCheckpoint(f"{path} is damaged.")
        except checkpoint.DamagedCheckpoint as error:
            warn(f"{error} The run starts again, and will give the same episodes.")
            (folder / checkpoint.NAME).unlink()
            return {}
        if state["episodes"] > self.episodes:
            raise InputError(f"{folder} holds a run of more than {self.episodes} episodes. Give another folder.")
        agent.load_state_dict(state["agent"])
        agent.rng.bit_generator.state = state["rng"]
        set_global_states(state["globals"])
        return state


def play_unlogged(
    env: Environment, agent: Agent, world: World, episodes: int, values: Path | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows of `episodes.csv`, and the adjusted utilities if there are any."""
    adjuster = adjusted.Adjuster(env, world, values) if values else None
    rows, luckless = [], []
    for first in range(0, episodes, 100):
        rows += [(number, *play(agent, world, number).row()) for number in range(first, min(first + 100, episodes))]
        luckless.append(adjuster.adjust([row[records.UTILITY] for row in rows[first:]]) if adjuster else None)
    parts = [part for part in luckless if part is not None]
    return np.array(rows), np.concatenate(parts) if len(parts) == len(luckless) else None


def _save(agent: Agent, folder: Path, progress: dict[str, Any], max_bytes: float) -> bool:
    state = {"agent": agent.state_dict(), "rng": agent.rng.bit_generator.state, "globals": global_states()}
    return checkpoint.save(folder / checkpoint.NAME, progress | state, max_bytes)
