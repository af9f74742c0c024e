"""Plays a run's episodes one after another: into a folder, or in memory."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..agents.interface import Agent
from ..envs import Environment
from ..envs.dynamics.world import World
from . import load_check
from .adjusted import Adjuster
from .loop import Step, play
from .recorder import Recorder
from .saving import Checkpointer

BATCH = 100  # episodes that are adjusted together, in memory


class Played(NamedTuple):
    rows: np.ndarray  # [episodes, columns], as in episodes.csv
    adjusted: np.ndarray | None = None  # [episodes]


def play_logged(
    agent: Agent, world: World, episodes: int, recorder: Recorder, checkpointer: Checkpointer
) -> list[Step]:
    """From where the recorder stands, until the run has that many episodes. Gives the steps of the last few."""
    last = load_check.LastEpisodes()
    for number in range(recorder.episodes_logged, episodes):
        steps: list[Step] | None = [] if number >= episodes - load_check.EPISODES else None
        recorder.add(play(agent, world, number, steps))
        if steps:
            last.add(steps)
        if number + 1 < episodes and recorder.is_due():
            recorder.flush(agent)
            if checkpointer.is_due():
                checkpointer.save_midway(recorder.progress())
    recorder.flush(agent)
    return last.steps


def play_in_memory(env: Environment, agent: Agent, world: World, episodes: int, values: Path | None) -> Played:
    """With the solver's `values` there are adjusted utilities too, unless some episode does not fit them."""
    adjuster = Adjuster(env, world, values) if values else None
    rows, batches = [], []
    for first in range(0, episodes, BATCH):
        batch = [play(agent, world, number) for number in range(first, min(first + BATCH, episodes))]
        rows += [(number, *episode.row()) for number, episode in enumerate(batch, first)]
        batches.append(adjuster.adjust([episode.utility for episode in batch]) if adjuster else None)
    adjusted = [each for each in batches if each is not None]
    return Played(np.array(rows), np.concatenate(adjusted) if len(adjusted) == len(batches) else None)
