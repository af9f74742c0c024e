"""The compiled core of an episode: the real present, and a cursor that restarts from it and counts what it spends."""

import functools
import operator
import textwrap
from typing import Any, cast

import numpy as np

from ...core.errors import BudgetExceeded, InputError
from ...core.native.compiled import entry, inline_kernel, kernel
from ...core.native.containers import Vectors, copy_into
from ...core.native.decimals import accrue, read_as_typed
from ...core.native.streams import Stream, mix, mix_vector
from ...core.native.structs import Callback, Floats, Ints, Struct, breathe, call, struct
from ...core.seeding import Purpose, stream_key
from ..utility.program import Program
from .joint_masks import JointMask
from .observations import Layout
from .task import Situation, Task
from .transitions import Table

ENDED, SINGLE = 1, 2  # the episode has ended; the reward was a float32
TIMESTEP, STATE, ACTION, OUTCOME, REWARD = range(5)  # columns of a trail; outside a table, a state is an observation
UNLIMITED = 2**62  # steps
POINTS = 2**30  # continuous actions are drawn from this many points of `Actions`' sequence


@struct
class Position(Struct):
    """A `Situation` for compiled code. It is overwritten by the next step."""

    observation: Floats
    timestep: int
    accrued: Floats
    reward: Floats
    actions: Ints  # the first n_legal are the legal ones
    n_legal: int  # 0 if actions are continuous
    done: bool
    terminated = True  # once done: false if a Python environment was only cut short, as by a time limit
    mask = cast(JointMask | None, None)  # the situation's, once one has been read

    def __init__(self, task: Task) -> None:
        layout, k = Layout(task.observation_space), len(task.objectives)
        super().__init__(observation=np.zeros(layout.size), accrued=np.zeros(k), reward=np.zeros(k))
        self.actions, self.n_legal = np.arange(task.n_actions), task.n_actions
        self.write_observation = layout.writer(self.observation)
        self._task, self._n_objectives = task, k

    def write_actions(self, actions: tuple[int, ...]) -> None:
        self.n_legal = len(actions)
        self.actions[: len(actions)] = actions

    def read(self, situation: Situation) -> "Position":
        """Users may make situations of their own, so it checks all that compiled code would use as an index."""
        try:
            observation, timestep, accrued, reward, actions, done = situation
            fits = 0 <= timestep < self._task.horizon + bool(done) and len(accrued) == self._n_objectives
            if not (fits and isinstance(situation, Situation)):
                raise ValueError
            if observation is None and done:
                self.observation[:] = 0
            else:
                self.write_observation(observation)
            self.write_actions(_legal_actions(tuple(actions), len(self.actions)))
            self.accrued[:], self.reward[:] = accrued, reward
            self.timestep, self.done, self.mask = timestep, bool(done), situation.mask
        except (TypeError, ValueError, LookupError):
            raise _misfit(situation, self._task) from None
        return self

    def read_to_act(self, situation: Situation) -> "Position":
        self.read(situation)
        if self.done or (len(self.actions) and not self.n_legal):
            raise InputError("This episode is over, so there is no action to take. Begin the next with task.start().")
        return self

    @inline_kernel
    def copy_from(self, other: "Position") -> None:
        copy_into(self.observation, other.observation)
        copy_into(self.accrued, other.accrued)
        copy_into(self.reward, other.reward)
        copy_into(self.actions, other.actions[: other.n_legal])
        self.timestep, self.n_legal, self.done = other.timestep, other.n_legal, other.done

    @inline_kernel
    def random_action(self, rng: Stream) -> int:
        return self.actions[rng.below(self.n_legal)] if self.n_legal else rng.below(POINTS)


@functools.lru_cache(4096)
def _legal_actions(actions: tuple[int, ...], n_actions: int) -> tuple[int, ...]:
    """In order, and each once."""
    numbers = sorted(set(map(operator.index, actions)))
    if numbers and not 0 <= numbers[0] <= numbers[-1] < n_actions:
        raise ValueError
    return tuple(numbers)


def _misfit(situation: Any, task: Task) -> InputError:
    shown = textwrap.shorten(repr(situation), 300, placeholder="...")
    return InputError(
        f"An agent takes a Situation, from task.start() or task.after(); got {shown}. This task has timesteps below "
        f"{task.horizon:,}, actions below {task.n_actions:,}, {len(task.objectives)} objective(s), and observations in "
        f"{task.observation_space}."
    )


