"""Any `torch.nn.Module`, behind the same methods as the `Perceptron`.

A loss gives its gradient at the outputs, and autograd takes it from there. Compiled code acts through a callback.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.adam import adam

from ....core.native.structs import weakly
from .encoder import Encoder
from .features import split
from .forward import Forward
from .modules import require_finite


class Autograd:
    """Tensors go in and come out on the CPU, where the targets and losses are made."""

    def __init__(self, module: nn.Module, encoder: Encoder, n_outputs: int, device: torch.device) -> None:
        self.module, self.encoder, self.device = module, encoder, device
        self.compiled = Forward.by_callback(encoder.size, n_outputs, weakly(self._act))
        self._outputs = torch.zeros(0)

    def forward(self, inputs: Tensor) -> Tensor:
        return self._kept(self._call(inputs, training=True))

    def forward_some(self, inputs: Tensor, firsts: np.ndarray, width: int) -> Tensor:
        columns = torch.from_numpy(firsts[:, None] + np.arange(width)).to(self.device)
        return self._kept(self._call(inputs, training=True).gather(1, columns))

    def _kept(self, outputs: Tensor) -> Tensor:
        self._outputs = outputs
        return outputs.detach().to("cpu", torch.float32, copy=True).contiguous()

    def predict(self, inputs: Tensor) -> Tensor:
        with torch.no_grad():
            return self._call(inputs, training=False).detach().to("cpu", torch.float32).contiguous()

    def backward(self, gradient: Tensor) -> None:
        self.module.zero_grad()
        self._outputs.backward(gradient.reshape(self._outputs.shape).to(self._outputs))

    def follow(self, other: "Autograd", share: float) -> None:
        for own, theirs in zip(self.tensors(), other.tensors()):
            own.lerp_(theirs, share) if own.is_floating_point() else own.copy_(theirs)

    def tensors(self) -> list[Tensor]:
        return [value for value in self.module.state_dict().values() if isinstance(value, Tensor)]

    def _call(self, inputs: Tensor, training: bool) -> Tensor:
        if self.module.training != training:
            self.module.train(training)
        outputs = self.module(*split(inputs.numpy(), self.encoder, self.device))
        require_finite(self.module, outputs)
        return outputs

    def _act(self, _: int) -> None:
        activations, (n, m) = self.compiled.activations, self.compiled.sizes
        activations[1, :m] = self.predict(torch.from_numpy(activations[:1, :n]))[0].numpy()


class AutogradAdam:
    def __init__(self, networks: Sequence[Autograd], lr: float) -> None:
        self.networks, self.lr = networks, lr
        self.weights: list[Tensor] = [weight for network in networks for weight in network.module.parameters()]
        self.means, self.squares = ([torch.zeros_like(weight) for weight in self.weights] for _ in range(2))
        self.steps = [torch.zeros(()) for _ in self.weights]

    @torch.no_grad()
    def step(self) -> None:
        rows = zip(self.weights, self.means, self.squares, self.steps)
        used = [(weight, weight.grad, *state) for weight, *state in rows if weight.grad is not None]
        weights, gradients, means, squares, steps = map(list, zip(*used))
        adam(
            weights,
            gradients,
            means,
            squares,
            [],
            steps,
            amsgrad=False,
            beta1=0.9,
            beta2=0.999,
            lr=self.lr,
            weight_decay=0.0,
            eps=1e-8,
            maximize=False,
        )

    def tensors(self) -> list[Tensor]:
        """All that a checkpoint needs, the weights included."""
        return [
            *(tensor for network in self.networks for tensor in network.tensors()),
            *self.means,
            *self.squares,
            *self.steps,
        ]
