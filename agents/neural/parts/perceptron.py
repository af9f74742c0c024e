"""The learners' default network, with compiled passes beside autograd's.

At these sizes autograd's bookkeeping costs three times the arithmetic, so `backward` applies the chain rule itself.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....core.errors import InputError
from .architectures import require_room
from .compiled.forward import LINEAR, RELU, TANH, Forward
from .compiled.layers import ALL, backwards, forwards
from .features import Features
from .modules import require_finite
from .network import Network

NARROW = 8  # outputs, below which the compiled loop is far slower than BLAS on a batch


class Perceptron(Network):
    """Tanh or ReLU layers, then a linear one. Each parameter is a view of `flat`, which compiled code reads."""

    def __init__(self, features: Features, n_outputs: int, hidden: Sequence[int], *, relu: bool = False) -> None:
        super().__init__(features, n_outputs)
        self.activation = RELU if relu else TANH
        self.sizes = features.n_inputs, *hidden, n_outputs
        require_room(self.sizes)
        self.flat, self.gradient = np.zeros((2, sum((n + 1) * m for n, m in itertools.pairwise(self.sizes))), "f4")
        self.blocks, self.gradients = self.split(self.flat), self.split(self.gradient)
        self._views = [torch.from_numpy(part) for block in self.blocks for part in (block[:-1], block[-1])]
        self._weights = [nn.Parameter(view) for view in self._views]  # a ParameterList is slow to go through
        self.weights = nn.ParameterList(self._weights)
        self.compiled = Forward(self.flat, self.sizes, self.activation)
        self._tensors = [torch.from_numpy(self.flat)]
        self._last_pass: list[tuple[np.ndarray, np.ndarray]] = []  # each layer's inputs, and its first wanted outputs

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        """Each layer's block: its weights [inputs, outputs], and below them its bias."""
        shapes = [(n + 1, m) for n, m in itertools.pairwise(self.sizes)]
        ends = np.cumsum([n * m for n, m in shapes])
        return [part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes)]

    def initialise_uniformly(self, rng: np.random.Generator) -> None:
        """As `torch.nn.Linear` does."""
        for block in self.blocks:
            block[:] = rng.uniform(-1, 1, block.shape) / (len(block) - 1) ** 0.5

    def initialise_orthogonally(self) -> None:
        """With outputs that start near 0."""
        for block in self.blocks:
            weights = torch.empty(block[:-1].T.shape, dtype=torch.float32)
            block[:-1] = nn.init.orthogonal_(weights, 0.01 if block is self.blocks[-1] else 2**0.5).numpy().T

    def forward(self, inputs: np.ndarray | Tensor, context: Tensor | None = None) -> Tensor:
        x = torch.as_tensor(inputs, dtype=torch.float32)
        if context is not None:
            x = torch.cat([x, context.float()], 1)
        for layer, (weight, bias) in enumerate(zip(self._weights[::2], self._weights[1::2])):
            if layer:
                x = x.tanh_() if self.activation == TANH else x.relu_()
            x = torch.addmm(bias, x, weight)
        require_finite(self, x)
        return x

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(inputs, np.float32)
        if x.ndim != 2 or x.shape[1] != self.sizes[0]:
            raise InputError(f"This network takes inputs of the shape [batch, {self.sizes[0]}]; got {list(x.shape)}.")
        for block in self.blocks[:-1]:
            x = forwards(x, block, ALL, block.shape[1], self.activation)
        return self._last_layer(x, ALL, self.n_outputs)

    def outputs(self, inputs: np.ndarray, actions: np.ndarray | None = None) -> np.ndarray:
        x, width, firsts = inputs, self.n_outputs, ALL
        if actions is not None:
            width //= self.features.task.n_actions
            firsts = actions * width
        self._last_pass.clear()
        for block in self.blocks[:-1]:
            self._last_pass.append((x, ALL))
            x = forwards(x, block, ALL, block.shape[1], self.activation)
        self._last_pass.append((x, firsts))
        return self._last_layer(x, firsts, width)

    def _last_layer(self, x: np.ndarray, firsts: np.ndarray, width: int) -> np.ndarray:
        block = self.blocks[-1]
        if self.activation == RELU and firsts is ALL and width < NARROW <= len(x):
            return x @ block[:-1] + block[-1]
        return forwards(x, block, firsts, width, LINEAR)

    def backward(self, gradient: np.ndarray) -> None:
        """It fills `self.gradient`, which only our own Adam reads."""
        for layer in reversed(range(len(self.blocks))):
            x, firsts = self._last_pass[layer]
            activation = self.activation if layer else LINEAR
            gradient = backwards(x, self.blocks[layer], firsts, gradient, self.gradients[layer], activation)

    def gradient_at_inputs(self, gradient: np.ndarray) -> np.ndarray:
        """From the gradient at the last `outputs`, which were all of them. It leaves the weights' gradients alone."""
        for layer in reversed(range(len(self.blocks))):
            weights, (x, _) = self.blocks[layer][:-1], self._last_pass[layer]
            gradient = gradient * weights.T if weights.shape[1] == 1 else gradient @ weights.T
            if layer:
                gradient *= x > 0 if self.activation == RELU else 1 - x * x
        return gradient

    def tensors(self) -> list[Tensor]:
        return self._tensors

    def prepare_to_act(self) -> None:
        """Assigning to a parameter's `data` parts it from `flat`. Join them again."""
        for weight, view in zip(self._weights, self._views):
            if weight.data_ptr() != view.data_ptr():
                weight.data = view.copy_(weight.detach())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Perceptron":
        twin = Perceptron(self.features, self.n_outputs, self.sizes[1:-1], relu=self.activation == RELU)
        twin.load_state_dict(self.state_dict())
        return twin
