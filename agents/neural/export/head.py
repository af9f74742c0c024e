"""A policy head as it acts in use, in PyTorch: from a network's outputs to a choice."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ....core.errors import InputError
from ....envs.dynamics.task import Situation, Task
from ..parts.bootstrapped.payoff import MAGNIFICATION
from ..parts.compiled.encoder import CLIP
from ..parts.policies import Policy
from .encoding import constant
from .signature import Arrays, Port
from .utility import Paid

Tensors = dict[str, Tensor]  # the file's inputs or outputs, by name


class Lead(nn.Module):
    """(u(accrued) - level) / scale, as [batch, 1]."""

    def __init__(self, task: Task, level: float, scale: float) -> None:
        super().__init__()
        if task.utility.function is not None:
            raise InputError(
                "To pursue its risk criterion it works out the utility of the accrued return, and "
                f"'{task.utility.text}' is a Python function, which the file cannot hold. Write the utility as an "
                "expression, such as --utility 'min(r[0], 2 * r[1])', and train again; or use load_agent."
            )
        self.paid, self.level, self.scale = Paid(task.utility.code), constant(level), constant(scale)

    def forward(self, accrued: Tensor) -> Tensor:
        return ((self.paid(accrued) - self.level) / self.scale)[:, None]


def views_of(lead: Tensor, usual_gain: Tensor) -> Tensor:
    """The network's inputs that `Payoff.write` makes of a lead."""
    expected = lead + usual_gain
    views = [expected.float().clamp(-CLIP, CLIP), (MAGNIFICATION * expected).tanh()]
    views += [2 * (MAGNIFICATION * lead).tanh(), 2 * (MAGNIFICATION**2 * lead).tanh()]
    return torch.cat([view.float() for view in views], 1)


class Head(nn.Module):
    """It first scores and then chooses, so that the check can ask what rounding between the two could change.

    `given` has the file's inputs; and under "lead", if the head has a `lead`, what that gave.
    """

    def __init__(self, policy: Policy) -> None:
        super().__init__()
        self.inputs: list[Port] = []  # that it needs, beside the observation, the timestep and the accrued return
        self.outputs: list[Port] = []  # that it gives, beside the action
        self.lead: Lead | None = None

    def extended(self, inputs: Tensor, given: Tensors) -> Tensor:
        """The network's inputs, with any that the learner adds to those of `Features`."""
        return inputs

    def scores(self, outputs: Tensor, given: Tensors) -> Tensor:
        """What the choice rests on: logits, values or means. These and the outputs are float64."""
        return outputs

    def choose(self, scores: Tensor, given: Tensors) -> Tensor:
        """Numbered actions as [batch], and others as [batch, axes]."""
        raise NotImplementedError

    def further_outputs(self, scores: Tensor, given: Tensors) -> Tensors:
        return {}

    # For the check

    def fit(self, situations: Sequence[Situation]) -> None:
        """Settle whatever about its inputs only play can show."""

    def mask_in(self, situation: Situation) -> np.ndarray:
        """Its input "mask", if it has one."""
        raise NotImplementedError

    def next_draws(self, policy: Policy) -> Arrays:
        """Its inputs that are random numbers, as the agent's policy is about to draw them."""
        return {}
