"""The policy with a head for each part of the action, and the choice of a policy for an actor."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ....envs.dynamics.cursor import Position
from ....envs.dynamics.joint_masks import conditional_flags
from ....envs.dynamics.task import Task
from .categoricals import Categoricals
from .compiled.storage import Rows
from .narrowing import NarrowingNormal
from .network import Network
from .policies import Gaussian, PythonPolicy, Softmax


class Factored(PythonPolicy):
    """A softmax for each choice in the action, with its mask, and a normal distribution for each amount.

    The outputs are the choices' logits, end to end, and then the amounts' means. A trained one takes the likeliest.
    """

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        super().__init__(network, rng)
        self._require_outputs(policy_outputs(self.task), "value of a choice, and each amount")
        self.choices = Categoricals(self.task.choices)
        box, units = self.task.box, np.zeros(0)
        if box:
            self._half_widths = box.high / 2 - box.low / 2
            units = (box.whole / np.maximum(self._half_widths, 0.5))[box.ordered]
        self.amounts = NarrowingNormal(units)
        self.is_continuous = self.narrows = len(units) > 0
        self._logits, self._entropy_of_choices = np.zeros(0), 0.0  # at the last choice, and in the last loss

    # Acting

    def _decide(self, outputs: np.ndarray, trajectory: Rows, row: int, at: Position, explore: bool) -> Any:
        rng, box = self._rng if explore else None, self.task.box
        self._logits, means = outputs[: self.choices.n_logits], outputs[self.choices.n_logits :]
        if not box:
            chosen = self.choices.draw(self._logits, trajectory.legal[row].reshape(self.choices.sizes), rng)
            number = int(np.ravel_multi_index(tuple(chosen), self.choices.sizes))
            self._write_number(trajectory, row, number)
            return number

        point, log_prob = trajectory.point[row], 0.0
        if self.choices.sizes:
            legal = at.mask if isinstance(at.mask, np.ndarray) else box.flags_of_choices(at.mask)
            chosen = self.choices.draw(self._logits, legal, rng)
            flags = box.flags_of_choices(at.mask, chosen)
            log_prob = self.choices.log_prob(self._logits, flags, chosen)
            point[~box.ordered] = chosen / np.maximum(self._half_widths[~box.ordered], 0.5) - 1
            if self.task.factored:
                trajectory.legal[row] = flags
        if self.is_continuous:
            point[box.ordered], log_density = self.amounts.draw(means, rng)
            log_prob += log_density
        trajectory.action[row], trajectory.log_prob[row] = 0, log_prob
        return box.nearest(box.low + (1 + point.astype(float)) * self._half_widths)

    def _write_number(self, trajectory: Rows, row: int, number: int) -> None:
        flags, chosen = self._choices_in(trajectory.legal[row : row + 1], np.array([number]))
        trajectory.action[row] = number
        trajectory.log_prob[row] = self.choices.log_prob(self._logits, flags[0], chosen[0])

    def note_action(self, trajectory: Rows, action: Any) -> None:
        row = trajectory.written - 1
        if self.task.n_actions and action != trajectory.action[row]:
            self._position_among_legal(trajectory, action)
            self._write_number(trajectory, row, action)

    # Learning

    def _choices_in(self, legal: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From stored steps: the flags under which each choice was made, and its position."""
        if box := self.task.box:
            chosen = np.rint((1 + actions[:, ~box.ordered]) * self._half_widths[~box.ordered]).astype(np.int64)
            return legal if self.task.factored else np.ones((len(legal), self.choices.n_logits), bool), chosen
        chosen = np.stack(np.unravel_index(actions, self.choices.sizes), 1)
        return conditional_flags(legal.reshape(-1, *self.choices.sizes), chosen), chosen

    def _amounts_in(self, outputs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        assert self.task.box is not None
        return outputs[:, self.choices.n_logits :], actions[:, torch.from_numpy(self.task.box.ordered)]

    def __call__(self, outputs: Tensor, legal: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """For a loss: the log probability of each action, and the bonus to maximise. Both are sums over the parts."""
        if not self.choices.sizes:
            return self.amounts(outputs, actions)
        log_probs, entropy = self.choices(outputs, *self._choices_in(legal.numpy(), actions.numpy()))
        self._entropy_of_choices = entropy.item()
        if not self.is_continuous:
            return log_probs, entropy
        log_densities, bonus = self.amounts(*self._amounts_in(outputs, actions))
        return log_probs + log_densities, entropy + bonus

    def overshoot(self, outputs: Tensor) -> Tensor:
        return self.amounts.overshoot(outputs[:, self.choices.n_logits :])

    def adapt(self, outputs: Tensor, actions: Tensor, advantages: np.ndarray) -> None:
        if self.narrows:
            means, points = self._amounts_in(outputs.detach(), actions)
            self.amounts.adapt(means.numpy(), points.numpy(), np.asarray(advantages, float))

    @property
    def entropy(self) -> float:
        """In nats. That of the choices is the mean over the last loss's steps."""
        return self._entropy_of_choices + self.amounts.entropy

    def parameters(self) -> list[Tensor]:
        return [self.amounts.unscaled_log_std] if self.is_continuous else []

    def state_dict(self) -> dict[str, Any]:
        return self.amounts.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.amounts.load_state_dict(state)


def policy_outputs(task: Task, factored: bool = True) -> int:
    """How many outputs the network of `new_policy` needs. With `factored`, that is also what `Factored` needs."""
    if not factored:
        return task.n_actions or math.prod(task.action_space.shape or ())
    return sum(task.choices) + (int(task.box.ordered.sum()) if task.box else 0)


def new_policy(network: Network, rng: np.random.Generator, factored: bool = True) -> Softmax | Gaussian | Factored:
    """The policy that suits the task's actions. A trained one takes the likeliest.

    Without `factored`, it is one softmax over all numbered actions, or one Gaussian over a whole box.
    """
    task = network.features.task
    if factored and (task.box or len(task.choices) > 1):
        return Factored(network, rng)
    return Softmax(network, rng, greedy_in_use=True) if task.n_actions else Gaussian(network, rng)
