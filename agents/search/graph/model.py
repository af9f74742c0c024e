"""What `graph-mcts` has learnt of the dynamics: how often each outcome followed each action.

Counts are kept in up to three *contexts*, from the widest sharing to none: the state; the state and the timestep;
the state, the timestep and the accrued return. Planning uses one level. With `share="auto"` it starts at the widest,
and moves to a narrower one for good once that has predicted the outcomes of some action far better.
"""

import math
from typing import Annotated

import numpy as np

from ....core.native.compiled import kernel
from ....core.native.containers import NONE, Index, Pool, Vectors
from ....core.native.streams import Stream, mix, mix_vector
from ....core.native.structs import Ints, Struct, struct
from ....envs.dynamics.cursor import Position
from ....envs.dynamics.task import Task
from ..planner import Watch, state_key

STATE, TIMESTEP, ACCRUED = range(3)  # the levels
_FIRST_LEVEL = {"auto": STATE, "stationary": STATE, "timestep": TIMESTEP, "none": ACCRUED}
GOES_ON, ENDS, UNKNOWN = range(3)  # at the horizon one cannot tell whether an outcome would have ended the episode
EVIDENCE = 12.0  # nats. If sharing is right, an action's evidence ever gets there with a chance of about e**-12
PRIOR_WEIGHT = 4.0  # counts that a narrow context borrows from the wider one when it predicts
MERGE_FROM = 64  # outcomes of one action, past which a new reward is averaged into the nearest
MOST_OUTCOMES = 2048

# An arm is an action in a context. A context's arms are consecutive, in the order of its legal actions.
ARM = np.dtype(
    [("count", "i8"), ("evidence", "f8"), ("action", "i4"), ("arms", "i4"), ("first_tally", "i4"), ("tallies", "i4")]
)
TALLY = np.dtype([("count", "i8"), ("outcome", "i4"), ("next", "i4")])
OUTCOME = np.dtype([("state", "i8"), ("observation", "i8"), ("reward", "i8"), ("ending", "i8")])  # hashes, and a code


@struct
class Arms(Pool):
    rows: Annotated[np.ndarray, ARM, 1]


@struct
class Tallies(Pool):
    rows: Annotated[np.ndarray, TALLY, 1]


@struct
class Outcomes(Pool):
    rows: Annotated[np.ndarray, OUTCOME, 1]


@struct
class Keys(Pool):
    rows: Ints


