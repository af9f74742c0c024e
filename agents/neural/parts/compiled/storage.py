"""Where experience is kept: trajectories, simulated and real, as the rows of a ring buffer."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from .....core.errors import InputError
from .....core.native.compiled import entry, kernel
from .....core.native.containers import NONE, copy_into
from .....core.native.streams import Stream
from .....core.native.structs import (
    Callback,
    FlagRows,
    FloatRows,
    Floats,
    Ints,
    SingleRows,
    Struct,
    call,
    require_shape,
    struct,
)
from .....envs.dynamics.cursor import Position
from .....envs.dynamics.task import Task
from .....envs.utility.program import Program
from .encoder import Encoder, write_raw

COLUMNS = ("raw", "legal", "reward_vector", "action", "point", "log_prob", "reward", "returns", "utility")
CUT = -2  # in place of NONE, the action of a trajectory's last row where the episode had not ended


class Rewards(IntEnum):
    """What a step pays the learner."""

    FINAL = 0  # u(return) on the last step, and 0 before
    INCREMENTS = 1  # the change in u(accrued). It has the same sum, and lies nearer to its causes
    STEPWISE = 2  # u(reward vector), as in ordinary RL


@struct
class Rows(Struct):
    """A row is a situation; the next row is where its action led. A trajectory's last row has the action NONE."""

    raw: FloatRows  # the observation, the timestep, the accrued return
    legal: FlagRows  # of numbered actions; or of each choice's values, end to end
    reward_vector: FloatRows  # the environment's, on arriving
    action: Ints  # 0 for a continuous one
    point: SingleRows  # a continuous action, where the box is -1 to 1 along each axis
    log_prob: Floats  # of the action, under the policy that chose it
    reward: Floats  # the learner's, for the step from this row
    returns: Floats  # the discounted sum of those from this row on
    utility: Floats  # of the whole episode
    written: int  # rows ever written; the ring holds the latest
    forgets: bool  # if false it grows instead
    grow: Callback

    def __init__(self, task: Task, capacity: int | None = None) -> None:
        size, objectives = capacity or 16, len(task.objectives)
        super().__init__(forgets=capacity is not None)
        self.raw = np.zeros((size, task.layout.size + 1 + objectives))
        self.legal = np.zeros((size, task.n_flags), bool)
        self.reward_vector = np.zeros((size, objectives))
        self.action = np.zeros(size, np.int64)
        self.point = np.zeros((size, len(task.box.low) if task.box else 0), np.float32)
        self.log_prob, self.reward, self.returns, self.utility = (np.zeros(size) for _ in range(4))
        self.grow = self._grow

    @kernel
    def append(self) -> int:
        if self.written == len(self.action) and not self.forgets:
            call(self.grow, 2 * self.written)
        self.written += 1
        return self.row(self.written - 1)

    @kernel
    def row(self, count: int) -> int:
        return count % len(self.action)

    @kernel
    def accrued(self, row: int) -> np.ndarray:
        return self.raw[row, self.raw.shape[1] - self.reward_vector.shape[1] :]

    @entry
    def record(self, at: Position) -> int:
        row = self.append()
        write_raw(at, self.raw[row])
        copy_into(self.reward_vector[row], at.reward)
        for action in range(self.legal.shape[1]):
            self.legal[row, action] = at.done  # so that a maximum over them is finite, though it counts for nothing
        for action in at.actions[: at.n_legal]:
            self.legal[row, action] = True
        self.action[row] = NONE
        return row

    @kernel
    def extend(self, other: "Rows") -> None:
        for source in range(other.written):
            row = self.append()
            copy_into(self.raw[row], other.raw[source])
            copy_into(self.legal[row], other.legal[source])
            copy_into(self.reward_vector[row], other.reward_vector[source])
            copy_into(self.point[row], other.point[source])
            self.action[row], self.log_prob[row] = other.action[source], other.log_prob[source]

    def _grow(self, size: int) -> None:
        for name in COLUMNS:
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, np.zeros((size - len(old), *old.shape[1:]), old.dtype)]))

    def state_dict(self) -> dict[str, Any]:
        return {"written": self.written} | {name: getattr(self, name)[: self.written] for name in COLUMNS}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if not self.forgets:
            self._grow(max(len(self.action), state["written"]))
        for name in COLUMNS:
            require_shape(name, state[name].shape, getattr(self, name)[: state["written"]].shape)
        self.written = state["written"]
        for name in COLUMNS:
            getattr(self, name)[: self.written] = state[name]


