"""What an agent in ordinary PyTorch needs between situations and its networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....envs.dynamics.cursor import Position
from ....envs.dynamics.task import Situation, Task
from . import modules
from .encoder import Encoder


class Features:
    """Makes networks, and their inputs. `network` is "mlp", "cnn", a module's class or "file.py:Class".

    Keep the `row` of each situation, show rows to `adapt` once, and call this with them whenever they are needed.
    """

    def __init__(self, task: Task, network: Any = "mlp", device: str = "cpu") -> None:
        self.device, self._network = modules.checked_device(device), network
        self._encoder, self._position = Encoder(task, sees_accrued=True, as_image=network != "mlp"), Position(task)

    def network(self, n_outputs: int, hidden: Sequence[int] = (64, 64)) -> nn.Module:
        """A new one, on the device. `hidden` is for "mlp"."""
        shape, n_context = self._encoder.observation_shape, self._encoder.n_context
        return modules.build(self._network, shape, n_context, n_outputs, hidden, self.device)

    def row(self, situation: Situation) -> np.ndarray:
        """The observation, the timestep and the accrued return, as they are."""
        return np.concatenate(
            [self._position.read_to_act(situation).observation, [situation.timestep], situation.accrued]
        )

    def adapt(self, rows: np.ndarray) -> None:
        """Take these rows into the means and variances by which quantities are standardised."""
        self._encoder.include_rows(np.ascontiguousarray(rows, np.float64))

    def __call__(self, rows: np.ndarray) -> tuple[Tensor, Tensor]:
        """A network's two arguments: the observations and the contexts."""
        inputs = np.empty((len(rows), self._encoder.size), np.float32)
        self._encoder.encode_rows(np.ascontiguousarray(rows, np.float64), inputs)
        return split(inputs, self._encoder, self.device)

    def state_dict(self) -> dict[str, Any]:
        return self._encoder.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._encoder.load_state_dict(state)


def split(inputs: np.ndarray, encoder: Encoder, device: torch.device) -> tuple[Tensor, Tensor]:
    parts = inputs[:, : -encoder.n_context].reshape(-1, *encoder.observation_shape), inputs[:, -encoder.n_context :]
    observation, context = (torch.from_numpy(np.ascontiguousarray(part)) for part in parts)
    return (observation, context) if device.type == "cpu" else (observation.to(device), context.to(device))
