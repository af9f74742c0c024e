"""The heads that score every numbered action."""

import math

import numpy as np
import torch
from torch import Tensor

from ....core.native.streams import Stream
from ....envs.dynamics.task import Situation
from ..parts.bootstrapped.payoff import LEAD_INPUTS, SOFTNESS
from ..parts.bootstrapped.policy import HeadsPolicy
from ..parts.policies import EpsilonGreedy, Policy, Softmax
from ..parts.quantile_policy import QuantileGreedy
from .encoding import constant
from .head import Head, Lead, Tensors, views_of
from .signature import Arrays, Port, mask_port


class Greedy(Head):
    """The legal action of the highest score. Of equals it takes the first."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy)
        self.n_actions, self.lowest = policy.task.n_actions, constant(-math.inf)
        self.inputs.append(mask_port(policy.task))

    def masked(self, scores: Tensor, given: Tensors) -> Tensor:
        return torch.where(given["mask"], scores, self.lowest)

    def choose(self, scores: Tensor, given: Tensors) -> Tensor:
        return self.masked(scores, given).argmax(1)

    def mask_in(self, situation: Situation) -> np.ndarray:
        return np.isin(np.arange(self.n_actions), situation.actions)


class Sampling(Greedy):
    """The first action at which the softmax's cumulative probability exceeds a random number of the caller's."""

    def __init__(self, policy: Softmax) -> None:
        super().__init__(policy)
        self.inputs.append(Port("uniform", "float64", (), "A new random number from [0, 1), which draws the action."))
        self.outputs.append(Port("probabilities", "float64", (self.n_actions,), "Of each action, in the draw."))
        self.numbers = constant(np.arange(self.n_actions))

    def choose(self, scores: Tensor, given: Tensors) -> Tensor:
        probabilities = self.masked(scores, given).softmax(1)
        is_possible, is_past = probabilities > 0, probabilities.cumsum(1) > given["uniform"][:, None]
        last = torch.where(is_possible, self.numbers, self.lowest).argmax(
            1, keepdim=True
        )  # the sum may fall short of 1
        return ((is_possible & is_past) | (self.numbers == last.double())).float().argmax(1)

    def further_outputs(self, scores: Tensor, given: Tensors) -> Tensors:
        return {"probabilities": self.masked(scores, given).softmax(1)}

    def next_draws(self, policy: Policy) -> Arrays:
        assert isinstance(policy, Softmax)
        stream = policy.chooser.rng
        with np.errstate(over="ignore"):  # its sums are meant to wrap round
            uniform = Stream(key=stream.key, draws=stream.draws).uniform()
        return {"uniform": np.array(uniform)}


class MeanOfAtoms(Greedy):
    """C51's value of each action, counted in atoms."""

    def __init__(self, policy: EpsilonGreedy) -> None:
        super().__init__(policy)
        self.atoms = constant(np.arange(policy.networks[0].n_outputs // self.n_actions))

    def scores(self, outputs: Tensor, given: Tensors) -> Tensor:
        logits = outputs.reshape(-1, self.n_actions, len(self.atoms))
        return (logits.softmax(2) * self.atoms).sum(2)


class Quantiles(Greedy):
    """As `Preference` scores them."""

    def __init__(self, policy: QuantileGreedy) -> None:
        super().__init__(policy)
        preference = policy.preference
        self.weights, self.shortfall_weight = constant(preference.weights), constant(preference.shortfall_weight)
        self.lead = Lead(policy.task, preference.level, preference.scale) if preference.shortfall_weight else None

    def scores(self, outputs: Tensor, given: Tensors) -> Tensor:
        quantiles = outputs.reshape(-1, self.n_actions, len(self.weights))
        weighted = (quantiles * self.weights).sum(2)
        if self.lead is None:
            return weighted
        return weighted + self.shortfall_weight * _below_zero(quantiles + given["lead"][:, None]).sum(2)


class MeanOfHeads(Greedy):
    """As `Heads` and `Payoff` value the actions, with no corrections from a search."""

    def __init__(self, policy: HeadsPolicy, threshold: float) -> None:
        super().__init__(policy)
        heads, payoff = policy.chooser, policy.chooser.payoff
        self.n_heads, self.n_inputs, self.is_mean = policy.n_heads, payoff.n_inputs, heads.slope == 1
        self.lead = Lead(policy.task, threshold, payoff.scale) if payoff.n_inputs else None
        self.usual_gain, self.slope = constant(payoff.centre / payoff.scale), constant(heads.slope)
        self.gap, self.softness = constant(heads.gap), constant(SOFTNESS)

    def extended(self, inputs: Tensor, given: Tensors) -> Tensor:
        if self.lead is None:
            return inputs
        has_slope = [(self.slope > 0).float().expand_as(given["lead"])] if self.n_inputs > LEAD_INPUTS else []
        return torch.cat([inputs, views_of(given["lead"], self.usual_gain), *has_slope], 1)

    def scores(self, outputs: Tensor, given: Tensors) -> Tensor:
        by_head = outputs.reshape(-1, 1 + self.n_actions, self.n_heads)
        gains = (by_head[:, :1] + by_head[:, 1:]).sum(2) / self.n_heads + self.usual_gain
        if self.is_mean:
            return gains
        lead = given["lead"]
        shortfall = _below_zero(lead + gains) - self.softness * _log1p((-(lead + gains).abs() / self.softness).exp())
        values = self.slope * gains + (1 - self.slope) * (shortfall - _below_zero(lead))
        best = values.gather(1, self.choose(values, given)[:, None])
        return values + self.gap * (best - values)


def _below_zero(x: Tensor) -> Tensor:
    return torch.minimum(x, torch.zeros_like(x))


def _log1p(x: Tensor) -> Tensor:
    """ONNX has none, and log(1 + x) would make all safe actions equal. The quotient undoes the sum's rounding."""
    rounded = 1 + x
    return torch.where(rounded == 1, x, rounded.log() * (x / (rounded - 1)))
