"""A softmax for each choice in a joint action. Their logits, and their masks, are laid end to end."""

import numpy as np
import torch
from torch import Tensor

from .losses import ILLEGAL


class Categoricals:
    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.sizes, self.n_logits = sizes, sum(sizes)
        counts, positions = np.array(sizes, int)[:, None], np.arange(max(sizes, default=0))
        # To work on all at once, each is padded to the largest: these two are [choices, positions].
        self._is_value = positions < counts
        self._columns = np.where(self._is_value, np.cumsum(counts, 0) - counts + positions, 0)

    def draw(self, logits: np.ndarray, legal: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """A position for each choice; with no `rng`, the likeliest. `legal` is flags end to end, or a table.

        A table of the legal combinations need not factor. So the choices are then made in order, each among the values
        that leave a legal action.
        """
        scores = logits + rng.gumbel(size=self.n_logits) if rng else logits
        if legal.shape != self.sizes:
            return self._padded(scores, legal).argmax(1)
        chosen = []
        for columns, size in zip(self._columns, self.sizes):
            possible = np.flatnonzero(legal.reshape(size, -1).any(1))
            chosen.append(possible[scores[columns[possible]].argmax()])
            legal = legal[chosen[-1]]
        return np.array(chosen)

    def log_prob(self, logits: np.ndarray, flags: np.ndarray, chosen: np.ndarray) -> float:
        padded = self._padded(logits, flags)
        return float((padded[np.arange(len(chosen)), chosen] - np.logaddexp.reduce(padded, 1)).sum())

    def _padded(self, scores: np.ndarray, flags: np.ndarray) -> np.ndarray:
        return np.where(self._is_value & flags[self._columns], scores[self._columns], -np.inf)

    def __call__(self, logits: Tensor, flags: np.ndarray, chosen: np.ndarray) -> tuple[Tensor, Tensor]:
        """The log probability of each row's choices, and the mean over rows of the sum of their entropies."""
        illegal = torch.from_numpy(~(self._is_value & flags[:, self._columns]))
        log_probs = logits[:, torch.from_numpy(self._columns)].masked_fill(illegal, ILLEGAL.item()).log_softmax(2)
        entropy = -(log_probs.exp() * log_probs).sum((1, 2)).mean()
        return log_probs.gather(2, torch.from_numpy(chosen)[:, :, None]).sum((1, 2)), entropy
