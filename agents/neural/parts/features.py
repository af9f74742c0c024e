"""What lies between situations and a learner's networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....core.errors import InputError
from ....envs.dynamics.cursor import Position
from ....envs.dynamics.task import Situation, Task
from . import modules
from .compiled.encoder import Encoder
from .images import image_in


class Features:
    """Makes networks, and their inputs. `network` is "mlp", "cnn", a module's class or "file.py:Class".

    Keep the `row` of each situation, show rows to `adapt` once, and call this with them whenever they are needed.
    Without `sees_accrued` the context is the timestep alone. It ends with `n_extra` zeros, for the learner to fill.
    """

    def __init__(
        self, task: Task, network: Any = "mlp", device: str = "cpu", *, sees_accrued: bool = True, n_extra: int = 0
    ) -> None:
        self.task, self.device, self._network = task, modules.checked_device(device), network
        image = None if network == "mlp" else image_in(task.observation_space)
        pixels, brightest = (image.order, image.brightest) if image else (np.zeros(0), 1.0)
        self.encoder, self._position = Encoder(task, sees_accrued, pixels, brightest), Position(task)
        self.n_inputs, self._n_context = self.encoder.size + n_extra, self.encoder.n_context + n_extra
        self._observation_shape = image.shape if image else (self.n_inputs - self._n_context,)
        self._dtype = torch.get_default_dtype()  # which modules are made in
        self._row_size = task.layout.size + 1 + len(task.objectives)

    def network(self, n_outputs: int, hidden: Sequence[int] = (64, 64)) -> nn.Module:
        """A new module, on the device. `hidden` is for "mlp"."""
        return modules.build(self._network, self._observation_shape, self._n_context, n_outputs, hidden, self.device)

    def row(self, situation: Situation) -> np.ndarray:
        """The observation, the timestep and the accrued return, as they are."""
        observation = self._position.read(situation).observation
        return np.concatenate([observation, [situation.timestep], situation.accrued])

    def adapt(self, rows: np.ndarray) -> None:
        """Take these rows into the means and variances by which quantities are standardised."""
        self.encoder.include_rows(self._checked(rows))

    def inputs(self, rows: np.ndarray) -> np.ndarray:
        """[rows, n_inputs]: the flattened observations and the contexts, side by side."""
        inputs = np.zeros((len(rows), self.n_inputs), np.float32)
        self.encoder.encode_rows(self._checked(rows), inputs)
        return inputs

    def __call__(self, rows: np.ndarray) -> tuple[Tensor, Tensor]:
        """A module's two arguments: the observations and the contexts."""
        return self.split(torch.from_numpy(self.inputs(rows)))

    def split(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        observation = inputs[:, : -self._n_context].reshape(-1, *self._observation_shape).contiguous()
        context = inputs[:, -self._n_context :].contiguous()
        return observation.to(self.device, self._dtype), context.to(self.device, self._dtype)

    def _checked(self, rows: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(rows, np.float64)
        if rows.ndim != 2 or rows.shape[1] != self._row_size:
            raise InputError(
                f"Features takes a stack of the vectors that row() gives, [n, {self._row_size}]; got the shape "
                f"{list(rows.shape)}. For one situation, pass row[None]."
            )
        return rows

    def state_dict(self) -> dict[str, Any]:
        return self.encoder.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.encoder.load_state_dict(state)
