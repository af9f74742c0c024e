"""The maximum-likelihood model of the dynamics, from how often each outcome o followed each action a:

    P(o | context, a) = n(context, a, o) / n(context, a)

Counts are kept at up to three *levels* of context, from the widest sharing to none: the state; the state and the
timestep; the state, the timestep and the accrued return. Planning uses one level. With `share="auto"` it starts at the
widest, and moves to a narrower one for good when a sequential likelihood-ratio test says so. Each step adds

    log(P_narrow(o) / P_wide(o)),    P_narrow(o) = (n_narrow(a, o) + k P_wide(o)) / (n_narrow(a) + k)

to the evidence of the wider arm, where both predict o from the steps before it, and k is `PRIOR_WEIGHT`.
"""

import math

import numpy as np

from ....core.native.compiled import inline_kernel, kernel
from ....core.native.containers import NONE, Index, Vectors
from ....core.native.streams import Stream, mix, mix_vector
from ....core.native.structs import Struct, struct
from ....envs.dynamics.cursor import Position
from ....envs.dynamics.task import Task
from ..planner import Watch, state_key
from .counts import ENDS, GOES_ON, UNKNOWN, Arms, Keys, Outcomes, Tallies

STATE, TIMESTEP, ACCRUED = range(3)  # the levels
_FIRST_LEVEL = {"auto": STATE, "stationary": STATE, "timestep": TIMESTEP, "none": ACCRUED}
EVIDENCE = 12.0  # nats. If sharing is right, an action's evidence ever gets there with a chance of about e**-12
PRIOR_WEIGHT = 4.0  # counts that a narrow context borrows from the wider one when it predicts
MERGE_FROM = 64  # outcomes of one action, past which a new reward is averaged into the nearest
MOST_OUTCOMES = 2048


