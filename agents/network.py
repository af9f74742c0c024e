"""A PyTorch perceptron, a compiled forward pass over the same weights, and its optimiser.

A torch call per simulated step would cost more than everything else together, so agents act through `Forward`.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from ..envs.compiled import entry, kernel, vector_kernel
from ..envs.structs import Ints, SingleRows, Singles, Struct, single_from_bits, struct

f32 = np.float32


@vector_kernel
def exp(x: Any) -> Any:
    """Single precision, within 1e-6, in a form that vectorises: 2**n times a polynomial in the remainder."""
    x = min(max(x, f32(-60)), f32(60)) * f32(1.4426950408889634)
    n = np.floor(x + f32(0.5))
    r = (x - n) * f32(0.6931471805599453)
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    polynomial = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * tail)))
    return polynomial * single_from_bits(np.int32((np.int32(n) + 127) << 23))


@vector_kernel
def softmax(logits: np.ndarray, out: np.ndarray) -> None:
    top, total = logits[0], f32(0)
    for i in range(len(logits)):
        top = logits[i] if logits[i] > top else top
    for i in range(len(logits)):
        out[i] = exp(logits[i] - top)
    for i in range(len(logits)):
        total += out[i]
    for i in range(len(logits)):
        out[i] /= total


@vector_kernel
def _affine(x: np.ndarray, weights: np.ndarray, y: np.ndarray) -> None:
    """y = x @ W + b, where `weights` is W by rows, then b."""
    n, m, i = len(x), len(y), 0
    bias = weights[n * m :]
    for j in range(m):
        y[j] = bias[j]
    while i + 4 <= n:  # four rows at a time, so that y is loaded and stored less often
        a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
        if a != 0 or b != 0 or c != 0 or d != 0:
            wa, wb, wc, wd = weights[i * m :], weights[(i + 1) * m :], weights[(i + 2) * m :], weights[(i + 3) * m :]
            for j in range(m):
                y[j] += a * wa[j] + b * wb[j] + c * wc[j] + d * wd[j]
        i += 4
    for rest in range(i, n):
        a, wa = x[rest], weights[rest * m :]
        for j in range(m):
            y[j] += a * wa[j]


@vector_kernel
def _tanh(y: np.ndarray) -> None:
    for j in range(len(y)):
        y[j] = f32(1) - f32(2) / (exp(f32(2) * y[j]) + f32(1))


@struct
class Forward(Struct):
    weights: Singles
    sizes: Ints
    activations: SingleRows  # one row per layer; the caller writes the first

    @kernel
    def inputs(self) -> np.ndarray:
        return self.activations[0, : self.sizes[0]]

    @entry
    def run(self) -> None:
        at, layers = 0, len(self.sizes) - 1
        for layer in range(layers):
            n, m = self.sizes[layer], self.sizes[layer + 1]
            _affine(self.activations[layer, :n], self.weights[at:], self.activations[layer + 1, :m])
            if layer + 1 < layers:
                _tanh(self.activations[layer + 1, :m])
            at += (n + 1) * m

    @kernel
    def outputs(self) -> np.ndarray:
        return self.activations[len(self.sizes) - 1, : self.sizes[-1]]


class Perceptron(torch.nn.Module):
    """Tanh layers, then a linear one. Every parameter is a view of `flat`, which `compiled` reads too."""

    def __init__(self, sizes: Sequence[int], rng: np.random.Generator) -> None:
        super().__init__()
        pairs = list(itertools.pairwise(sizes))
        initial = np.concatenate([rng.uniform(-1, 1, (n + 1) * m) / n**0.5 for n, m in pairs])
        self.flat = torch.tensor(initial, dtype=torch.float32)
        shapes = [shape for n, m in pairs for shape in ((n, m), (m,))]
        parts = self.flat.split([int(np.prod(shape)) for shape in shapes])
        self.tensors = [torch.nn.Parameter(part.view(shape)) for part, shape in zip(parts, shapes)]
        self.registered = torch.nn.ParameterList(self.tensors)
        self.layers = list(zip(self.tensors[::2], self.tensors[1::2]))
        self.compiled = Forward(weights=self.flat.numpy(), sizes=sizes, activations=np.zeros((len(sizes), max(sizes))))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        for weight, bias in self.layers[:-1]:
            x = torch.addmm(bias, x, weight).tanh_()
        weight, bias = self.layers[-1]
        return torch.addmm(bias, x, weight)


class Adam:
    """The kernel of `torch.optim.Adam(fused=True)`, without the bookkeeping that costs more than a small update."""

    def __init__(self, networks: Sequence[Perceptron], lr: float) -> None:
        self.parameters: list[torch.Tensor] = [tensor for network in networks for tensor in network.tensors]
        self.means = [torch.zeros_like(tensor) for tensor in self.parameters]
        self.squares = [torch.zeros_like(tensor) for tensor in self.parameters]
        self.steps = np.zeros((), np.float32)
        self._steps = [torch.from_numpy(self.steps)] * len(self.parameters)
        self._settings: dict[str, Any] = {"lr": lr, "beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "weight_decay": 0.0}

    def minimise(self, loss: torch.Tensor) -> None:
        gradients = torch.autograd.grad(loss, self.parameters)
        self.steps[()] += 1
        state = self.means, self.squares, [], self._steps
        torch._fused_adam_(self.parameters, gradients, *state, amsgrad=False, maximize=False, **self._settings)

    def tensors(self) -> list[torch.Tensor]:
        """All that a checkpoint needs, the weights included."""
        return [*(tensor.detach() for tensor in self.parameters), *self.means, *self.squares, self._steps[0]]
