"""Plays a run's episodes one after another until its budget is spent, with its evaluations and checkpoints."""

from dataclasses import dataclass, field
from pathlib import Path

from ..agents.interface import Agent
from ..envs import Environment
from ..envs.dynamics.world import World
from . import load_check
from .evaluator import Evaluator
from .loop import Step, play
from .meter import Meter
from .recorder import MemoryRecorder, Played, Recorder
from .saving import Checkpointer


@dataclass
class Training:
    agent: Agent
    world: World
    meter: Meter
    recorder: Recorder | MemoryRecorder
    evaluator: Evaluator
    checkpointer: Checkpointer | None = None
    last_episodes: load_check.LastEpisodes = field(default_factory=load_check.LastEpisodes)

    def finish(self) -> None:
        """From where the meter stands."""
        meter, recorder, evaluations = self.meter, self.recorder, self.meter.budget.evaluations
        evaluated = meter.budget.parts_spent(meter, evaluations)
        is_spent = meter.is_spent()
        while not is_spent:
            self._play_episode()
            due = meter.budget.parts_spent(meter, evaluations) if evaluations else 0
            is_spent = meter.is_spent()
            if not is_spent and (due > evaluated or recorder.is_due()):
                recorder.flush(self.agent)
                if due > evaluated:
                    self._evaluate(evaluated := due)
                # Only now, or a resumed run would take that evaluation for done.
                if isinstance(recorder, Recorder) and self.checkpointer and self.checkpointer.is_due():
                    self.checkpointer.save_midway(recorder.progress())
        recorder.flush(self.agent)
        if evaluations and not recorder.has_evaluated_last_episode():
            self._evaluate(evaluations)

    def _play_episode(self) -> None:
        meter, budget = self.meter, self.meter.budget
        may_be_last = not budget.is_in_episodes or meter.episodes >= (budget.episodes or 0) - load_check.EPISODES
        steps: list[Step] | None = [] if may_be_last and self.checkpointer else None
        episode = play(
            self.agent, self.world, meter.episodes, steps, None if budget.is_in_episodes else meter.has_run_out
        )
        meter.add(episode)
        self.recorder.add(episode)
        if steps:
            self.last_episodes.add(steps)

    def _evaluate(self, number: int) -> None:
        with self.meter.evaluating():
            self.recorder.add_evaluation(self.evaluator.evaluate(self.agent, number))


def play_in_memory(env: Environment, agent: Agent, world: World, episodes: int, values: Path | None) -> Played:
    """With the solver's `values` there are adjusted utilities too, unless some episode does not fit them."""
    recorder = MemoryRecorder(env, world, None, values)
    for number in range(episodes):
        recorder.add(play(agent, world, number))
        if recorder.is_due():
            recorder.flush(agent)
    recorder.flush(agent)
    return recorder.played()
