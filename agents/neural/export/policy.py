"""The module that is exported: all that lies between a raw situation and the environment's action."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....envs.dynamics.task import Situation
from ..deep_dmcts import DeepDmcts
from ..parts.learner import Learner
from ..parts.recurrent.network import Recurrent
from .actions import OwnActions
from .encoding import Encoding
from .head import Tensors
from .heads import head_of
from .networks import RecurrentStep, plain_copy
from .signature import Port, context_ports, observation_ports


class ExportedPolicy(nn.Module):
    """From a dict of its `inputs` to a dict of its `outputs`."""

    def __init__(self, agent: Learner) -> None:
        super().__init__()
        self.task, self.omits_search = agent.task, isinstance(agent, DeepDmcts)
        self.head, self.own_actions = head_of(agent), OwnActions(self.task)
        network = agent.policy.networks[-1]  # the one that acts in use
        self.encoding = Encoding(network.features.recipe())
        self.network = RecurrentStep(network) if isinstance(network, Recurrent) else plain_copy(network)
        self.memory_size = network.state_size if isinstance(network, Recurrent) else 0
        self.observation_ports = observation_ports(self.task, np.zeros((1, self.task.layout.size)))
        self.eval().requires_grad_(False)

    def fit(self, situations: Sequence[Situation], rows: np.ndarray) -> None:
        """Settle what only play can show: some environments give finer numbers than their space declares."""
        self.observation_ports = observation_ports(self.task, rows[:, : self.task.layout.size])
        self.head.fit(situations)

    @property
    def row_ports(self) -> list[Port]:
        """The inputs that make up a row of `Features`."""
        return [*self.observation_ports, *context_ports(self.task)]

    @property
    def inputs(self) -> list[Port]:
        memory = self._memory("memory", "Zeros at timestep 0, and then the last next_memory.")
        return [*self.row_ports, *self.head.inputs, *memory]

    @property
    def outputs(self) -> list[Port]:
        return [*self.own_actions.ports, *self.head.outputs, *self._memory("next_memory", "For the next step.")]

    def _memory(self, name: str, meaning: str) -> list[Port]:
        return [Port(name, "float32", (self.memory_size,), meaning)] if self.memory_size else []

    def described(self) -> dict[str, Any]:
        """What a caller needs to know to make the inputs, and to read the action."""
        return {
            "horizon": self.task.horizon,
            "discount": self.task.discount,
            "objectives": list(self.task.objectives),
            "state_names": list(self.task.state_names),
            "action_names": list(self.task.action_names),
            "inputs": [port.described() for port in self.inputs],
            "outputs": [port.described() for port in self.outputs],
        }

    def forward(self, given: Tensors) -> Tensors:
        scores, memory = self.scores(given)
        return self.own_actions(self.head.choose(scores, given)) | self.head.further_outputs(scores, given) | memory

    def scores(self, given: Tensors) -> tuple[Tensor, Tensors]:
        """The head's, and the next memory if there is one."""
        rows = torch.cat([given[port.name].double().reshape(-1, math.prod(port.shape)) for port in self.row_ports], 1)
        if self.head.lead:
            given = given | {"lead": self.head.lead(given["accrued"])}
        inputs, memory = self.head.extended(self.encoding(rows), given), {}
        if self.memory_size:
            outputs, memory["next_memory"] = self.network(inputs, given["memory"])
        else:
            outputs = self.network(inputs)
        return self.head.scores(outputs.double(), given), memory
