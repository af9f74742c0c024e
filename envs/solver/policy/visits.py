"""Where a policy goes and what it does there, noted while its distribution is computed."""

import numpy as np

from ...dynamics.transitions import Transitions
from .rules import Policy

MAX_TIMESTEPS = 200
RESOLUTION = 150  # steps along an axis; one return is kept for each


class Visits:
    """A `Watcher`."""

    def __init__(self, policy: Policy, table: Transitions, horizon: int) -> None:
        self.policy, self.table, self.every = policy, table, -(-horizon // MAX_TIMESTEPS)
        self.shares: list[np.ndarray] = []  # timestep, state, action, probability
        self.points: list[np.ndarray] = []  # state, action, timestep, *axes

    def __call__(
        self, t: int, states: np.ndarray, returns: np.ndarray, probabilities: np.ndarray, actions: np.ndarray
    ) -> None:
        if t % self.every:
            return
        n_actions = self.policy.task.n_actions
        pairs, inverse = np.unique(states * n_actions + actions, return_inverse=True)
        shares = np.bincount(inverse, probabilities)
        self.shares.append(np.c_[np.full(len(pairs), t), *np.divmod(pairs, n_actions), shares])
        if self.policy.axes:
            points = self.policy.points(t, returns)
            coarse = np.rint(RESOLUTION * (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300))[:, 1:3]
            keys = inverse + len(pairs) * (coarse @ (RESOLUTION + 1.0) ** np.arange(coarse.shape[1]))
            rows = np.unique(keys, return_index=True)[1]
            self.points.append(np.c_[states[rows], actions[rows], points[rows]])
