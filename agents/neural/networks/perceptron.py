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
from .layers import ALL, backwards, forwards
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
        self.blocks, self.gradients = (list(map(Tensor.numpy, self.split(own))) for own in (self.flat, self.gradient))
        self.last_pass: list[tuple[np.ndarray, np.ndarray]] = []  # each layer's inputs, and its first wanted outputs
        self.compiled = Forward(self.flat.numpy(), self.sizes)

    def split(self, flat: Tensor) -> list[Tensor]:
        """Each layer's block: its weights [inputs, outputs], and below them its bias."""
        pairs = list(itertools.pairwise(self.sizes))
        return [block.view(n + 1, m) for block, (n, m) in zip(flat.split([(n + 1) * m for n, m in pairs]), pairs)]

    def forward(self, inputs: Tensor) -> Tensor:
        return self.forward_some(inputs, ALL, self.sizes[-1])

    def forward_some(self, inputs: Tensor, firsts: np.ndarray, width: int) -> Tensor:
        """Of each row, only the `width` outputs from its first."""
        x = inputs.contiguous().numpy()
        self.last_pass.clear()
        for block in self.blocks[:-1]:
            self.last_pass.append((x, ALL))
            x = forwards(x, block, ALL, block.shape[1], is_hidden=True)
        self.last_pass.append((x, firsts))
        return torch.from_numpy(forwards(x, self.blocks[-1], firsts, width, is_hidden=False))

    predict = forward

    def follow(self, other: "Perceptron", share: float) -> None:
        """Move the weights that share of the way to the other's."""
        self.flat.lerp_(other.flat, share)

    def tensors(self) -> list[Tensor]:
        return [self.flat]

    def backward(self, gradient: Tensor) -> None:
        """Fill `self.gradient`, from the gradient at the outputs of the last forward pass."""
        of_y = gradient.contiguous().numpy()
        for layer, (x, firsts) in reversed(list(enumerate(self.last_pass))):
            of_y = backwards(x, self.blocks[layer], firsts, of_y, self.gradients[layer], after_tanh=layer > 0)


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
