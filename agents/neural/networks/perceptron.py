"""The learners' default network and its optimiser: the fast path.

At these sizes autograd's bookkeeping costs three times the arithmetic, so `backward` applies the chain rule itself.
"""

import itertools
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ....core.native.compiled import entry
from .forward import Forward
from .modules import require_room


class Perceptron(torch.nn.Module):
    """Tanh layers, then a linear one. Every weight is a view of `flat`, which `compiled` reads too."""

    def __init__(self, sizes: Sequence[int], rng: np.random.Generator) -> None:
        super().__init__()
        require_room(sizes)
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

    predict = forward

    def follow(self, other: "Perceptron", share: float) -> None:
        """Move the weights that share of the way to the other's."""
        self.flat.lerp_(other.flat, share)

    def tensors(self) -> list[Tensor]:
        return [self.flat]

    def backward(self, gradient: Tensor) -> None:
        """Fill `self.gradient`, from the gradient at the outputs of the last forward pass."""
        gradient = gradient.view(-1, self.sizes[-1])
        for layer in reversed(range(len(self.layers))):
            x, (of_weight, of_bias) = self.inputs[layer], self.gradients[layer]
            torch.mm(x.t(), gradient, out=of_weight)
            torch.sum(gradient, 0, out=of_bias)
            if layer:
                gradient = gradient.mm(self.transposed[layer])
                _through_tanh(gradient.numpy(), x.numpy())


@entry
def _through_tanh(gradient: np.ndarray, outputs: np.ndarray) -> None:
    for row in range(len(gradient)):
        for i in range(gradient.shape[1]):
            gradient[row, i] *= np.float32(1) - outputs[row, i] * outputs[row, i]


class Adam:
    """`torch.optim.Adam` at its defaults, without the bookkeeping that costs more than a small update."""

    def __init__(self, networks: Sequence[Perceptron], lr: float) -> None:
        self.networks, self.lr = networks, lr
        self.weights: list[Tensor] = [network.flat for network in networks]
        self.means, self.squares = ([torch.zeros_like(tensor) for tensor in self.weights] for _ in range(2))
        self.steps = np.zeros((), np.float32)
        tensors = zip(self.weights, (network.gradient for network in networks), self.means, self.squares)
        self._arrays = [[tensor.numpy() for tensor in own] for own in tensors]

    def step(self) -> None:
        self.steps[()] = steps = float(self.steps) + 1
        for weights, gradient, means, squares in self._arrays:
            _adam(weights, gradient, means, squares, self.lr / (1 - 0.9**steps), (1 - 0.999**steps) ** -0.5)

    def tensors(self) -> list[Tensor]:
        """All that a checkpoint needs, the weights included."""
        return [*self.weights, *self.means, *self.squares, torch.from_numpy(self.steps)]


@entry
def _adam(
    weights: np.ndarray, gradient: np.ndarray, means: np.ndarray, squares: np.ndarray, rate: float, unbias: float
) -> None:
    f32 = np.float32
    for i in range(len(weights)):
        mean = means[i] + f32(0.1) * (gradient[i] - means[i])
        means[i] = mean = mean if abs(mean) > f32(1e-30) else f32(0)  # denormal numbers are very slow
        squares[i] = square = max(f32(0.999) * squares[i] + f32(0.001) * gradient[i] * gradient[i], f32(1e-30))
        weights[i] -= f32(rate) * mean / (np.sqrt(square) * f32(unbias) + f32(1e-8))
