"""Explores an environment for its table, on the counts that `graph-mcts` keeps.

It heads for what was tried least, by value iteration on a count-based bonus in place of the reward:

    Q(s, a) = 1 / (1 + n(s, a))^2 + DISCOUNT * sum_s' P(s' | s, a) max_a' Q(s', a')

An episode's end leads to the next start.
"""

from typing import NamedTuple

import numpy as np

from ...agents.search.graph.counts import ENDS, GOES_ON
from ...agents.search.graph.model import EVIDENCE, STATE, Model
from ...agents.search.planner import Watch, state_key
from ...core.native.compiled import bound, entry
from ...core.native.containers import NONE
from ...core.native.streams import Stream, mix_vector
from ...core.native.structs import Struct, struct
from ...envs.dynamics.cursor import Position
from ...envs.dynamics.world import World
from ...envs.solver.policy.rules import state_name

ENDED = -1  # in place of a next state
DISCOUNT = 0.97
EPSILON = 0.05  # the share of steps that take a random action
ITERATIONS = 30  # of value iteration, each time that it plans
MAX_NAME = 32  # numbers of an observation that is named by them


@struct
class Counter(Struct):
    model: Model
    history: Model  # the same steps, with the step before in place of the accrued return
    present: Position
    last: Position
    last_step: int  # a number for the last state and action, or NONE at the start of an episode
    # Of the present state:
    first_arm: int
    state_key: int
    observation_key: int


@entry
def _arrive(counter: Counter, action: int) -> int:
    """Count the step, unless `action` is NONE. Gives the first arm of the state that it led to."""
    present, last = counter.present, counter.last
    if action == NONE:
        counter.last_step = NONE
    else:
        counter.model.learn(last, action, present)
        last.timestep = 1
        last.accrued.fill(counter.last_step)
        counter.history.learn(last, action, present)
        counter.last_step = counter.first_arm * len(last.actions) + action
    if not present.done:
        counter.state_key = state_key(present, 0.0)
        counter.observation_key = mix_vector(0, present.observation, 0.0)
        counter.first_arm = counter.model.find_or_add_context(STATE, counter.state_key, present)
        last.copy_from(present)
    return counter.first_arm


class Tallies(NamedTuple):
    """One row for each outcome that was seen. A state is its position in `Explorer.names`."""

    arms: np.ndarray
    next_states: np.ndarray  # or ENDED
    rewards: np.ndarray
    counts: np.ndarray


