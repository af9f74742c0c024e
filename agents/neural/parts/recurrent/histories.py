"""The steps of a batch, each with all that came before it in its episode."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

NO_EPISODE = -1


class Histories:
    """What a network with memory takes as its context. Index it by steps, as you would a tensor of contexts.

    A trajectory that was simulated from timestep t continues the first t steps of a real episode. Those are unrolled
    too, once for all that share them, so a state is always that of the present weights, and its gradient is whole.
    """

    def __init__(
        self, inputs: np.ndarray, timesteps: np.ndarray, done: np.ndarray, episodes: np.ndarray, lengths: Sequence[int]
    ) -> None:
        """`inputs` are those of the batch's steps, then those of some real episodes, of these `lengths`.

        `episodes` says which of them each trajectory continues.
        """
        self._inputs, self._episodes = inputs, episodes
        self._trajectory_of = np.cumsum(done) - done  # each step
        self._lengths = np.bincount(self._trajectory_of)
        self._firsts = np.cumsum(self._lengths) - self._lengths
        self._first_timesteps = timesteps[self._firsts].astype(int)
        self._episode_firsts = len(done) + np.cumsum([0, *lengths])
        self._steps = np.arange(len(done))  # those that are selected

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, steps: Tensor | np.ndarray | slice) -> Self:
        selection = copy.copy(self)
        selection._steps = np.atleast_1d(self._steps[steps.numpy() if isinstance(steps, Tensor) else steps])
        return selection

    def batches(self, size: int, epochs: int, rng: np.random.Generator) -> Iterator[Tensor]:
        """The steps of whole trajectories, about `size` at a time. Any others would do, but cost as much as these."""
        n = len(self._trajectory_of)
        for _ in range(epochs):
            order = rng.permutation(len(self._lengths))
            lengths = self._lengths[order]
            batch_of = np.empty_like(order)  # each trajectory, by where its middle falls
            batch_of[order] = (np.cumsum(lengths) - lengths / 2) * math.ceil(n / size) // n
            for batch in np.unique(batch_of):
                yield torch.from_numpy(np.flatnonzero(batch_of[self._trajectory_of] == batch))

    def unrolled(
        self, embed: Callable[[np.ndarray], Tensor], unroll: Callable[[Tensor, Tensor], Tensor]
    ) -> tuple[Tensor, Tensor]:
        """For each selected step, its embedding and the state after it. The two have the same size."""
        trajectories, column = np.unique(self._trajectory_of[self._steps], return_inverse=True)
        continuing = np.flatnonzero(self._episodes[trajectories] != NO_EPISODE)
        episodes, episode_column = np.unique(self._episodes[trajectories[continuing]], return_inverse=True)
        known = self._first_timesteps[trajectories[continuing]]  # how many real steps each of those follows
        needed = np.zeros(len(episodes), int)
        np.maximum.at(needed, episode_column, known)

        own = _side_by_side(self._firsts[trajectories], self._lengths[trajectories])
        real = _side_by_side(self._episode_firsts[episodes], needed)
        rows = np.union1d(own, real)
        embedded = embed(self._inputs[rows])

        def embeddings_of(wanted: np.ndarray) -> Tensor:
            return torch.nn.functional.embedding(torch.from_numpy(np.searchsorted(rows, wanted)), embedded)

        first_states = embedded.new_zeros(len(trajectories), embedded.shape[1])
        if len(episodes):
            real_states = unroll(embeddings_of(real), embedded.new_zeros(len(episodes), embedded.shape[1]))
            first_states[continuing] = _at(real_states, known - 1, episode_column)
        states = unroll(embeddings_of(own), first_states)
        return embeddings_of(self._steps), _at(states, self._steps - self._firsts[trajectories][column], column)


def _side_by_side(firsts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The rows of some sequences, as [time, sequences]. A short one repeats its last row, which affects no earlier."""
    return firsts + np.minimum(np.arange(lengths.max(initial=0))[:, None], lengths - 1)


def _at(states: Tensor, times: np.ndarray, columns: np.ndarray) -> Tensor:
    return states.flatten(0, 1).index_select(0, torch.from_numpy(times * states.shape[1] + columns))
