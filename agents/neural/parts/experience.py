"""What a learner has lived through: `Rollouts` for learning on policy, and `Replay` for learning off policy.

Both turn the utility of the whole return into a reward for each step, in one of three ways:

- "increments": the change in u(accrued), so that an episode's rewards sum to its utility. Where the utility is
  undefined on the way, nothing has been paid yet.
- "final": u(R) on the last step, and 0 before.
- "stepwise": u(reward vector), as in ordinary RL. Its sum is not u(R) unless u is linear.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ....core.errors import InputError, require_count
from ....core.native.containers import NONE
from ....core.native.streams import Stream
from ....core.options import Option
from ....envs.dynamics.cursor import Position
from ....envs.dynamics.task import Situation
from .compiled.storage import Rewards, Rows, Statistics, Storage
from .features import Features

RewardKind = Literal["increments", "final", "stepwise"]
MAX_REPLAY_BYTES = 500_000_000


class Trajectories(NamedTuple):
    """Whole trajectories, one after another, with a row for each step. A simulated one begins at the real present."""

    rows: np.ndarray  # as `Features.row` gives them
    inputs: np.ndarray  # [steps, n_inputs], for a network
    legal: np.ndarray  # [steps, actions]; if they are too many to number, [steps, each choice's values end to end]
    actions: np.ndarray  # [steps]; in a box [steps, axes], with its bounds at -1 and 1
    log_probs: np.ndarray  # of the actions, when they were chosen
    rewards: np.ndarray
    reward_vectors: np.ndarray  # [steps, objectives], the environment's own
    utilities: np.ndarray  # u(R) of each step's whole episode
    done: np.ndarray  # whether it is the last of its trajectory

    @property
    def timesteps(self) -> np.ndarray:
        return self.rows[:, -self.reward_vectors.shape[1] - 1]

    @property
    def accrued(self) -> np.ndarray:
        return self.rows[:, -self.reward_vectors.shape[1] :]


class Transitions(NamedTuple):
    """Steps drawn from replay. The target of each is  reward + discount * value(next)."""

    inputs: np.ndarray  # [batch, n_inputs], for a network
    actions: np.ndarray  # [batch]; in a box [batch, axes], with its bounds at -1 and 1
    rewards: np.ndarray  # the discounted sum over `n_steps`
    discounts: np.ndarray  # gamma ** n_steps, or 0 where the episode has ended
    next_inputs: np.ndarray
    next_legal: np.ndarray  # [batch, actions]; all true where the episode has ended
    returns: np.ndarray  # the discounted sum of the rewards that did follow, to the episode's end
    next_accrued: np.ndarray  # [batch, objectives], the return so far in the next situation


class Experience:
    def __init__(self, features: Features, rewards: RewardKind, gamma: float, capacity: int | None) -> None:
        kind = Rewards[Option("", kind=RewardKind).checked("rewards", rewards).upper()]
        gamma = Option(1.0, least=0, most=1, kind=float).checked("gamma", gamma)
        self.features, self.task = features, features.task
        self.storage = Storage(self.task, features.encoder, kind, gamma, capacity)

    @property
    def returns(self) -> Statistics:
        """The `count`, `lowest`, `highest`, `mean` and `std` of the returns of all steps that were ever added."""
        return self.storage.returns

    @property
    def is_full(self) -> bool:
        """Whether the learner should learn before any further execution."""
        return self.storage.is_full()

    def add(self, situations: Sequence[Situation], actions: Sequence[Any]) -> None:
        """A whole trajectory: its actions, the situation before each, and the last one. A `Learner` adds its own."""
        if not len(actions) or len(situations) != len(actions) + 1 or not situations[-1].done:
            raise InputError("A trajectory has one more situation than actions, and its last situation is done.")
        if len(actions) > self.task.horizon:
            raise InputError(f"This trajectory has {len(actions)} steps, past the horizon of {self.task.horizon}.")
        trajectory, position = Rows(self.task), Position(self.task)
        for situation, action in zip(situations, actions):
            self._write_action(trajectory, trajectory.record(position.read_to_act(situation)), situation, action)
        trajectory.record(position.read(situations[-1]))
        self.storage.add(trajectory)

    def _write_action(self, trajectory: Rows, row: int, situation: Situation, action: Any) -> None:
        if (box := self.task.box) and (point := box.checked(action, situation.mask)) is not None:
            half_widths = np.where(box.high > box.low, box.high / 2 - box.low / 2, 1)
            trajectory.action[row], trajectory.point[row] = 0, (point.ravel() - box.low) / half_widths - 1
            if self.task.factored:
                chosen = (point.ravel() - box.low)[~box.ordered].astype(int)
                trajectory.legal[row] = box.flags_of_choices(situation.mask, chosen)
        elif not box and action in situation.actions:
            trajectory.action[row] = action
        else:
            raise InputError(f"The action {action!r} is not legal at timestep {situation.timestep}.")

    def _actions(self, indices: np.ndarray) -> np.ndarray:
        rows = self.storage.rows
        return (rows.action if self.task.n_actions else rows.point).take(indices, 0)

    def state_dict(self) -> dict[str, Any]:
        return self.storage.state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.storage.load_state_dict(state)


class Rollouts(Experience):
    """The trajectories that have ended since they were last taken. `len` counts their steps.

    The features adapt to each as it ends, unless `adapts` is false.
    """

    def __init__(self, features: Features, rewards: RewardKind = "increments", *, adapts: bool = True) -> None:
        super().__init__(features, rewards, gamma=1.0, capacity=None)
        self.storage.adapts = adapts

    def __len__(self) -> int:
        return self.storage.steps

    def fill_up_to(self, steps: float = math.inf, trajectories: float = math.inf) -> None:
        """Be full with that many steps or that many trajectories, whichever comes first."""
        self.storage.enough_steps, self.storage.enough_trajectories = steps, trajectories

    def take(self) -> Trajectories:
        """All of them. On-policy experience serves once, so they are then forgotten."""
        storage, rows = self.storage, self.storage.rows
        steps = (rows.action[: rows.written] != NONE).nonzero()[0]
        following = steps + 1
        raw = rows.raw.take(steps, 0)
        rows.written = storage.steps = storage.trajectories = 0
        return Trajectories(
            rows=raw,
            inputs=self.features.inputs(raw),
            legal=rows.legal.take(steps, 0),
            actions=self._actions(steps),
            log_probs=rows.log_prob[steps],
            rewards=rows.reward[steps],
            reward_vectors=rows.reward_vector.take(following, 0),
            utilities=rows.utility[steps],
            done=rows.action[following] == NONE,
        )


class Replay(Experience):
    """The latest `capacity` situations, or as many as fit in 500 MB. The features adapt to each trajectory as it ends.

    `steps` counts all steps that were ever added.
    """

    def __init__(
        self,
        features: Features,
        capacity: int,
        rng: np.random.Generator,
        rewards: RewardKind = "increments",
        gamma: float = 1.0,
    ) -> None:
        task = features.task
        fits = MAX_REPLAY_BYTES // (8 * task.layout.size + task.n_actions + 64)
        capacity = max(min(require_count("A replay's capacity", capacity), fits), task.horizon + 1)
        super().__init__(features, rewards, gamma, capacity)
        self._rng = Stream.spawn(rng)

    @property
    def steps(self) -> int:
        return self.storage.steps

    def sample(self, size: int, n_steps: int = 1) -> Transitions:
        """Uniformly, with replacement. The next situation lies `n_steps` on, unless the episode ends first."""
        if not self.storage.steps or n_steps < 1:
            raise InputError("A replay can be sampled once a trajectory has ended, and with n_steps of 1 or more.")
        rows, shape = self.storage.rows, (size, self.features.n_inputs)
        first, last = np.empty(size, np.int64), np.empty(size, np.int64)
        rewards, discounts = np.empty(size), np.empty(size)
        inputs, next_inputs = np.empty(shape, np.float32), np.empty(shape, np.float32)
        self.storage.sample(self._rng, n_steps, first, last, rewards, discounts, inputs, next_inputs)
        return Transitions(
            inputs=inputs,
            actions=self._actions(first),
            rewards=rewards,
            discounts=discounts,
            next_inputs=next_inputs,
            next_legal=rows.legal.take(last, 0),
            returns=rows.returns[first],
            next_accrued=rows.raw[last, -len(self.task.objectives) :],
        )

    def starts(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and the legal actions of episodes' first situations: all that are kept, or an even selection."""
        rows = self.storage.rows
        found = np.flatnonzero(rows.raw[: rows.written, self.task.layout.size] == 0)
        found = found[:: max(math.ceil(len(found) / most), 1)]
        return self.features.inputs(rows.raw[found]), rows.legal[found]

    def _utilities(self, most: int) -> np.ndarray:
        """Those of the latest trajectories that reached an episode's end."""
        rows, capacity = self.storage.rows, len(self.storage.rows.action)
        kept = np.arange(max(rows.written - capacity, 0), rows.written) % capacity
        last_steps = kept[:-1][rows.action[kept[1:]] == NONE]
        return rows.utility[last_steps[-most:]]

    def state_dict(self) -> dict[str, Any]:
        return {"storage": super().state_dict(), "rng": self._rng.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state["storage"])
        self._rng.load_state_dict(state["rng"])
