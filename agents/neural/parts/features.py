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
from .encoding import Encoding, encoding_of, legacy_encoding_of
from .recipe import Recipe, recipe_of


class Features:
    """Makes networks, and their inputs. `network` is "mlp", "cnn", a module's class or "file.py:Class".

    Keep the `row` of each situation, show rows to `adapt` once, and call this with them whenever they are needed.
    Without `sees_accrued` the context is the timestep alone. It ends with `n_extra` zeros, for the learner to fill.
    """

    def __init__(
        self, task: Task, network: Any = "mlp", device: str = "cpu", *, sees_accrued: bool = True, n_extra: int = 0
    ) -> None:
        self.task, self.device, self._network = task, modules.checked_device(device), network
        self.encoder = Encoder(task.layout, 1 + sees_accrued * len(task.objectives))
        self._position, self._n_extra, self._n_context = Position(task), n_extra, self.encoder.n_context + n_extra
        self._dtype = torch.get_default_dtype()  # which modules are made in
        self._row_size = task.layout.size + 1 + len(task.objectives)

        form = modules.form_taken_by(network, task.layout)
        self._legacy = legacy_encoding_of(task.layout, form)
        # No stored agent has a network that takes images apart.
        self._use(self._legacy if task.legacy_inputs and form != "parts" else encoding_of(task.layout, form))

    def _use(self, encoding: Encoding) -> None:
        self._encoding = encoding
        self.encoder.show_flat(encoding.levels, encoding.lowest, encoding.heights)
        self.encoder.show_images(encoding.images, follows_brightest=not encoding.is_legacy)
        self.n_inputs = self.encoder.size + self._n_extra
        flat = (self.n_inputs - self._n_context,)
        self._observation_shape = encoding.images[0].shape if encoding.is_one_image else flat

    def network(self, n_outputs: int, hidden: Sequence[int] = (64, 64)) -> nn.Module:
        """A new module, on the device. `hidden` is for "mlp"."""
        shapes = self._observation_shape, self._n_context, n_outputs
        return modules.build(self._network, *shapes, hidden, self.device, self._encoding.images)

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

    def recipe(self) -> Recipe:
        """How each input but the `n_extra` is now made from a row."""
        return recipe_of(self.encoder)

    def notes(self) -> list[str]:
        """How it takes the observation, where the user may not expect that."""
        return self._encoding.notes()

    def state_dict(self) -> dict[str, Any]:
        """A state with no "brightest" is of the legacy encoding."""
        return self.encoder.state_dict() | ({} if self._encoding.equals_legacy else self.encoder.export("brightest"))

    def load_state_dict(self, state: dict[str, Any]) -> None:
        is_legacy = "brightest" not in state
        if is_legacy != self._encoding.equals_legacy and np.shape(state["mean"]) == self.encoder.mean.shape:
            if not (is_legacy and self._encoding.has_shape_of(self._legacy)):
                raise InputError(
                    f"This state is of {'an earlier' if is_legacy else 'the present'} encoding of observations, and "
                    "the agent's networks were made for another. Load it with load_agent, or make the agent with the "
                    f"task dataclasses.replace(task, legacy_inputs={is_legacy})."
                )
            self._use(self._legacy)
        self.encoder.load_state_dict(state)
