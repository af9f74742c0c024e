"""Says what a study's budget will cost, where that may be very much."""

import time
from contextlib import closing

import numpy as np

from ...core.seeding import borrowed_globals
from ...envs.gym.probes import random_action
from .levels import MAX_SEEDS
from .study import Study

LONG = 30 * 60  # seconds of one core
AGENTS_SHARE = 1e-6  # seconds that a quick agent adds to each simulated step


def long_wait(study: Study) -> str | None:
    """An episode of L steps takes n_exec * L * (L + 1) / 2 simulated ones. A good agent's may reach the horizon."""
    agents = sum(each.blueprint.reference != "random" for each in study.agents)
    executions, horizon = study.n_exec * study.episodes * study.seeds * agents, study.env.task.horizon
    most = executions * horizon * (horizon + 1) / 2
    if most < 1e6:
        return None
    lengths, seconds = _random_play(study)
    seconds += AGENTS_SHARE
    if most * seconds < LONG:
        return None
    usual = executions * float(np.mean(lengths * (lengths + 1) / 2))
    shorter = f" If they stay as short as random ones, it is {_size(usual, seconds)}." if usual < most / 2 else ""
    return (
        f"This budget may take long, as simulated steps grow with the square of an episode's length. Episodes that "
        f"last all {horizon:,} steps need {_size(most, seconds)}, and more for learners.{shorter} With --n-exec 0 the "
        "learners and graph-mcts train on real episodes alone."
    )


def _random_play(study: Study) -> tuple[np.ndarray, float]:
    """The lengths of a few episodes, and the seconds that the environment takes for a step."""
    lengths: list[int] = []
    seconds, rng = 0.0, np.random.default_rng(0)
    with borrowed_globals(0), closing(study.env.source.open_for_trial(study.env.task, MAX_SEEDS)) as world:
        while len(lengths) < 20 and seconds < 0.2:
            now, started = world.reset(len(lengths)), time.perf_counter()
            while not now.done:
                now = world.step(random_action(now.actions, rng))
            lengths.append(now.timestep)
            seconds += time.perf_counter() - started
    return np.array(lengths), 0.0 if study.env.source.is_compiled else seconds / sum(lengths)


def _size(steps: float, seconds_each: float) -> str:
    minutes = steps * seconds_each / 60
    duration = (
        "a minute" if minutes < 1.5 else f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:,.0f} hours"
    )
    return f"{steps:.1e} of them, about {duration} of one core"
