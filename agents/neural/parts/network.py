"""A learner's network. It is an ordinary module, through which compiled code can also act."""

import copy
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....core.native.structs import weakly
from .compiled.forward import Forward
from .features import Features
from .modules import require_finite


class Network(nn.Module, ABC):
    """From [batch, n_inputs] to [batch, n_outputs]. Outputs are on the CPU, where targets and losses are made.

    Calling it gives a tensor for autograd. `predict` gives an array, for targets. `outputs` and `backward` are the
    built-in losses' way round autograd.
    """

    compiled: Forward

    def __init__(self, features: Features, n_outputs: int) -> None:
        super().__init__()
        self.features, self.n_outputs = features, n_outputs

    @abstractmethod
    def forward(self, inputs: np.ndarray | Tensor, context: Tensor | None = None) -> Tensor:
        """Of a batch's `inputs`, or of the observation and the context that `Features` gives."""

    @abstractmethod
    def predict(self, inputs: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def outputs(self, inputs: np.ndarray, actions: np.ndarray | None = None) -> np.ndarray:
        """A forward pass that `backward` can follow. With `actions`, only each row's own action's share of them."""

    @abstractmethod
    def backward(self, gradient: np.ndarray) -> None:
        """Set the weights' gradients, from the gradient at the last `outputs`."""

    @abstractmethod
    def tensors(self) -> list[Tensor]:
        """Its weights and buffers, sharing their memory."""

    def follow(self, other: "Network", share: float = 1.0) -> None:
        """Move the weights that share of the way to the other's, as a target network does."""
        for own, theirs in zip(self.tensors(), other.tensors(), strict=True):
            if own.is_floating_point():
                own.lerp_(theirs, share)
            else:
                own.copy_(theirs)

    def prepare_to_act(self) -> None:
        """Called as each episode begins."""


class ModuleNetwork(Network):
    """Any module, which is in train mode only while gradients are on. Compiled code acts through a callback."""

    def __init__(self, features: Features, n_outputs: int, module: nn.Module) -> None:
        super().__init__(features, n_outputs)
        self.module = module
        self.compiled = Forward.by_callback(features.n_inputs, n_outputs, weakly(self._act))
        self._last_outputs = torch.zeros(0)

    def forward(self, inputs: np.ndarray | Tensor, context: Tensor | None = None) -> Tensor:
        observation = torch.as_tensor(inputs)
        if context is None:
            observation, context = self.features.split(observation)
        if self.module.training != torch.is_grad_enabled():
            self.module.train(torch.is_grad_enabled())
        outputs = self.module(observation, context)
        require_finite(self.module, outputs)
        return outputs.to("cpu", torch.float32)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            return self.forward(inputs).detach().numpy().copy()

    def outputs(self, inputs: np.ndarray, actions: np.ndarray | None = None) -> np.ndarray:
        outputs = self.forward(inputs)
        if actions is not None:
            by_action = outputs.reshape(len(actions), self.features.task.n_actions, -1)
            outputs = by_action[torch.arange(len(actions)), torch.from_numpy(actions)]
        self._last_outputs = outputs
        return outputs.detach().numpy().copy()

    def backward(self, gradient: np.ndarray) -> None:
        self.module.zero_grad()
        self._last_outputs.backward(torch.from_numpy(gradient))

    def tensors(self) -> list[Tensor]:
        return [value for value in self.module.state_dict().values() if isinstance(value, Tensor)]

    def _act(self, _: int) -> None:
        activations = self.compiled.activations
        activations[1, : self.n_outputs] = self.predict(activations[:1, : self.features.n_inputs])[0]

    def __deepcopy__(self, memo: dict[int, Any]) -> "ModuleNetwork":
        return ModuleNetwork(self.features, self.n_outputs, copy.deepcopy(self.module, memo))
