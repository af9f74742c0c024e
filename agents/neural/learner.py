"""The loop that the neural learners share: run the executions with a compiled policy, then take a gradient step."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
import torch

from ...core.native.compiled import entry
from ...core.options import option
from ...envs.dynamics.cursor import Cursor, Position
from ...envs.dynamics.task import Situation, Task
from ..interface import Agent, Simulator
from .experience import Experience, Gains, Memory
from .losses import Loss
from .networks.autograd import Autograd, AutogradAdam
from .networks.modules import build, checked_device
from .networks.perceptron import Adam, Perceptron

Network = Perceptron | Autograd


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

    network: Any = option("mlp", "'mlp', 'cnn' for images, or your own module: 'file.py:Class'.")
    device: str = option("cpu", "The torch device.")
    hidden: tuple[int, ...] = option(
        (50,), "Widths of the mlp's tanh layers.", least=1, most=10**4, tune=[(50,), (64, 64), (128,)]
    )
    lr: float = option(1e-3, "Adam's learning rate.", above=0, tune=(1e-4, 3e-2), log=True)
    updates: int = option(1, "Gradient steps per real timestep.", least=1)

    memory: Memory
    policy: Policy
    optimiser: Any  # an Adam or an AutogradAdam

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)
        self._position, self._episode = Position(task), Experience(task)
        self._losses: list[Loss] = []
        self._simulates = False

    def remember(self, gains: Gains, gamma: float = 1.0, capacity: int | None = None) -> Memory:
        return Memory(self.task, gains, gamma, capacity, as_image=self.network != "mlp")

    def new_network(self, n_outputs: int) -> Network:
        encoder, device = self.memory.encoder, checked_device(self.device)
        if self.network == "mlp" and self.device == "cpu":
            return Perceptron((encoder.size, *self.hidden, n_outputs), self.rng)
        module = build(self.network, encoder.observation_shape, encoder.n_context, n_outputs, self.hidden, device)
        return Autograd(module, encoder, n_outputs, device)

    def optimise(self, *networks: Any) -> None:
        self.optimiser = (Adam if isinstance(networks[0], Perceptron) else AutogradAdam)(networks, self.lr)

    def losses(self) -> Iterator[list[Loss]]:
        """For each gradient step, a loss for each optimised network. None while there is nothing to learn from."""
        raise NotImplementedError

    def explores_for_real(self) -> bool:
        return self.training

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        if not self.training:
            return
        self._simulates = simulator.executions_left > 0
        _run_executions(self.policy, self.memory, simulator._cursor)
        for _ in range(self.updates):
            for losses in self.losses():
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
