"""The heads that give an action axis by axis."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ....envs.dynamics.joint_masks import as_table
from ....envs.dynamics.task import Situation
from ..parts.factored import Factored
from ..parts.leads import Leads
from ..parts.policies import Gaussian
from ..parts.squashed import SquashedGaussian
from .encoding import constant
from .head import Head, Lead, Tensors, views_of
from .signature import Port, mask_port


class MeanInBox(Head):
    """The Gaussian's mean, from -1 to 1, stretched over the box."""

    def __init__(self, policy: Gaussian) -> None:
        super().__init__(policy)
        low, high = policy.box.low.ravel(), policy.box.high.ravel()
        self.low, self.half_width = constant(low), constant(high / 2 - low / 2)

    def choose(self, scores: Tensor, given: Tensors) -> Tensor:
        return self.low + (1 + scores) * self.half_width


class SquashedMean(Head):
    """Tanh of the mean, as a share of the way along each axis. Whole numbers get equal parts."""

    def __init__(self, policy: SquashedGaussian, leads: Leads, threshold: float) -> None:
        super().__init__(policy)
        box, self.axes, features = policy.box, policy.axes, policy.networks[-1].features
        self.start, self.length = constant(box.low - box.whole / 2), constant(box.high - box.low + box.whole)
        self.lead = Lead(policy.task, threshold, leads.scale) if leads.n_inputs else None
        self.usual_gain = constant(leads.usual_gain)
        self.n_blanks = features.n_inputs - features.encoder.size - leads.n_inputs  # where the critics get the action

    def extended(self, inputs: Tensor, given: Tensors) -> Tensor:
        views = [views_of(given["lead"], self.usual_gain)] if self.lead else []
        return torch.cat([inputs, inputs.new_zeros(inputs.shape[0], self.n_blanks), *views], 1)

    def scores(self, outputs: Tensor, given: Tensors) -> Tensor:
        return outputs[:, : self.axes].tanh()

    def choose(self, scores: Tensor, given: Tensors) -> Tensor:
        return self.start + (scores + 1) / 2 * self.length


class LikeliestParts(Head):
    """As `Factored` and `Categoricals` act: the likeliest legal value of each choice, and the mean of each amount."""

    def __init__(self, policy: Factored) -> None:
        super().__init__(policy)
        self.task, self.sizes, self.n_logits = policy.task, policy.choices.sizes, policy.choices.n_logits
        self.lowest = constant(-math.inf)
        # To work on all the choices at once, each is padded to the largest by repeating its last value.
        counts = np.array(self.sizes, int)[:, None]
        padded = np.cumsum(counts, 0) - counts + np.minimum(np.arange(max(self.sizes, default=0)), counts - 1)
        self.padded = constant(padded.ravel(), torch.int64)
        box, self.has_table = self.task.box, not self.task.box
        if not box:
            self.inputs.append(mask_port(self.task))
            return
        if self.task.factored:
            meaning = f"True for each legal value of each choice, end to end. Their sizes are {list(self.sizes)}."
            self.inputs.append(Port("mask", "bool", (self.n_logits,), meaning))
        self.centre, self.width = constant(policy.amounts.centre), constant(policy.amounts.width)
        self.low, self.half_widths = constant(box.low), constant((box.high / 2 - box.low / 2)[box.ordered])
        self.order = constant(np.argsort(box.ordered, kind="stable").argsort(), torch.int64)

    def choose(self, scores: Tensor, given: Tensors) -> Tensor:
        logits, parts = scores[:, : self.n_logits], []
        if self.has_table:
            positions = self.in_turn(logits, given["mask"])
            if not self.task.box:
                strides = [math.prod(self.sizes[axis + 1 :]) for axis in range(len(self.sizes))]
                return torch.stack([position * stride for position, stride in zip(positions, strides)], 1).sum(1)
            parts.append(torch.stack(positions, 1).double())
        elif self.sizes:
            masked = torch.where(given["mask"], logits, self.lowest) if self.inputs else logits
            by_choice = masked.index_select(1, self.padded).reshape(-1, len(self.sizes), max(self.sizes))
            parts.append(by_choice.argmax(2).double())
        if len(self.centre):
            points = (self.centre + self.width * scores[:, self.n_logits :]).float().double()
            parts.append((1 + points) * self.half_widths)
        return self.low + torch.cat(parts, 1).index_select(1, self.order)

    def in_turn(self, logits: Tensor, mask: Tensor) -> list[Tensor]:
        """Each choice is among the values that leave a legal combination, given the choices before it."""
        legal, positions = mask.float(), []
        for axis, own in enumerate(logits.split(list(self.sizes), 1)):
            later = math.prod(self.sizes[axis + 1 :])
            legal = legal.reshape(-1, self.sizes[axis], later)
            positions.append(torch.where(legal.sum(2) > 0, own, self.lowest).argmax(1))
            legal = legal.gather(1, positions[-1][:, None, None].expand(-1, 1, later))
        return positions

    def fit(self, situations: Sequence[Situation]) -> None:
        """Where actions are too many to number, the mask is a table only if the environment's is."""
        if any(isinstance(situation.mask, np.ndarray) for situation in situations):
            self.has_table = True
            self.inputs = [Port("mask", "bool", self.sizes, "True for each legal combination of the choices.")]

    def mask_in(self, situation: Situation) -> np.ndarray:
        if not self.task.box:
            return np.isin(np.arange(self.task.n_actions), situation.actions)
        if self.has_table:
            return np.ones(self.sizes, bool) if situation.mask is None else as_table(situation.mask, self.sizes)
        return self.task.box.flags_of_choices(situation.mask)
