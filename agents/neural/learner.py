"""The loop that the neural learners share: run the executions with a compiled policy, then take a gradient step."""

import itertools
from typing import Any, Protocol

import numpy as np
import torch

from ...core.machine import require_memory
from ...core.native.compiled import entry
from ...core.options import option
from ...envs.dynamics.cursor import Cursor, Position
from ...envs.dynamics.task import Situation, Task
from ..interface import Agent, Simulator
from .experience import Experience, Memory
from .losses import Loss
from .network import Adam, Perceptron


class Policy(Protocol):
    def choose(self, memory: Memory, raw: np.ndarray, at: Position, explore: bool) -> int: ...

    def state_dict(self) -> dict[str, Any]: ...

    def load_state_dict(self, state: dict[str, Any]) -> None: ...


@entry
def _run_executions(policy: Policy, memory: Memory, cursor: Cursor) -> None:
    experience, now = memory.experience, cursor.now
    while cursor.executions_left > 0:
        cursor.restart()
        start = experience.written
        row = experience.record(now)
        while not now.done:
            experience.action[row] = policy.choose(memory, experience.raw[row], now, True)
            cursor.step(experience.action[row])
            row = experience.record(now)
        memory.close_trajectory(start)


@entry
def _act(policy: Policy, memory: Memory, episode: Experience, at: Position, explore: bool) -> int:
    episode.written = min(episode.written, at.timestep)
    row = episode.record(at)
    return policy.choose(memory, episode.raw[row], at, explore)


class Learner(Agent):
    """It learns from its simulated executions, and from each real episode once that has ended."""

    hidden: tuple[int, ...] = option(
        (50,), "Widths of the tanh layers.", least=1, most=10**4, tune=[(50,), (64, 64), (128,)]
    )
    lr: float = option(1e-3, "Adam's learning rate.", above=0, tune=(1e-4, 3e-2), log=True)
    updates: int = option(1, "Gradient steps per real timestep.", least=1)

    memory: Memory
    policy: Policy
    optimiser: Adam

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self._position, self._episode = Position(task), Experience(task)
        self._losses: list[Loss] = []
        self._simulates = False

    def network(self, outputs: int) -> Perceptron:
        sizes = self.memory.encoder.size, *self.hidden, outputs
        weights = sum((n + 1) * m for n, m in itertools.pairwise(sizes))
        require_memory(f"Training a network of {weights:,} weights", 32 * weights, "Give it a smaller `hidden`.")
        return Perceptron(sizes, self.rng)

    def losses(self) -> list[Loss]:
        """One for each of the optimiser's networks, on a batch; none while there is nothing to learn from."""
        raise NotImplementedError

    def explores_for_real(self) -> bool:
        return self.training

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        if not self.training:
            return
        self._simulates = simulator.executions_left > 0
        _run_executions(self.policy, self.memory, simulator._cursor)
        for _ in range(self.updates):
            if losses := self.losses():
                for network, loss in zip(self.optimiser.networks, losses):
                    network.backward(loss.gradient())
                self.optimiser.step()
                self._losses = losses
        if not self.memory.experience.forgets:
            self.memory.experience.written = 0  # on-policy experience serves once

    def act(self, situation: Situation) -> int:
        at = self._position.read_to_act(situation)
        return _act(self.policy, self.memory, self._episode, at, self.explores_for_real())

    def observe(self, action: int, situation: Situation) -> None:
        if self.training:
            self._episode.action[self._episode.written - 1] = action
            if situation.done:
                self._episode.record(self._position.read(situation))
                self.memory.add_episode(self._episode)

    def metrics(self) -> dict[str, float]:
        return {name: loss.value().item() for name, loss in zip(("loss", "critic_loss"), self._losses)}

    def tensors(self) -> list[torch.Tensor]:
        return self.optimiser.tensors()

    def state_dict(self) -> dict[str, Any]:
        return {"memory": self.memory.state_dict(), "policy": self.policy.state_dict(), "tensors": self.tensors()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.memory.load_state_dict(state["memory"])
        self.policy.load_state_dict(state["policy"])
        for tensor, saved in zip(self.tensors(), state["tensors"], strict=True):
            tensor.copy_(saved)