@struct
class Statistics(Struct):
    """The running count, range, mean and deviation of some numbers (Welford, 1962)."""

    count: int
    lowest: float
    highest: float
    mean: float
    squares: float  # the sum of squared deviations

    def __init__(self) -> None:
        super().__init__(lowest=np.inf, highest=-np.inf)

    @kernel
    def include(self, value: float) -> None:
        self.count += 1
        self.lowest, self.highest = min(self.lowest, value), max(self.highest, value)
        deviation = value - self.mean
        self.mean += deviation / self.count
        self.squares += deviation * (value - self.mean)

    @property
    def std(self) -> float:
        """Infinite until the numbers have varied, so that dividing by it gives 0."""
        return math.sqrt(self.squares / self.count) if self.highest > self.lowest and self.squares > 0 else math.inf

    @property
    def root_mean_square(self) -> float:
        return math.hypot(self.mean, math.sqrt(self.squares / max(self.count, 1)))


@struct
class Storage(Struct):
    """Rows, whose rewards and returns are filled in as each trajectory ends."""

    rows: Rows
    encoder: Encoder
    adapts: bool  # whether the encoder takes in each row
    utility: Program
    rewards: int
    gamma: float
    returns: Statistics
    steps: int  # these two count since the rows were last cleared
    trajectories: int
    enough_steps: float  # with this many, or that many trajectories, it is full
    enough_trajectories: float
    undefined: Callback

    def __init__(self, task: Task, encoder: Encoder, rewards: Rewards, gamma: float, capacity: int | None) -> None:
        super().__init__(rows=Rows(task, capacity), encoder=encoder, utility=task.utility.program, adapts=True)
        self.rewards, self.gamma, self.returns = rewards, gamma, Statistics()
        self.enough_steps = self.enough_trajectories = np.inf
        self.undefined, self._utility_text = self._undefined, task.utility.text

    @kernel
    def is_full(self) -> bool:
        return self.steps >= self.enough_steps or self.trajectories >= self.enough_trajectories

    @kernel
    def close_trajectory(self, start: int) -> None:
        """Fill in the rows from the count `start` to the last written."""
        rows = self.rows
        final = rows.accrued(rows.row(rows.written - 1))
        is_whole = rows.action[rows.row(rows.written - 1)] != CUT
        if not is_whole:
            utility = self.paid(rows.row(rows.written - 1))
        elif self.rewards == Rewards.STEPWISE:
            utility = self.utility.attempt(final)
        else:
            utility = self.utility.evaluate(final)
        paid_after, returns = utility, 0.0
        for count in range(rows.written - 2, start - 1, -1):
            row = rows.row(count)
            if self.rewards == Rewards.STEPWISE:
                rows.reward[row] = self.utility_of_step(rows.row(count + 1))
            else:
                paid_before = self.paid(row)
                rows.reward[row], paid_after = paid_after - paid_before, paid_before
            returns = rows.reward[row] + self.gamma * returns
            rows.returns[row], rows.utility[row] = returns, utility
            if is_whole:
                self.returns.include(returns)
            if self.adapts:
                self.encoder.include(rows.raw[row])
        self.steps += rows.written - 1 - start
        self.trajectories += 1

    @kernel
    def utility_of_step(self, row: int) -> float:
        utility = self.utility.attempt(self.rows.reward_vector[row])
        if not math.isfinite(utility):
            call(self.undefined, row)
        return utility

    @kernel
    def paid(self, row: int) -> float:
        """The part of the utility that counts as paid on reaching this row. None where it is undefined."""
        so_far = self.utility.attempt(self.rows.accrued(row)) if self.rewards == Rewards.INCREMENTS else 0.0
        return so_far if math.isfinite(so_far) else 0.0

    @entry
    def add(self, trajectory: Rows) -> None:
        start = self.rows.written
        self.rows.extend(trajectory)
        self.close_trajectory(start)

    @entry
    def sample(
        self,
        rng: Stream,
        n_steps: int,
        first: np.ndarray,
        last: np.ndarray,
        rewards: np.ndarray,
        discounts: np.ndarray,
        inputs: np.ndarray,
        next_inputs: np.ndarray,
    ) -> None:
        """Draw the rows `first` uniformly, and follow each for `n_steps`, or to its episode's end, to `last`."""
        rows = self.rows
        for i in range(len(first)):
            row = NONE
            while row == NONE or rows.action[row] == NONE:
                row = rng.below(min(rows.written, len(rows.action)))
            first[i] = row
            self.encoder.encode(rows.raw[row], inputs[i])
            reward, discount = 0.0, 1.0
            for _ in range(n_steps):
                if rows.action[row] == NONE:
                    break
                reward += discount * rows.reward[row]
                discount *= self.gamma
                row = rows.row(row + 1)
            last[i], rewards[i] = row, reward
            discounts[i] = 0.0 if rows.action[row] == NONE else discount
            self.encoder.encode(rows.raw[row], next_inputs[i])

    def _undefined(self, row: int) -> None:
        raise InputError(
            f"C51 learns from the utility of each step's reward, and '{self._utility_text}' is undefined for the "
            f"reward {self.rows.reward_vector[row].tolist()}. Use esr-c51, which needs only the utility of whole "
            "returns."
        )

    def state_dict(self) -> dict[str, Any]:
        return self.export("rows", "returns", "steps", "trajectories", "enough_steps", "enough_trajectories")
