"""Copies of a learner's networks that an exporter can read: on the CPU, with nothing compiled and no checks."""

import copy

import torch
from torch import Tensor, nn

from ....core.errors import InputError
from ..parts.compiled.forward import RELU
from ..parts.modules import dtype_of
from ..parts.network import ModuleNetwork, Network
from ..parts.perceptron import Perceptron
from ..parts.recurrent.network import Recurrent


def plain_copy(network: Network) -> nn.Module:
    """From [batch, inputs] to [batch, outputs]."""
    if isinstance(network, ModuleNetwork):
        return SplitInputs(network)
    if not isinstance(network, Perceptron):
        raise InputError(f"Its network, a {type(network).__name__}, was not made by new_network(). Use load_agent.")
    layers: list[nn.Module] = []
    for block in network.blocks:
        linear = nn.Linear(len(block) - 1, block.shape[1], device="meta")
        linear.weight, linear.bias = (nn.Parameter(torch.tensor(part.copy())) for part in (block[:-1].T, block[-1]))
        layers += [linear, nn.ReLU() if network.activation == RELU else nn.Tanh()]
    return nn.Sequential(*layers[:-1])


class SplitInputs(nn.Module):
    """Gives a module its two arguments, as `Features.split` does."""

    def __init__(self, network: ModuleNetwork) -> None:
        super().__init__()
        self.module, self.dtype = copy.deepcopy(network.module).cpu(), dtype_of(network.module)
        self.module._state_dict_hooks.clear()  # ours adds keys that the exporter would take for missing weights
        observation, context = network.features.split(torch.zeros(1, network.features.n_inputs))
        self.shape, self.n_context = tuple(observation.shape[1:]), context.shape[1]

    def forward(self, inputs: Tensor) -> Tensor:
        inputs = inputs.to(self.dtype)
        return self.module(inputs[:, : -self.n_context].reshape(-1, *self.shape), inputs[:, -self.n_context :]).float()


class RecurrentStep(nn.Module):
    """From the inputs and the state to the outputs and the next state."""

    def __init__(self, network: Recurrent) -> None:
        super().__init__()
        self.embedding, self.state_size = plain_copy(network.embedding), network.state_size
        self.cell, self.head = copy.deepcopy(network.cell), copy.deepcopy(network.head)

    def forward(self, inputs: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return Recurrent.step(self, self.embedding(inputs), state)  # type: ignore[arg-type]
