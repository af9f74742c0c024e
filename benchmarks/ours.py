"""esrlab as a contender, always through the real trainer with logging and checkpoints on; and plain baselines."""

import functools
import json
import resource
import tempfile
import time
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from contender import Sample
from tasks import TASKS

from esrlab.agents.registry import blueprint
from esrlab.core.seeding import borrowed_globals, one_thread
from esrlab.core.specs import Spec
from esrlab.envs import EsrlabWarning, make
from esrlab.trainers import records
from esrlab.trainers.loop import play
from esrlab.trainers.run import Run

try:
    from esrlab.core.clock import clock
    from esrlab.trainers.budget import Budget
except ImportError:  # the last release, which is timed by this file too
    from esrlab.core.native.compiled import clock

    Budget = int

warnings.simplefilter("ignore", EsrlabWarning)
warnings.filterwarnings("ignore", ".*precision lowered")
_make = functools.cache(make)


def run(seed: int, env: str, agent: str, episodes: int, n_exec: int = 2, **problem: Any) -> dict[str, float]:
    environment = _make(env, **problem)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = Run(environment, blueprint(agent, environment), Budget(episodes), n_exec, seed, Path(folder)).execute()
        seconds = time.perf_counter() - started
        real_steps = records.read(Path(folder), len(environment.task.objectives))[:, records.STEPS].sum()
        checkpointing = json.loads(Path(folder, "run.json").read_text())["checkpoint_seconds"]
    return {
        "seconds": seconds,
        "episodes": episodes,
        "executions": result.executions,
        "steps": result.simulated_steps + real_steps,
        "checkpointing": checkpointing,
        "utility": result.utilities.mean(),
    }


def esrlab(seed: int, unit: str, **settings: Any) -> Sample:
    found = run(seed, **settings)
    return found["seconds"], found[unit], found["utility"]


def footprint(seed: int, **settings: Any) -> Sample:
    """Seconds, megabytes above the imports and compiled code, and the share of time spent on checkpoints."""
    run(seed, **settings | {"episodes": 1, "n_exec": 1})
    before = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    found = run(seed, **settings)
    peak = next(int(line.split()[1]) for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return found["seconds"], (1024 * peak - before) / 1e6, found["checkpointing"] / found["seconds"]


def curve(seed: int, name: str, agent: str) -> list[tuple[float, float, float]]:
    """The steps so far, the seconds so far and the utility, at the end of each episode of a task of `learning.py`."""
    task = TASKS[name]
    env = _make(str(Spec(task.id, task.options)), task.utility, task.horizon)
    own = Run(env, blueprint(agent, env), Budget(1), 0, seed)
    with borrowed_globals(seed), one_thread(), closing(own.open()) as world:
        learner, steps, found = own.new_agent(), 0, []
        started = clock()  # which stops while code compiles
        while steps < task.steps:
            episode = play(learner, world, len(found))
            steps += episode.steps
            found.append((steps, clock() - started, episode.utility))
    return found


def plain_planner(seed: int, name: str, episodes: int) -> Sample:
    import plain  # from the tests, which a contender's process has on its path

    agent, started = getattr(plain, name)(plain.Fishwood, seed), time.perf_counter()
    utility = np.mean([agent.episode(2) for _ in range(episodes)])
    return time.perf_counter() - started, episodes, utility


def bare_steps(seed: int, env: str, horizon: int, steps: int) -> Sample:
    _make(env, utility="r[0]", horizon=horizon)  # registers it
    bare = gymnasium.make(env, max_episode_steps=horizon, disable_env_checker=True)
    actions = np.random.default_rng(seed).integers(bare.action_space.n, size=steps).tolist()
    bare.reset(seed=seed)
    started = time.perf_counter()
    for action in actions:
        _, _, terminated, truncated, _ = bare.step(action)
        if terminated or truncated:
            bare.reset()
    return time.perf_counter() - started, steps, np.nan
