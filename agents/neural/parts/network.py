"""A learner's network. It is an ordinary module, through which compiled code can also act."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....core.native.structs import weakly
from ....core.seeding import borrowed_globals, global_states, set_global_states
from .compiled.forward import Forward
from .features import Features
from .modules import LOOSE, dtype_of, require_finite
from .statelessness import require_stateless


class Network(nn.Module, ABC):
    """From [batch, n_inputs] to [batch, n_outputs]. Outputs are on the CPU, where targets and losses are made.

    Calling it gives a tensor for autograd. `predict` gives an array, for targets. `outputs` and `backward` are the
    built-in losses' way round autograd.
    """

    compiled: Forward

    def __init__(self, features: Features, n_outputs: int) -> None:
        super().__init__()
        self.features, self.n_outputs = features, n_outputs
        # A policy gradient must be that of the policy which acted, so an actor takes its gradient steps in eval mode.
        self.is_actor = False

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

    def adapt(self, inputs: np.ndarray) -> None:
        """For an actor, after an update: take these inputs into running statistics, as of batch normalisation."""

    def prepare_to_act(self) -> None:
        """Called as each episode begins."""


class ModuleNetwork(Network):
    """Any module. Compiled code acts through a callback.

    It is in train mode only for gradient steps on two rows or more, as batch normalisation needs those.
    """

    def __init__(self, features: Features, n_outputs: int, hidden: Sequence[int]) -> None:
        super().__init__(features, n_outputs)
        self._hidden, self._generators = hidden, global_states()
        self.module = features.network(n_outputs, hidden)
        require_stateless(self.module, features, n_outputs)
        self.compiled = Forward.by_callback(features.n_inputs, n_outputs, weakly(self._act))
        self._last_outputs, self._dtype = torch.zeros(0), dtype_of(self.module)

    def forward(self, inputs: np.ndarray | Tensor, context: Tensor | None = None) -> Tensor:
        return self._call(inputs, context, training=torch.is_grad_enabled() and not self.is_actor)

    def adapt(self, inputs: np.ndarray) -> None:
        if any(True for _ in self.module.buffers()):
            with torch.no_grad():
                self._call(inputs, None, training=True)

    def _call(self, inputs: np.ndarray | Tensor, context: Tensor | None, training: bool) -> Tensor:
        observation = torch.as_tensor(inputs)
        if context is None:
            observation, context = self.features.split(observation)
        training = training and len(observation) > 1
        if self.module.training != training:
            self.module.train(training)
        outputs = self.module(observation.to(self._dtype), context.to(self._dtype))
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
        state = self.module.state_dict()
        return [value for key, value in state.items() if isinstance(value, Tensor) and LOOSE not in key]

    def _act(self, _: int) -> None:
        activations = self.compiled.activations
        activations[1, : self.n_outputs] = self.predict(activations[:1, : self.features.n_inputs])[0]

    def __deepcopy__(self, memo: dict[int, Any]) -> "ModuleNetwork":
        """It is made from the same random numbers, so that it shares whatever the module drew outside its state."""
        with borrowed_globals(0):
            set_global_states(self._generators)
            twin = ModuleNetwork(self.features, self.n_outputs, self._hidden)
        twin.load_state_dict(self.state_dict())
        return twin
