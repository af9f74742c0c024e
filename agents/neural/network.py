"""The learners' PyTorch network and optimiser.

At these sizes autograd's bookkeeping costs three times the arithmetic, so `backward` applies the chain rule itself.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .forward import Forward


class Perceptron(torch.nn.Module):
    """Tanh layers, then a linear one. Every weight is a view of `flat`, which `compiled` reads too."""

    def __init__(self, sizes: Sequence[int], rng: np.random.Generator) -> None:
        super().__init__()
        self.sizes = tuple(sizes)
        initial = np.concatenate([rng.uniform(-1, 1, (n + 1) * m) / n**0.5 for n, m in itertools.pairwise(sizes)])
        self.flat = torch.nn.Parameter(torch.tensor(initial, dtype=torch.float32), requires_grad=False)
        self.gradient = torch.zeros_like(self.flat)
        self.layers, self.gradients = self.split(self.flat), self.split(self.gradient)
        self.transposed = [weight.T for weight, _ in self.layers]
        self.inputs: list[Tensor] = []  # of each layer, in the last forward pass
        self.compiled = Forward(self.flat.numpy(), self.sizes)

    def split(self, flat: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Each layer's weight [inputs, outputs] and bias."""
        pairs = list(itertools.pairwise(self.sizes))
        blocks = [block.view(n + 1, m) for block, (n, m) in zip(flat.split([(n + 1) * m for n, m in pairs]), pairs)]
        return [(block[:-1], block[-1]) for block in blocks]

    def forward(self, x: Tensor) -> Tensor:
        self.inputs.clear()
        for weight, bias in self.layers:
            x = x.tanh_() if self.inputs else x
            self.inputs.append(x)
            x = torch.addmm(bias, x, weight)
        return x

    def backward(self, gradient: Tensor) -> None:
        """Fill `self.gradient`, from the gradient at the outputs of the last forward pass."""
        gradient = gradient.view(-1, self.sizes[-1])
        for layer in reversed(range(len(self.layers))):
            x, (of_weight, of_bias) = self.inputs[layer], self.gradients[layer]
            torch.mm(x.t(), gradient, out=of_weight)
            torch.sum(gradient, 0, out=of_bias)
            if layer:
                gradient = torch.ops.aten.tanh_backward.default(gradient.mm(self.transposed[layer]), x)


class Adam:
    """The kernel of `torch.optim.Adam(fused=True)`, without the bookkeeping that costs more than a small update."""

    def __init__(self, networks: Sequence[Perceptron], lr: float) -> None:
        self.networks = networks
        self.weights: list[Tensor] = [network.flat for network in networks]
        self.gradients = [network.gradient for network in networks]
        self.means = [torch.zeros_like(tensor) for tensor in self.weights]
        self.squares = [torch.zeros_like(tensor) for tensor in self.weights]
        self.steps = np.zeros((), np.float32)
        self._steps = [torch.from_numpy(self.steps)] * len(networks)
        self._settings: dict[str, Any] = {"lr": lr, "beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": 0.0}

    def step(self) -> None:
        self.steps[()] += 1
        state = self.weights, self.gradients, self.means, self.squares
        torch._fused_adam_(*state, [], self._steps, amsgrad=False, maximize=False, **self._settings)

    def tensors(self) -> list[Tensor]:
        """All that a checkpoint needs, the weights included."""
        return [*self.weights, *self.means, *self.squares, self._steps[0]]
