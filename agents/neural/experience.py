"""What a neural learner has lived through: trajectories, simulated and real, as rows of a ring buffer."""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.native.compiled import entry, kernel
from ...core.native.containers import NONE, copy_into
from ...core.native.structs import Callback, FlagRows, FloatRows, Floats, Ints, Struct, call, struct
from ...envs.dynamics.cursor import Position
from ...envs.dynamics.observations import Layout
from ...envs.dynamics.task import Task
from ...envs.utility.program import Program
from .networks.encoder import Encoder, write_raw

_COLUMNS = ("raw", "legal", "reward", "action", "gain", "to_go")


class Gains(IntEnum):
    """What each step adds to the quantity that a learner maximises."""

    AT_THE_END = 0  # u(return) on the last step, and 0 before
    INCREMENTS = 1  # the change in u(accrued). It has the same sum, and lies nearer to its causes
    STEPWISE = 2  # u(reward), as in ordinary RL


@struct
class Experience(Struct):
    """A row is a position; the next row is where its action led. A trajectory's last row has no action."""

    raw: FloatRows
    legal: FlagRows
    reward: FloatRows  # on arriving
    action: Ints
    gain: Floats  # what the step from this row adds to the quantity that the learner maximises
    to_go: Floats  # the discounted sum of the gains from this row on
    written: int  # rows ever written; the ring holds the latest
    forgets: bool  # if false it grows instead
    grow: Callback

    def __init__(self, task: Task, capacity: int | None = None) -> None:
        k = len(task.objectives)
        rows, raw = capacity or 16, Layout(task.observation_space).size + 1 + k
        super().__init__(raw=np.zeros((rows, raw)), legal=np.zeros((rows, task.n_actions), bool))
        self.reward, self.action = np.zeros((rows, k)), np.zeros(rows, np.int64)
        self.gain, self.to_go = np.zeros(rows), np.zeros(rows)
        self.forgets, self.grow = capacity is not None, self._grow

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
        return self.raw[row, self.raw.shape[1] - self.reward.shape[1] :]

    @kernel
    def timestep(self, row: int) -> float:
        return self.raw[row, self.raw.shape[1] - self.reward.shape[1] - 1]

    @entry
    def record(self, at: Position) -> int:
        row = self.append()
        write_raw(at, self.raw[row])
        copy_into(self.reward[row], at.reward)
        for action in range(self.legal.shape[1]):
            self.legal[row, action] = False
        for action in at.actions[: at.n_legal]:
            self.legal[row, action] = True
        self.action[row] = NONE
        return row

    @kernel
    def extend(self, other: "Experience") -> None:
        for source in range(other.written):
            row = self.append()
            copy_into(self.raw[row], other.raw[source])
            copy_into(self.legal[row], other.legal[source])
            copy_into(self.reward[row], other.reward[source])
            self.action[row] = other.action[source]

    def _grow(self, rows: int) -> None:
        for name in _COLUMNS:
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, np.zeros((rows - len(old), *old.shape[1:]), old.dtype)]))

    def state_dict(self) -> dict[str, Any]:
        return {"written": self.written} | {name: getattr(self, name)[: self.written] for name in _COLUMNS}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.written = state["written"]
        if not self.forgets:
            self._grow(max(len(self.action), self.written))
        for name in _COLUMNS:
            getattr(self, name)[: self.written] = state[name]


@struct
class Memory(Struct):
    """Experience, with the gains filled in and the statistics that learners scale themselves by."""

    experience: Experience
    encoder: Encoder
    utility: Program
    gains: int
    discount: float  # of the gains
    steps: int  # from here on: the count, range, mean and squared deviations of `to_go`
    lowest: float
    highest: float
    mean: float
    squares: float
    undefined: Callback

    def __init__(self, task: Task, gains: Gains, discount: float, capacity: int | None, as_image: bool) -> None:
        super().__init__(utility=task.utility.program, gains=gains, discount=discount)
        self.experience, self.encoder = Experience(task, capacity), Encoder(task, gains != Gains.STEPWISE, as_image)
        self.lowest, self.highest, self.undefined, self._name = np.inf, -np.inf, self._undefined, task.utility.text

    @kernel
    def close_trajectory(self, start: int) -> None:
        """Fill in the rows from count `start` to the last written."""
        e, to_go = self.experience, 0.0
        for count in range(e.written - 2, start - 1, -1):
            row, following = e.row(count), e.row(count + 1)
            e.gain[row] = self.gain(row, following)
            e.to_go[row] = to_go = e.gain[row] + self.discount * to_go
            self.encoder.include(e.raw[row])
            self.steps += 1
            self.lowest, self.highest = min(self.lowest, to_go), max(self.highest, to_go)
            deviation = to_go - self.mean
            self.mean += deviation / self.steps
            self.squares += deviation * (to_go - self.mean)

    @kernel
    def gain(self, row: int, following: int) -> float:
        e = self.experience
        if self.gains == Gains.STEPWISE:
            gain = self.utility.attempt(e.reward[following])
            if not math.isfinite(gain):
                call(self.undefined, following)
            return gain
        after = self.utility.evaluate(e.accrued(following)) if e.action[following] == NONE else self.paid(following)
        return after - self.paid(row)

    @kernel
    def paid(self, row: int) -> float:
        """The part of the utility that counts as gained on reaching this row. None where it is undefined."""
        so_far = self.utility.attempt(self.experience.accrued(row)) if self.gains == Gains.INCREMENTS else 0.0
        return so_far if math.isfinite(so_far) else 0.0

    @entry
    def add_episode(self, episode: Experience) -> None:
        start = self.experience.written
        self.experience.extend(episode)
        self.close_trajectory(start)

    @kernel
    def spread(self) -> float:
        """The standard deviation of `to_go`; infinite until it has varied, so that dividing by it gives 0."""
        return math.sqrt(self.squares / self.steps) if self.highest > self.lowest else math.inf

    def _undefined(self, row: int) -> None:
        raise InputError(
            f"C51 learns from the utility of each step's reward, and '{self._name}' is undefined for the reward "
            f"{self.experience.reward[row].tolist()}. Use esr-c51, which needs only the utility of whole returns."
        )

    def state_dict(self) -> dict[str, Any]:
        return self.export("experience", "encoder", "steps", "lowest", "highest", "mean", "squares")