@struct
class Walker(Struct):
    """A position that moves by the dynamics: a table, or a Python environment behind a callback."""

    at: Position
    horizon: int
    weights: Floats  # [timestep] discount ** timestep
    in_python: bool
    python_step: Callback  # writes the observation, reward and legal actions; returns ENDED and SINGLE as flags
    low: Floats  # the bounds of a Python environment's observations; empty if they are not watched
    high: Floats
    strayed: Callback
    table: Table
    state: int
    outcome: int  # the last one that was drawn
    key: int
    rng: Stream

    def __init__(self, task: Task, key: int) -> None:
        super().__init__(at=Position(task), horizon=task.horizon, weights=task.weights, key=key, rng=Stream())

    @kernel
    def begin(self, episode: int) -> None:
        self.rng.key, self.rng.draws = mix(self.key, episode), 0
        self.at.timestep, self.at.done = 0, False
        for i in range(len(self.at.accrued)):
            self.at.accrued[i] = self.at.reward[i] = 0.0
        if not self.in_python:
            self.enter(self.table.draw_start(self.rng.uniform()))

    @inline_kernel
    def move(self, action: int) -> None:
        at = self.at
        ended = self.move_in_python(action) if self.in_python else self.move_by_table(action)
        accrue(at.accrued, self.weights[at.timestep], at.reward, at.accrued)
        at.timestep += 1
        at.done = ended or at.timestep >= self.horizon

    @kernel
    def move_in_python(self, action: int) -> bool:
        flags = int(call(self.python_step, action))
        read_as_typed(self.at.reward, flags & SINGLE != 0)
        self.watch_observation()
        return flags & ENDED != 0

    @entry
    def watch_observation(self) -> None:
        outside = False
        for i, value in enumerate(self.at.observation[: len(self.low)]):
            outside |= not self.low[i] <= value <= self.high[i]
        if outside:
            call(self.strayed, 0)

    @inline_kernel
    def move_by_table(self, action: int) -> bool:
        table = self.table
        self.outcome = outcome = table.draw_outcome(self.state, action, self.rng.uniform())
        for i in range(len(self.at.reward)):
            self.at.reward[i] = table.reward[outcome, i] + (table.noise * self.rng.normal() if table.noise else 0.0)
        self.enter(table.next_state[outcome])
        return table.ends[outcome]

    @inline_kernel
    def enter(self, state: int) -> None:
        table, at = self.table, self.at
        self.state = state
        for i in range(len(at.observation)):
            at.observation[i] = table.observation[state, i]
        first = table.first_choice[state]
        at.n_legal = table.first_choice[state + 1] - first
        for i in range(at.n_legal):
            at.actions[i] = table.action[first + i]

    @kernel
    def signature(self) -> int:
        """A hash of where it is. In a table, that settles the `Situation`."""
        key = mix(mix(self.state, self.at.timestep), self.at.done)
        return mix_vector(mix_vector(key, self.at.accrued, 0.0), self.at.reward, 0.0)


@struct
class Cursor(Struct):
    """The simulator as compiled agents see it: `present`, `now`, `executions_left`, `restart`, `step`, `utility`."""

    present: Position
    now: Position
    utility: Program
    n_exec: int
    executions_left: int
    executions: int  # in this episode
    steps: int  # simulated, in this episode
    steps_left: int  # of the run's budget, real and simulated. At 0 there are no more executions
    overdrawn: bool
    real: Walker
    simulated: Walker
    python_restart: Callback
    breathe: Callback
    breathing_mask: int  # `breathe` is called when the count of steps has none of these bits
    keeps_trail: bool
    trail: Vectors  # a row for each real step

    def __init__(self, task: Task, seed: int, n_exec: int) -> None:
        super().__init__(utility=task.utility.program, n_exec=n_exec, steps_left=UNLIMITED)
        self.breathe, self.breathing_mask = breathe, 255
        self.trail = Vectors(REWARD + len(task.objectives))
        self.real, self.simulated = (Walker(task, stream_key(seed, use)) for use in (Purpose.REAL, Purpose.SIMULATOR))
        self.present, self.now = self.real.at, self.simulated.at

    @kernel
    def restart(self) -> None:
        if self.executions_left <= 0:
            self.overdrawn = self.steps_left > 0  # the run's budget may end after the agent has looked
            raise BudgetExceeded("restart() was called with no executions left")
        self.executions_left -= 1
        self.executions += 1
        self.now.copy_from(self.present)
        self.simulated.state = self.real.state
        if self.simulated.in_python:
            call(self.python_restart, 0)

    @inline_kernel
    def step(self, action: int) -> None:
        if self.now.done:
            raise RuntimeError("step() was called outside an execution")
        self.steps += 1
        self.steps_left -= 1
        if self.steps_left <= 0:
            self.executions_left = 0
        if self.steps & self.breathing_mask == 0:
            call(self.breathe, 0)
        self.simulated.move(action)

    @inline_kernel
    def renew_executions(self) -> None:
        self.executions_left, self.now.done = self.n_exec if self.steps_left > 0 else 0, True


# The four ways for Python to move. Each gives the signature of where it arrived.


@entry
def begin_episode(cursor: Cursor, episode: int) -> int:
    cursor.real.begin(episode)
    cursor.simulated.begin(episode)
    cursor.executions = cursor.steps = 0
    cursor.renew_executions()
    return cursor.real.signature()


@entry
def take_real_step(cursor: Cursor, action: int) -> int:
    real = cursor.real
    timestep, state = real.at.timestep, real.at.observation[0] if real.in_python else real.state
    real.move(action)
    if cursor.keeps_trail:
        number = cursor.trail.append()
        row = cursor.trail.rows[number]
        row[TIMESTEP], row[STATE], row[ACTION] = timestep, state, action
        row[OUTCOME] = -1 if real.in_python else real.outcome
        copy_into(row[REWARD:], real.at.reward)
    cursor.steps_left -= 1
    cursor.renew_executions()
    return cursor.real.signature()


@entry
def begin_execution(cursor: Cursor) -> int:
    cursor.restart()
    return cursor.simulated.signature()


@entry
def take_simulated_step(cursor: Cursor, action: int) -> int:
    cursor.step(action)
    return cursor.simulated.signature()


@entry
def accrued_utility(cursor: Cursor) -> float:
    return cursor.utility.evaluate(cursor.present.accrued)
