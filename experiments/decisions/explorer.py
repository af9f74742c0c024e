"""Explores an environment for its table, on the counts that `graph-mcts` keeps. It heads for what was tried least."""

from typing import NamedTuple

import numpy as np

from ...agents.search.graph.model import ENDS, EVIDENCE, GOES_ON, STATE, Model
from ...agents.search.planner import Watch, state_key
from ...core.native.compiled import bound, entry
from ...core.native.containers import NONE
from ...core.native.streams import Stream, mix_vector
from ...core.native.structs import Struct, struct
from ...envs.dynamics.cursor import Position
from ...envs.dynamics.world import World
from ...envs.solver.policy.rules import state_name

ENDED = -1
PATIENCE = 0.97  # the discount on what is still to be tried
MAX_NAME = 32  # numbers of an observation that is named by them


@struct
class Counter(Struct):
    model: Model
    history: Model  # the same steps, with the step before in place of the accrued return
    present: Position
    last: Position
    arm: int  # the last one that was taken
    first: int  # of the present state
    key: int
    observation: int


@entry
def _arrive(counter: Counter, action: int) -> int:
    """Count the step, unless `action` is NONE. Gives the first arm of the state that it led to."""
    present, last = counter.present, counter.last
    if action != NONE:
        counter.model.learn(last, action, present)
        last.timestep = 1
        last.accrued.fill(counter.arm)
        counter.history.learn(last, action, present)
    counter.arm = NONE if action == NONE else counter.first * len(last.actions) + action
    if not present.done:
        counter.key, counter.observation = state_key(present, 0.0), mix_vector(0, present.observation, 0.0)
        counter.first = counter.model.context(STATE, counter.key, present)
        last.copy_from(present)
    return counter.first


class Tallies(NamedTuple):
    """One row for each outcome that was seen. A state is its position in `Explorer.names`."""

    arms: np.ndarray
    following: np.ndarray  # or ENDED
    rewards: np.ndarray
    counts: np.ndarray


class Explorer:
    def __init__(self, world: World) -> None:
        self.world, self.task, self.rng = world, world.task, np.random.default_rng(0)
        quiet = Watch(warn=lambda _: None)
        self.model, history = (Model(self.task, "none", 0.0, Stream.spawn(self.rng), quiet) for _ in range(2))
        self.counter = Counter(model=self.model, history=history, present=world.real.at, last=Position(self.task))
        self.arrive = bound(_arrive, self.counter, numbers=1)
        self.names: list[str] = []
        self.arms: list[np.ndarray] = []  # of each state
        self.by_first_arm: dict[int, int] = {}
        self.by_key: dict[int, int] = {}
        self.by_observation: dict[int, int] = {}
        self.starts: dict[int, int] = {}
        self.rewards: set[bytes] = set()
        self.steps = self.episodes = self.due = self.state = 0
        self.is_over, self.values, self.hope = True, np.zeros(0), np.zeros(0)

    def run(self, steps: int) -> None:
        while self.steps < steps:
            if self.is_over:
                self.world.reset(self.episodes)
                self.episodes, self.state = self.episodes + 1, self.known(self.arrive(NONE))
                self.starts[self.state] = self.starts.get(self.state, 0) + 1
            if self.steps >= self.due:
                self.plan()
            action = self.choose()
            after = self.world.step(action)
            self.steps, self.is_over, self.state = self.steps + 1, after.done, self.known(self.arrive(action))
            self.rewards.add((after.reward + 0.0).tobytes())

    def known(self, first: int) -> int:
        if first not in self.by_first_arm:
            at, state = self.world.real.at, len(self.names)
            name = state_name(self.task, at.observation) if len(at.observation) <= MAX_NAME else f"s{state}"
            is_new = self.by_observation.setdefault(self.counter.observation, state) == state
            self.names.append(name if is_new else f"{name} #{state}")  # it has other legal actions
            self.arms.append(first + np.arange(at.n_legal))
            self.by_first_arm[first] = self.by_key[self.counter.key] = state
        return self.by_first_arm[first]

    def choose(self) -> int:
        arms, rows = self.arms[self.state], self.model.arms.rows
        counts = rows["count"][arms]
        if not counts.all() or arms[-1] >= len(self.hope) or self.rng.random() < 0.05:
            scores = -counts.clip(max=1) + self.rng.random(len(arms)) / 2
        else:
            scores = _novelty(counts) + self.hope[arms]
        return int(rows["action"][arms[scores.argmax()]])

    def plan(self) -> None:
        """Value iteration on the counts. An episode's end leads to the next start."""
        arms, seen = np.concatenate(self.arms), self.tallies()
        counts, firsts = self.model.arms.rows["count"], np.cumsum([0, *map(len, self.arms[:-1])])
        slots, chances, gains = (
            np.searchsorted(arms, seen.arms),
            seen.counts / counts[seen.arms],
            _novelty(counts[arms]),
        )
        values = np.r_[self.values[:-1], np.zeros(len(self.names) - len(self.values[:-1]) + 1)]
        starts, shares = list(self.starts), np.array(list(self.starts.values())) / self.episodes
        for _ in range(30):
            values[ENDED] = shares @ values[starts]
            hope = PATIENCE * np.bincount(slots, chances * values[seen.following], len(arms))
            values[:-1] = np.maximum.reduceat(gains + hope, firsts)
        self.values, self.hope = values, np.zeros(arms[-1] + 1)
        self.hope[arms], self.due = hope, self.steps + max(30, len(slots) // 10, self.steps // 300)

    def tallies(self) -> Tallies:
        model, arms = self.model, np.concatenate(self.arms)
        at, owners, found = model.arms.rows["first_tally"][arms], [arms[:0]], [arms[:0]]
        while (at != NONE).any():
            arms, at = arms[at != NONE], at[at != NONE]
            owners.append(arms)
            found.append(at)
            at = model.tallies.rows["next"][at]
        tallies = model.tallies.rows[np.concatenate(found)]
        following = [  # one that was seen only at the horizon goes on if such an observation ever did
            ENDED if ending == ENDS else self.by_key[key] if ending == GOES_ON else self.by_observation.get(seen, ENDED)
            for key, seen, _, ending in model.outcomes.rows[tallies["outcome"]].tolist()
        ]
        rewards = model.rewards.rows[tallies["outcome"]] + 0.0
        return Tallies(np.concatenate(owners), np.array(following, np.int64), rewards, tallies["count"])

    def hidden_cause(self) -> str | None:
        """What else than the observation and the action the outcomes plainly depend on."""
        for cause, model in {
            "the timestep or the return so far": self.model,
            "the step before": self.counter.history,
        }.items():
            if model.arms.rows["evidence"].max() > EVIDENCE + np.log(1 + model.arms.size):
                return cause
        return None


def _novelty(counts: np.ndarray) -> np.ndarray:
    return (1.0 + counts) ** -2
