"""A network. Try it: esrlab compare fishwood --agent "esr-ppo(network='examples/network.py:Residual')" """

import math

import torch
from torch import Tensor, nn


class Residual(nn.Module):
    """One residual block over the flattened observation and the context."""

    def __init__(self, observation_shape: tuple[int, ...], n_context: int, n_outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(math.prod(observation_shape) + n_context, 64)
        self.block = nn.Sequential(nn.LayerNorm(64), nn.ReLU(), nn.Linear(64, 64))
        self.last = nn.Linear(64, n_outputs)
        for layer in (self.block[-1], self.last):  # so that it starts shallow, and with no favourite action
            nn.init.zeros_(layer.weight)

    def forward(self, observation: Tensor, context: Tensor) -> Tensor:
        x = self.first(torch.cat([observation.flatten(1), context], 1))
        return self.last((x + self.block(x)).tanh())
