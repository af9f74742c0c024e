"""SAC's policy: tanh of a normal draw, whose mean and deviation both depend on the situation."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ....envs.dynamics.cursor import Position
from .compiled.storage import Rows
from .leads import Leads
from .network import Network
from .policies import PythonPolicy, _require_numbers

LEAST_LOG_STD, MOST_LOG_STD = -9.0, 1.0
SHIFT = 1.5  # so that an output of 0 gives a deviation of 0.45
LOG_DENSITY = -math.log(2 * math.pi) / 2 - math.log(4)  # the constants of the normal density, and of tanh's slope


class Draws:
    """One action for each row of an actor's outputs, which are the means and then the unbounded log deviations."""

    def __init__(self, outputs: np.ndarray, noise: np.ndarray) -> None:
        self.outputs, self.noise = outputs, noise
        axes = noise.shape[1]
        self.share = (1 + np.tanh((outputs[:, axes:] + SHIFT) / 2)) / 2  # the logistic function, with no overflow
        self.log_std = LEAST_LOG_STD + (MOST_LOG_STD - LEAST_LOG_STD) * self.share
        self.offsets = np.exp(self.log_std) * noise
        self.unsquashed = outputs[:, :axes] + self.offsets
        self.actions = np.tanh(self.unsquashed)

    def log_probs(self) -> np.ndarray:
        size = np.abs(self.unsquashed)
        of_squashing = 2 * (size + np.log1p(np.exp(-2 * size)))
        return (LOG_DENSITY - self.noise**2 / 2 - self.log_std + of_squashing).sum(1)


class ActorLoss(NamedTuple):
    """temperature * log pi(action) - Q(action), where the action is a function of the outputs and the noise."""

    draws: Draws
    values: np.ndarray  # [batch], Q at the actions
    slopes: np.ndarray  # [batch, axes], its gradient there
    temperature: float

    def value(self) -> Tensor:
        return torch.as_tensor(self.temperature * self.draws.log_probs() - self.values).mean()

    def gradient(self) -> np.ndarray:
        draws = self.draws
        of_mean = 2 * self.temperature * draws.actions - self.slopes * (1 - draws.actions**2)
        of_log_std = of_mean * draws.offsets - self.temperature
        of_unbounded = of_log_std * (MOST_LOG_STD - LEAST_LOG_STD) * draws.share * (1 - draws.share)
        return np.concatenate([of_mean, of_unbounded], 1, dtype=np.float32) / len(of_mean)


class SquashedGaussian(PythonPolicy):
    """Over a box, which it sees as -1 to 1 along each axis. When it does not explore it takes tanh of the mean of
    `average`. While `is_warming_up` it explores uniformly."""

    is_continuous = True

    def __init__(self, actor: Network, average: Network, leads: Leads, rng: np.random.Generator) -> None:
        super().__init__(actor, rng)
        self.networks, average.is_actor = (actor, average), True
        assert self.task.box is not None
        self.box = self.task.box
        self.axes = len(self.box.low)
        self.is_warming_up, self.threshold = True, 0.0
        self._leads, self._chosen = leads, np.zeros(0)

    def draw(self, outputs: np.ndarray) -> Draws:
        return Draws(outputs, self._rng.standard_normal((len(outputs), self.axes), np.float32))

    def choose(self, trajectory: Rows, at: Position, explore: bool) -> np.ndarray:
        _require_numbers(at)
        trajectory.written = min(trajectory.written, at.timestep)  # asking again replaces the earlier choice
        row, network = trajectory.record(at), self.networks[0 if explore else 1]
        raw = trajectory.raw[row : row + 1]
        inputs = network.features.inputs(raw)
        if self._leads.n_inputs:
            self._leads.write(self._leads.of(raw[:, -len(self.task.objectives) :], self.threshold), inputs)
        return self._decide(network.predict(inputs)[0], trajectory, row, at, explore)

    def _decide(self, outputs: np.ndarray, trajectory: Rows, row: int, at: Position, explore: bool) -> np.ndarray:
        if not explore:
            point = np.tanh(outputs[: self.axes])
        elif self.is_warming_up:
            point = self._rng.uniform(-1, 1, self.axes)
        else:
            point = self.draw(outputs[None]).actions[0]
        trajectory.action[row], trajectory.point[row] = 0, point
        self._chosen = self.box.at_shares((point.astype(np.float64) + 1) / 2)
        return self._chosen.copy()

    def note_action(self, trajectory: Rows, action: Any) -> None:
        if not np.array_equal(action, self._chosen):
            box = self.box
            widths = box.high - box.low + box.whole
            shares = (np.asarray(action, float).ravel() - box.low + box.whole / 2) / np.where(widths > 0, widths, 1)
            trajectory.point[trajectory.written - 1] = 2 * shares - 1

    def state_dict(self) -> dict[str, Any]:
        return {"is_warming_up": self.is_warming_up}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.is_warming_up = state["is_warming_up"]
