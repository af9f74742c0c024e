"""The learners' losses, each with its gradient at the network's outputs. The tests hold them equal to autograd."""

from typing import NamedTuple

import torch
from torch import Tensor


class CrossEntropy(NamedTuple):
    """-sum(weights * log_softmax(logits)). With advantages for weights it is the policy gradient's loss."""

    logits: Tensor
    weights: Tensor
    rows: Tensor | None = None  # the rows of `logits` that the weights are for; by default all

    def value(self) -> Tensor:
        return -(self.weights * self._chosen().log_softmax(1)).sum()

    def gradient(self) -> Tensor:
        gradient = self._chosen().softmax(1).mul_(self.weights.sum(1, True)).sub_(self.weights)
        return gradient if self.rows is None else torch.zeros_like(self.logits).index_copy_(0, self.rows, gradient)

    def _chosen(self) -> Tensor:
        return self.logits if self.rows is None else self.logits.index_select(0, self.rows)


class SquaredError(NamedTuple):
    """sum(weights * errors ** 2) / 2, where errors are outputs minus targets."""

    errors: Tensor
    weights: Tensor

    def value(self) -> Tensor:
        return (self.weights * self.errors.square()).sum() / 2

    def gradient(self) -> Tensor:
        return self.weights * self.errors


Loss = CrossEntropy | SquaredError
