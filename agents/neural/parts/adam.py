"""Adam (Kingma and Ba, 2015) at torch's defaults, for the built-in losses.

`torch.optim`'s bookkeeping costs more than a small update, and importing it takes seconds.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam

from ....core.native.compiled import entry
from .losses import Loss
from .network import Network
from .perceptron import Perceptron


class Adam:
    def __init__(self, networks: Sequence[Network], lr: float) -> None:
        self.networks, self.lr = networks, lr
        self.perceptrons = [network for network in networks if isinstance(network, Perceptron)]
        self.weights: list[Tensor] = [network.tensors()[0] for network in self.perceptrons]
        if not self.perceptrons:
            self.weights = [weight for network in networks for weight in network.parameters()]
        self.means = [torch.zeros_like(weight) for weight in self.weights]
        self.squares = [torch.zeros_like(weight) for weight in self.weights]
        # Perceptrons' weights all move at every step, so they share one count.
        self.steps = [torch.zeros((), dtype=torch.float32) for _ in range(1 if self.perceptrons else len(self.weights))]
        self._count = self.steps[0].numpy()
        self._arrays = [
            (network.flat, network.gradient, means.numpy(), squares.numpy())
            for network, means, squares in zip(self.perceptrons, self.means, self.squares)
        ]
        self._losses: Mapping[Network, Loss] = {}

    def minimise(self, losses: Mapping[Network, Loss]) -> None:
        """One gradient step, given each network's loss on its last `outputs`."""
        for network, loss in losses.items():
            network.backward(loss.gradient())
        if self.perceptrons:
            self._step_compiled()
        else:
            self._step_by_torch()
        self._losses = losses

    def metrics(self) -> dict[str, float]:
        return {name: loss.value().item() for name, loss in zip(("loss", "critic_loss"), self._losses.values())}

    def _step_compiled(self) -> None:
        self._count[()] = steps = float(self._count) + 1
        for weights, gradient, means, squares in self._arrays:
            _step(weights, gradient, means, squares, self.lr / (1 - 0.9**steps), (1 - 0.999**steps) ** -0.5)

    @torch.no_grad()
    def _step_by_torch(self) -> None:
        rows = zip(self.weights, self.means, self.squares, self.steps)
        used = [(weight, weight.grad, *state) for weight, *state in rows if weight.grad is not None]
        weights, gradients, means, squares, steps = map(list, zip(*used))
        defaults: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": 0.0}
        adam(weights, gradients, means, squares, [], steps, lr=self.lr, amsgrad=False, maximize=False, **defaults)

    def tensors(self) -> list[Tensor]:
        return [*self.means, *self.squares, *self.steps]

    def state_dict(self) -> dict[str, Any]:
        return {"tensors": self.tensors()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for tensor, saved in zip(self.tensors(), state["tensors"], strict=True):
            tensor.copy_(saved)


@entry
def _step(
    weights: np.ndarray, gradient: np.ndarray, means: np.ndarray, squares: np.ndarray, rate: float, unbias: float
) -> None:
    f32 = np.float32
    for i in range(len(weights)):
        mean = means[i] + f32(0.1) * (gradient[i] - means[i])
        means[i] = mean = mean if abs(mean) > f32(1e-30) else f32(0)  # denormal numbers are very slow
        squares[i] = square = max(f32(0.999) * squares[i] + f32(0.001) * gradient[i] * gradient[i], f32(1e-30))
        weights[i] -= f32(rate) * mean / (np.sqrt(square) * f32(unbias) + f32(1e-8))