@struct
class Model(Struct):
    widest: Index  # a context to its first arm. A state's key can equal a narrower context's, so they are kept apart
    narrower: Index
    arms: Arms
    tallies: Tallies
    outcomes: Outcomes
    rewards: Vectors  # of each outcome
    starts: Keys  # the states seen at timestep 0
    states: int
    steps: int
    level: int  # that planning uses
    deepest: int  # level that is counted
    adapts: bool
    horizon: int
    resolution: float
    rng: Stream
    watch: Watch

    def __init__(self, task: Task, share: str, resolution: float, rng: Stream, watch: Watch) -> None:
        super().__init__(horizon=task.horizon, resolution=resolution, rng=rng, watch=watch)
        self.widest, self.narrower = Index(), Index()
        self.arms, self.tallies, self.starts = Arms(), Tallies(), Keys()
        self.outcomes, self.rewards = Outcomes(), Vectors(len(task.objectives))
        self.level, self.adapts = _FIRST_LEVEL[share], share == "auto"
        self.deepest = ACCRUED if share in ("auto", "none") else TIMESTEP

    @kernel
    def key(self, level: int, state: int, timestep: int, accrued: np.ndarray) -> int:
        if level == STATE:
            return state
        return (
            mix(state, timestep) if level == TIMESTEP else mix_vector(mix(~state, timestep), accrued, self.resolution)
        )

    @kernel
    def contexts(self, level: int) -> Index:
        return self.widest if level == STATE else self.narrower

    @kernel
    def find(self, level: int, state: int, timestep: int, accrued: np.ndarray) -> int:
        return self.contexts(level).get(self.key(level, state, timestep, accrued))

    @kernel
    def context(self, level: int, state: int, at: Position) -> int:
        key = self.key(level, state, at.timestep, at.accrued)
        first = self.contexts(level).get(key)
        if first == NONE and not self.watch.full:
            first = self.arms.size
            for action in at.actions[: at.n_legal]:
                number = self.arms.append()
                arm = self.arms.rows[number]
                arm.action, arm.arms, arm.first_tally = action, at.n_legal, NONE
            self.contexts(level).put(key, first)
            self.states += level == STATE
            if level == TIMESTEP and at.timestep == 0:
                number = self.starts.append()
                self.starts.rows[number] = state
        return first

    @kernel
    def learn(self, before: Position, action: int, after: Position) -> None:
        """Count one step, at every level."""
        state, slot, outcome = state_key(before, self.resolution), 0, NONE
        while before.actions[slot] != action:
            slot += 1
        wider, predicted = NONE, 0.0
        self.steps += 1
        for level in range(self.deepest + 1):
            first = self.context(level, state, before)
            if first == NONE:
                return
            outcome = self.identify(first + slot, after) if level == STATE else outcome
            tally = NONE if outcome == NONE else self.tally(first + slot, outcome)
            if tally == NONE:
                return
            arm, seen = self.arms.rows[first + slot], self.tallies.rows[tally].count
            if predicted > 0:
                narrow = (seen + PRIOR_WEIGHT * predicted) / (arm.count + PRIOR_WEIGHT)
                self.arms.rows[wider].evidence += math.log(narrow / predicted)
                if self.adapts and self.arms.rows[wider].evidence > EVIDENCE:
                    self.level = max(self.level, level)
            if level == STATE:
                for i, reward in enumerate(after.reward):
                    self.rewards.rows[outcome, i] += (reward - self.rewards.rows[outcome, i]) / (seen + 1)
            wider, predicted = first + slot, seen / max(arm.count, 1)
            arm.count += 1
            self.tallies.rows[tally].count += 1

    @kernel
    def tally(self, arm: int, outcome: int) -> int:
        tally = self.arms.rows[arm].first_tally
        while tally != NONE and self.tallies.rows[tally].outcome != outcome:
            tally = self.tallies.rows[tally].next
        if tally == NONE and not self.watch.full:
            tally = self.tallies.append()
            self.tallies.rows[tally].outcome, self.tallies.rows[tally].next = outcome, self.arms.rows[arm].first_tally
            self.arms.rows[arm].first_tally = tally
            self.arms.rows[arm].tallies += 1
        return tally

    @kernel
    def identify(self, arm: int, after: Position) -> int:
        """Which outcome of this widest arm the step was. It is added if new, and if there is room."""
        ending = GOES_ON if not after.done else UNKNOWN if after.timestep >= self.horizon else ENDS
        state, observation = state_key(after, self.resolution), mix_vector(0, after.observation, self.resolution)
        reward, known = mix_vector(0, after.reward, self.resolution), self.arms.rows[arm].tallies
        found, weight, nearest, distance = NONE, 0, NONE, np.inf
        tally = self.arms.rows[arm].first_tally
        while tally != NONE:
            entry = self.tallies.rows[tally]
            tally, row = entry.next, self.outcomes.rows[entry.outcome]
            alike = row.ending == ending and (ending == ENDS or row.state == state)
            if row.observation != observation or not (alike or ending == UNKNOWN or row.ending == UNKNOWN):
                continue
            if row.reward == reward:  # several fit only at the horizon; then choose by their counts
                weight += entry.count
                found = entry.outcome if self.rng.uniform() * weight <= entry.count else found
            elif known >= MERGE_FROM and self.gap(entry.outcome, after.reward) < distance:
                nearest, distance = entry.outcome, self.gap(entry.outcome, after.reward)
        if known and ending == GOES_ON:
            self.watch.saw_outcome(found != NONE)
        found = nearest if found == NONE else found
        if found == NONE and known < MOST_OUTCOMES and not self.watch.full:
            found = self.outcomes.append()
            self.rewards.append()
            row = self.outcomes.rows[found]
            row.observation, row.reward, row.ending = observation, reward, UNKNOWN
        if found != NONE and self.outcomes.rows[found].ending == UNKNOWN:
            self.outcomes.rows[found].state, self.outcomes.rows[found].ending = state, ending
        return found

    @kernel
    def gap(self, outcome: int, reward: np.ndarray) -> float:
        total = 0.0
        for i in range(len(reward)):
            total += abs(reward[i] - self.rewards.rows[outcome, i])
        return total

    @kernel
    def best_informed(self, state: int, timestep: int, accrued: np.ndarray, slot: int) -> int:
        """The arm to plan with: that of the level in use, or a wider one if that is untried. NONE if all are."""
        for level in range(self.level, STATE - 1, -1):
            first = self.find(level, state, timestep, accrued)
            if first != NONE and self.arms.rows[first + slot].count:
                return first + slot
        return NONE

    @kernel
    def used_bytes(self) -> int:
        rows = self.arms.used_bytes() + self.tallies.used_bytes() + self.outcomes.used_bytes()
        return rows + self.rewards.used_bytes() + self.widest.used_bytes() + self.narrower.used_bytes()