@struct
class Model(Struct):
    widest: Index  # a context to its first arm. A state's key can equal a narrower context's, so they are kept apart
    narrower: Index
    arms: Arms
    tallies: Tallies
    outcomes: Outcomes
    rewards: Vectors  # [outcome, objective] the mean
    starts: Keys  # the states seen at timestep 0
    states: int  # how many have been seen
    steps: int  # how many have been counted
    level: int  # that planning uses
    deepest: int  # the narrowest level that is counted
    adapts: bool  # whether evidence may change `level`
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

    # Reading the model

    @kernel
    def key(self, level: int, state: int, timestep: int, accrued: np.ndarray) -> int:
        if level == STATE:
            return state
        if level == TIMESTEP:
            return mix(state, timestep)
        return mix_vector(mix(~state, timestep), accrued, self.resolution)

    @kernel
    def first_arm(self, level: int, state: int, timestep: int, accrued: np.ndarray) -> int:
        """Of this context, or NONE if it has not been seen."""
        contexts = self.widest if level == STATE else self.narrower
        return contexts.get(self.key(level, state, timestep, accrued))

    @kernel
    def n_actions(self, state: int) -> int:
        """How many are legal in the state. 0 if it has not been seen."""
        first = self.widest.get(state)
        return 0 if first == NONE else self.arms.rows[first].arms

    @kernel
    def planning_arm(self, state: int, timestep: int, accrued: np.ndarray, slot: int) -> int:
        """The action's arm at the level in use, or a wider one if that is untried. NONE if all are."""
        for level in range(self.level, STATE - 1, -1):
            first = self.first_arm(level, state, timestep, accrued)
            if first != NONE and self.arms.rows[first + slot].count:
                return first + slot
        return NONE

    @kernel
    def used_bytes(self) -> int:
        counts = self.arms.used_bytes() + self.tallies.used_bytes()
        outcomes = self.outcomes.used_bytes() + self.rewards.used_bytes()
        return counts + outcomes + self.widest.used_bytes() + self.narrower.used_bytes()

    # Learning it. Once memory is full nothing is added, and what would have been is NONE.

    @kernel
    def learn(self, before: Position, action: int, after: Position) -> None:
        """Count one step at every level, from the widest."""
        self.steps += 1
        state = state_key(before, self.resolution)
        slot = 0
        while before.actions[slot] != action:
            slot += 1
        outcome, wider_arm, wider_probability = NONE, NONE, 0.0
        for level in range(self.deepest + 1):
            first = self.find_or_add_context(level, state, before)
            if first == NONE:
                return
            arm = first + slot
            if level == STATE:
                outcome = self.find_or_add_outcome(arm, after)
            tally = NONE if outcome == NONE else self.find_or_add_tally(arm, outcome)
            if tally == NONE:
                return
            tries, seen = self.arms.rows[arm].count, self.tallies.rows[tally].count
            if level == STATE:
                mean_reward = self.rewards.rows[outcome]
                for i in range(len(mean_reward)):
                    mean_reward[i] += (after.reward[i] - mean_reward[i]) / (seen + 1)
            elif wider_probability > 0:
                probability = (seen + PRIOR_WEIGHT * wider_probability) / (tries + PRIOR_WEIGHT)
                self.add_evidence(wider_arm, math.log(probability / wider_probability), level)
            wider_arm, wider_probability = arm, seen / max(tries, 1)
            self.arms.rows[arm].count += 1
            self.tallies.rows[tally].count += 1

    @inline_kernel
    def add_evidence(self, wider_arm: int, log_ratio: float, narrower_level: int) -> None:
        row = self.arms.rows[wider_arm]
        row.evidence += log_ratio
        if self.adapts and row.evidence > EVIDENCE:
            self.level = max(self.level, narrower_level)

    @kernel
    def find_or_add_context(self, level: int, state: int, at: Position) -> int:
        """Gives its first arm."""
        contexts = self.widest if level == STATE else self.narrower
        key = self.key(level, state, at.timestep, at.accrued)
        first = contexts.get(key)
        if first != NONE or self.watch.full:
            return first
        first = self.arms.size
        for slot in range(at.n_legal):
            arm = self.arms.append()
            row = self.arms.rows[arm]
            row.action, row.arms, row.first_tally = at.actions[slot], at.n_legal, NONE
        contexts.put(key, first)
        if level == STATE:
            self.states += 1
        elif level == TIMESTEP and at.timestep == 0:
            start = self.starts.append()
            self.starts.rows[start] = state
        return first

    @kernel
    def find_or_add_tally(self, arm: int, outcome: int) -> int:
        owner = self.arms.rows[arm]
        tally = owner.first_tally
        while tally != NONE and self.tallies.rows[tally].outcome != outcome:
            tally = self.tallies.rows[tally].next
        if tally == NONE and not self.watch.full:
            tally = self.tallies.append()
            row = self.tallies.rows[tally]
            row.outcome, row.next = outcome, owner.first_tally
            owner.first_tally = tally
            owner.tallies += 1
        return tally

    @kernel
    def find_or_add_outcome(self, arm: int, after: Position) -> int:
        """Which outcome of this widest arm the step was."""
        ending = GOES_ON
        if after.done:
            ending = UNKNOWN if after.timestep >= self.horizon else ENDS
        state = state_key(after, self.resolution)
        observation = mix_vector(0, after.observation, self.resolution)
        reward = mix_vector(0, after.reward, self.resolution)
        n_outcomes = self.arms.rows[arm].tallies

        same, same_count = NONE, 0  # an outcome with this very reward
        nearest, least_distance = NONE, np.inf  # or else with the nearest
        tally = self.arms.rows[arm].first_tally
        while tally != NONE:
            seen = self.tallies.rows[tally]
            tally = seen.next
            if not self.could_lead_to(seen.outcome, state, observation, ending):
                continue
            if self.outcomes.rows[seen.outcome].reward == reward:
                same_count += seen.count  # several fit only at the horizon: draw one, in proportion to their counts
                if self.rng.uniform() * same_count <= seen.count:
                    same = seen.outcome
            elif n_outcomes >= MERGE_FROM:
                distance = self.reward_distance(seen.outcome, after.reward)
                if distance < least_distance:
                    nearest, least_distance = seen.outcome, distance
        if n_outcomes and ending == GOES_ON:
            self.watch.saw_outcome(same != NONE)

        outcome = nearest if same == NONE else same
        if outcome == NONE:
            if n_outcomes >= MOST_OUTCOMES or self.watch.full:
                return NONE
            outcome = self.outcomes.append()
            self.rewards.append()
            row = self.outcomes.rows[outcome]
            row.observation, row.reward, row.ending = observation, reward, UNKNOWN
        row = self.outcomes.rows[outcome]
        if row.ending == UNKNOWN:
            row.state, row.ending = state, ending
        return outcome

    @inline_kernel
    def could_lead_to(self, outcome: int, state: int, observation: int, ending: int) -> bool:
        row = self.outcomes.rows[outcome]
        if row.observation != observation:
            return False
        if ending == UNKNOWN or row.ending == UNKNOWN:
            return True
        return row.ending == ending and (ending == ENDS or row.state == state)

    @kernel
    def reward_distance(self, outcome: int, reward: np.ndarray) -> float:
        distance = 0.0
        for i in range(len(reward)):
            distance += abs(reward[i] - self.rewards.rows[outcome, i])
        return distance
