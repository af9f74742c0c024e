"""The built-in losses, each a mean over a batch. `value` is the formula in torch, and `gradient` its derivative by the
network's outputs, written out. The tests hold the two equal through autograd."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ....core.native.compiled import entry
from .compiled.distributions import softmax_row
from .compiled.quantiles import quantile_huber_gradient

ILLEGAL = np.float32(-1e9)  # the logit of an illegal action


def masked(logits: np.ndarray, legal: np.ndarray) -> np.ndarray:
    return np.where(legal, logits, ILLEGAL)


class CrossEntropy(NamedTuple):
    """-sum_i target_i log softmax(logits)_i"""

    logits: np.ndarray  # [batch, classes]
    targets: np.ndarray  # [batch, classes]

    def value(self) -> Tensor:
        return -(torch.as_tensor(self.targets) * torch.as_tensor(self.logits).log_softmax(1)).sum(1).mean()

    def gradient(self) -> np.ndarray:
        gradient = np.empty(self.logits.shape, np.float32)
        _cross_entropy_gradient(self.logits, self.targets, gradient)
        return gradient


class PolicyGradient(NamedTuple):
    """-advantage * log pi(action) - entropy_weight * entropy(pi), where pi is the softmax over the legal actions."""

    logits: np.ndarray  # [batch, actions]
    legal: np.ndarray  # [batch, actions]
    actions: np.ndarray  # [batch]
    advantages: np.ndarray  # [batch]
    entropy_weight: float = 0.0

    def value(self) -> Tensor:
        log_probs = (
            torch.as_tensor(self.logits).masked_fill(~torch.as_tensor(self.legal), ILLEGAL.item()).log_softmax(1)
        )
        taken = log_probs.gather(1, torch.as_tensor(self.actions)[:, None])[:, 0]
        entropy = -(log_probs.exp() * log_probs).sum(1)
        return -(torch.as_tensor(self.advantages) * taken + self.entropy_weight * entropy).mean()

    def gradient(self) -> np.ndarray:
        gradient = np.empty(self.logits.shape, np.float32)
        _policy_gradient(self.logits, self.legal, self.actions, self.advantages, self.entropy_weight, gradient)
        return gradient


class SquaredError(NamedTuple):
    """(value - target) ** 2 / 2"""

    values: np.ndarray  # [batch, 1]
    targets: np.ndarray  # [batch]

    def value(self) -> Tensor:
        return (torch.as_tensor(self.values)[:, 0] - torch.as_tensor(self.targets)).square().mean() / 2

    def gradient(self) -> np.ndarray:
        return ((self.values - self.targets[:, None]) / len(self.targets)).astype(np.float32)


class QuantileHuber(NamedTuple):
    """sum_i mean_j |tau_i - (error_ij < 0)| * huber(error_ij) / kappa,  where error_ij = target_j - quantile_i"""

    quantiles: np.ndarray  # [batch, n], at the levels tau_i = (i + 1/2) / n
    targets: np.ndarray  # [batch, any number]
    kappa: float

    def value(self) -> Tensor:
        errors = torch.as_tensor(self.targets)[:, None, :] - torch.as_tensor(self.quantiles)[:, :, None]
        levels = (torch.arange(errors.shape[1])[:, None] + 0.5) / errors.shape[1]
        huber = torch.nn.functional.smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=self.kappa)
        return (torch.where(errors < 0, 1 - levels, levels) * huber).mean(2).sum(1).mean()

    def gradient(self) -> np.ndarray:
        gradient = np.empty(self.quantiles.shape, np.float32)
        quantile_huber_gradient(self.quantiles, self.targets, self.kappa, gradient)
        return gradient


class HeadErrors(NamedTuple):
    """mean_j weight_j * error_j ** 2 / 2,  where head j's output is its value plus its advantage of the action.

    The errors are measured after a rising link function, and `gradient` leaves out that function's slope, as the
    gradient of a logistic regression does. It is 0 where the expected error is.
    """

    errors: np.ndarray  # [batch, heads]
    weights: np.ndarray  # [batch, heads]
    actions: np.ndarray  # [batch]
    n_actions: int

    def value(self) -> Tensor:
        return torch.as_tensor(self.weights * self.errors**2).mean() / 2

    def gradient(self) -> np.ndarray:
        size, heads = self.errors.shape
        gradient = np.zeros((size, 1 + self.n_actions, heads), np.float32)
        gradient[:, 0] = gradient[np.arange(size), 1 + self.actions] = self.weights * self.errors / self.errors.size
        return gradient.reshape(size, -1)


Loss = CrossEntropy | HeadErrors | PolicyGradient | QuantileHuber | SquaredError


@entry
def _cross_entropy_gradient(logits: np.ndarray, targets: np.ndarray, gradient: np.ndarray) -> None:
    """(softmax(logits) * sum(targets) - targets) / batch"""
    share = np.float32(1 / len(logits))
    for row in range(len(logits)):
        total = np.float32(0)
        for target in targets[row]:
            total += target
        softmax_row(logits[row], gradient[row])
        for i in range(logits.shape[1]):
            gradient[row, i] = (gradient[row, i] * total - targets[row, i]) * share


@entry
def _policy_gradient(
    logits: np.ndarray,
    legal: np.ndarray,
    actions: np.ndarray,
    advantages: np.ndarray,
    entropy_weight: float,
    gradient: np.ndarray,
) -> None:
    """(advantage * (pi - one_hot(action)) + entropy_weight * pi * (log pi + entropy)) / batch"""
    for row in range(len(logits)):
        pi = gradient[row]
        for i in range(len(pi)):
            pi[i] = logits[row, i] if legal[row, i] else ILLEGAL
        softmax_row(pi, pi)
        entropy = 0.0
        for i in range(len(pi) if entropy_weight else 0):
            entropy -= pi[i] * np.log(pi[i])
        for i in range(len(pi)):
            slope = advantages[row] * (pi[i] - (i == actions[row]))
            if entropy_weight:
                slope += entropy_weight * pi[i] * (np.log(pi[i]) + entropy)
            gradient[row, i] = slope / len(logits)