class Explorer:
    def __init__(self, world: World) -> None:
        self.world, self.task, self.rng = world, world.task, np.random.default_rng(0)
        quiet = Watch(warn=lambda _: None)
        self.model, history = (Model(self.task, "none", 0.0, Stream.spawn(self.rng), quiet) for _ in range(2))
        self.counter = Counter(model=self.model, history=history, present=world.real.at, last=Position(self.task))
        self.arrive = bound(_arrive, self.counter, numbers=1)

        self.names: list[str] = []  # of each state
        self.arms: list[np.ndarray] = []  # of each state
        self.state_by_first_arm: dict[int, int] = {}
        self.state_by_key: dict[int, int] = {}
        self.state_by_observation: dict[int, int] = {}
        self.starts: dict[int, int] = {}  # how many episodes began in a state
        self.rewards: set[bytes] = set()  # all that were seen

        self.steps = self.episodes = self.state = 0
        self.is_over = True
        self.next_plan = 0  # the step at which to plan again
        self.values = np.zeros(0)  # [state], and last the value of an episode's end
        self.future_bonuses = np.zeros(0)  # [arm] Q, less the arm's own bonus

    def run(self, steps: int) -> None:
        """Play on, until so many steps have been played in all."""
        while self.steps < steps:
            if self.is_over:
                self.start_episode()
            if self.steps >= self.next_plan:
                self.plan()
            action = self.choose()
            after = self.world.step(action)
            self.steps += 1
            self.is_over = after.done
            self.state = self.find_or_add_state(self.arrive(action))
            self.rewards.add((after.reward + 0.0).tobytes())  # + 0.0 turns -0.0 to 0.0

    def start_episode(self) -> None:
        self.world.reset(self.episodes)
        self.episodes += 1
        self.state = self.find_or_add_state(self.arrive(NONE))
        self.starts[self.state] = self.starts.get(self.state, 0) + 1

    def find_or_add_state(self, first_arm: int) -> int:
        if first_arm in self.state_by_first_arm:
            return self.state_by_first_arm[first_arm]
        at, state = self.world.real.at, len(self.names)
        name = state_name(self.task, at.observation) if len(at.observation) <= MAX_NAME else f"s{state}"
        if self.state_by_observation.setdefault(self.counter.observation_key, state) != state:
            name = f"{name} #{state}"  # an earlier state has this observation, with other legal actions
        self.names.append(name)
        self.arms.append(first_arm + np.arange(at.n_legal))
        self.state_by_first_arm[first_arm] = self.state_by_key[self.counter.state_key] = state
        return state

    def choose(self) -> int:
        """An untried action if there is one, and otherwise epsilon-greedy on Q."""
        arms, rows = self.arms[self.state], self.model.arms.rows
        counts = rows["count"][arms]
        is_planned = arms[-1] < len(self.future_bonuses)
        if counts.all() and is_planned and self.rng.random() >= EPSILON:
            scores = _bonus(counts) + self.future_bonuses[arms]
        else:
            scores = self.rng.random(len(arms)) / 2 - (counts > 0)
        return int(rows["action"][arms[scores.argmax()]])

    def plan(self) -> None:
        """Value iteration, from the values of the last plan."""
        arms, seen = np.concatenate(self.arms), self.tallies()
        counts = self.model.arms.rows["count"]
        bonuses = _bonus(counts[arms])
        probabilities = seen.counts / counts[seen.arms]
        arm_of_tally = np.searchsorted(arms, seen.arms)  # as a place in `arms`
        first_of_state = np.cumsum([0, *map(len, self.arms[:-1])])  # likewise
        starts = list(self.starts)
        start_probabilities = np.array(list(self.starts.values())) / self.episodes

        values, known = np.zeros(len(self.names) + 1), self.values[:ENDED]
        values[: len(known)] = known
        for _ in range(ITERATIONS):
            values[ENDED] = start_probabilities @ values[starts]
            future = DISCOUNT * np.bincount(arm_of_tally, probabilities * values[seen.next_states], len(arms))
            values[:ENDED] = np.maximum.reduceat(bonuses + future, first_of_state)

        self.values, self.future_bonuses = values, np.zeros(arms[-1] + 1)
        self.future_bonuses[arms] = future
        # A larger table costs more to plan on, and more data change more slowly.
        self.next_plan = self.steps + max(30, len(seen.arms) // 10, self.steps // 300)

    def tallies(self) -> Tallies:
        """Walks the lists of all arms side by side."""
        model, arms = self.model, np.concatenate(self.arms)
        heads = model.arms.rows["first_tally"][arms]
        owners, found = [arms[:0]], [arms[:0]]
        while (has_more := heads != NONE).any():
            arms, heads = arms[has_more], heads[has_more]
            owners.append(arms)
            found.append(heads)
            heads = model.tallies.rows["next"][heads]
        tallies = model.tallies.rows[np.concatenate(found)]
        outcomes = model.outcomes.rows[tallies["outcome"]][["state", "observation", "ending"]]
        next_states = np.array([self.next_state(*outcome) for outcome in outcomes.tolist()], np.int64)
        rewards = model.rewards.rows[tallies["outcome"]] + 0.0
        return Tallies(np.concatenate(owners), next_states, rewards, tallies["count"])

    def next_state(self, key: int, observation_key: int, ending: int) -> int:
        if ending == GOES_ON:
            return self.state_by_key[key]
        if ending == ENDS:
            return ENDED
        # It was seen only at the horizon. It goes on if such an observation ever did.
        return self.state_by_observation.get(observation_key, ENDED)

    def hidden_cause(self) -> str | None:
        """What else than the observation and the action the outcomes plainly depend on."""
        models = {"the timestep or the return so far": self.model, "the step before": self.counter.history}
        for cause, model in models.items():
            threshold = EVIDENCE + np.log(1 + model.arms.size)  # with Bonferroni's correction for the many arms
            if model.arms.rows["evidence"].max() > threshold:
                return cause
        return None


def _bonus(counts: np.ndarray) -> np.ndarray:
    return (1.0 + counts) ** -2
