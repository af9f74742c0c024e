"""How a critic is shown a continuous action, and the gradient of its value by that action."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .network import ModuleNetwork, Network
from .perceptron import Perceptron

VIEWS = 2  # inputs for each axis
PACE = 0.1  # the share of the way to the latest actions that the close view moves
LEAST_SPREAD = 1e-3


class ActionInputs:
    """Each axis is shown twice: as a place in the box, and magnified about the latest actions. So a critic can tell
    close actions apart, however generous the bounds. An actor has the same inputs, and sees zeros there."""

    def __init__(self, first: int, axes: int) -> None:
        self._wide, self._close = slice(first, first + axes), slice(first + axes, first + VIEWS * axes)
        self.centre, self.spread = np.zeros(axes, np.float32), np.ones(axes, np.float32)

    def follow(self, latest: np.ndarray) -> None:
        self.centre += PACE * (latest.mean(0) - self.centre)
        self.spread *= (np.maximum(2 * latest.std(0), LEAST_SPREAD) / self.spread) ** PACE

    def clear(self, inputs: np.ndarray) -> None:
        inputs[:, self._wide.start : self._close.stop] = 0

    def added_to(self, inputs: np.ndarray, actions: np.ndarray) -> np.ndarray:
        inputs = inputs.copy()
        inputs[:, self._wide] = actions
        inputs[:, self._close] = 2 * np.tanh((actions - self.centre) / self.spread)
        return inputs

    def values_and_slopes(
        self, critics: Sequence[Network], inputs: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The two critics' mean output at these actions, and its gradient by them."""
        inputs = self.added_to(inputs, actions)
        first, second = (_by_inputs(critic, inputs) for critic in critics)
        values, slopes = (first[0] + second[0]) / 2, (first[1] + second[1]) / 2
        magnification = (2 - inputs[:, self._close] ** 2 / 2) / self.spread
        return values[:, 0], slopes[:, self._wide] + slopes[:, self._close] * magnification

    def state_dict(self) -> dict[str, Any]:
        return {"centre": self.centre, "spread": self.spread}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.centre, self.spread = np.array(state["centre"]), np.array(state["spread"])


def _by_inputs(critic: Network, inputs: np.ndarray) -> tuple[Any, Any]:
    """Its outputs, and their gradient by the inputs."""
    if isinstance(critic, Perceptron):
        outputs = critic.outputs(inputs)
        return outputs, critic.gradient_at_inputs(np.ones_like(outputs))
    assert isinstance(critic, ModuleNetwork)
    leaf = torch.from_numpy(inputs).requires_grad_()
    values = critic._call(leaf, None, training=False)  # in train mode one row's action could move another's value
    (gradient,) = torch.autograd.grad(values.sum(), leaf, materialize_grads=True)
    return values.detach().numpy(), gradient.numpy()
