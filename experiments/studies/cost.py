"""Says what a study's budget will cost, where that may be very much."""

import time
from contextlib import closing

import numpy as np

from ...core.seeding import borrowed_globals
from ...envs.gym.probes import random_action
from .levels import MAX_SEEDS
from .study import Study

LONG = 30 * 60  # seconds of one core
FEW = 10  # episodes in a run
AGENTS_SHARE = 1e-6  # seconds that a quick agent adds to each simulated step


def long_wait(study: Study) -> str | None:
    """An episode of L steps takes n_exec * L * (L + 1) / 2 simulated ones. A good agent's may reach the horizon."""
    if not study.budget.is_in_episodes:  # then the user has said what it may cost
        return _few_episodes(study)
    agents = sum(each.blueprint.reference != "random" for each in study.agents)
    executions, horizon = study.n_exec * study.budget.rough_episodes * study.seeds * agents, study.env.task.horizon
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


def _few_episodes(study: Study) -> str | None:
    """Simulated steps count against --steps, and may leave next to none for real episodes."""
    steps, horizon = study.budget.steps, study.env.task.horizon
    per_episode = horizon + study.n_exec * horizon * (horizon + 1) // 2
    if steps is None or not study.n_exec or steps >= FEW * per_episode:
        return None
    return (
        f"Simulated steps count against --steps {steps:,}, and with --n-exec {study.n_exec} an episode of all "
        f"{horizon:,} steps takes up to {per_episode:,}. So agents that simulate may play few real episodes. With "
        "--n-exec 0 the learners and graph-mcts train on real episodes alone, as in deep RL papers."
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
