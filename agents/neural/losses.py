"""The learners' losses, each with its gradient at the network's outputs. The tests hold them equal to autograd."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.native.compiled import entry
from .networks.forward import softmax


class CrossEntropy(NamedTuple):
    """-sum(weights * log_softmax(logits)). With advantages for weights it is the policy gradient's loss."""

    logits: Tensor
    weights: Tensor

    def value(self) -> Tensor:
        return -(self.weights * self.logits.log_softmax(1)).sum()

    def gradient(self) -> Tensor:
        gradient = np.empty(self.logits.shape, np.float32)
        _of_cross_entropy(self.logits.numpy(force=True), self.weights.numpy(force=True), gradient)
        return torch.from_numpy(gradient)


@entry
def _of_cross_entropy(logits: np.ndarray, weights: np.ndarray, gradient: np.ndarray) -> None:
    """softmax(logits) * sum(weights) - weights, by rows."""
    for row in range(len(logits)):
        total = np.float32(0)
        for weight in weights[row]:
            total += weight
        softmax(logits[row], gradient[row])
        for i in range(logits.shape[1]):
            gradient[row, i] = gradient[row, i] * total - weights[row, i]


class SquaredError(NamedTuple):
    """sum(weights * errors ** 2) / 2, where errors are outputs minus targets."""

    errors: Tensor
    weights: Tensor

    def value(self) -> Tensor:
        return (self.weights * self.errors.square()).sum() / 2

    def gradient(self) -> Tensor:
        return self.weights * self.errors


Loss = CrossEntropy | SquaredError
