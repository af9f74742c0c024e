"""Finite dynamics as a table of outcomes. The simulator, the solver and the Gymnasium view all read this one form."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...core.native.compiled import entry, inline_kernel
from ...core.native.structs import Flags, FloatRows, Floats, Ints, Struct, struct
from ...core.usercode import digest


class Outcome(NamedTuple):
    probability: float
    state: Any
    reward: Sequence[float]
    ends: bool = False


@dataclass(frozen=True)
class Transitions:
    """A *choice* is a state with one of its legal actions. Choices are sorted by state, then action."""

    first_choice: np.ndarray  # [states + 1]
    action: np.ndarray  # [choices]
    first_outcome: np.ndarray  # [choices + 1]
    probability: np.ndarray  # [outcomes]
    next_state: np.ndarray  # [outcomes]
    reward: np.ndarray  # [outcomes, objectives]
    ends: np.ndarray  # [outcomes]
    start: np.ndarray  # [states] the chance of starting there
    observation: np.ndarray  # [states, size of an observation]
    noise: float = field(default=0.0)  # standard deviation of normal noise on each objective's reward

    @classmethod
    def from_rows(
        cls,
        state: np.ndarray,
        action: np.ndarray,
        next_state: np.ndarray,
        probability: np.ndarray,
        reward: np.ndarray,
        ends: np.ndarray,
        start: np.ndarray,
        observation: np.ndarray,
        noise: float = 0.0,
    ) -> "Transitions":
        """From one row per outcome, in any order. Reaching a state that has no rows ends the episode."""
        order = np.lexsort((action, state))
        order = order[probability[order] > 0]
        state, action, next_state = state[order], action[order], next_state[order]
        firsts = np.flatnonzero(np.r_[True, (state[1:] != state[:-1]) | (action[1:] != action[:-1])])
        first_choice = np.searchsorted(state[firsts], np.arange(len(start) + 1))
        ends = ends[order] | (np.diff(first_choice) == 0)[next_state]
        first_outcome = np.r_[firsts, len(state)]
        outcomes = probability[order], next_state, reward[order], ends
        return cls(first_choice, action[firsts], first_outcome, *outcomes, start, observation, noise)

    def legal(self, state: int) -> tuple[int, ...]:
        return tuple(self.action[self.first_choice[state] : self.first_choice[state + 1]].tolist())

    def outcomes_of(self, choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All outcomes of these choices: for each, the position of its choice among them, and its own number."""
        return spread(self.first_outcome[choices], np.diff(self.first_outcome)[choices])

    def owners(self) -> np.ndarray:
        """The state in which each outcome can happen."""
        return np.repeat(np.arange(len(self.start)), np.diff(self.first_outcome[self.first_choice]))

    def fingerprint(self) -> str:
        return digest(*(np.asarray(getattr(self, f.name), np.float64).tobytes() for f in fields(self)))

    def rounded_fingerprints(self) -> list[str]:
        """Of its numbers to about 8 digits, for a table whose last bits can differ between machines.

        Such a difference changes a digest only at the edge of a rounding interval. The two have different edges.
        """
        dropped = 26  # of a double's 52 bits
        bits = [(np.asarray(getattr(self, f.name), np.float64).ravel() + 0.0).view(np.int64) for f in fields(self)]
        offsets = [quarters << (dropped - 2) for quarters in (1, 3)]
        return [digest(*(((each + offset) >> dropped).tobytes() for each in bits)) for offset in offsets]


def longest_episode(table: Transitions) -> int | None:
    """None if a state can come round again."""
    first = table.first_outcome[table.first_choice].tolist()
    following = table.next_state.tolist()
    longest: dict[int, int] = {}
    path: set[int] = set()
    stack = list(starts := np.flatnonzero(table.start).tolist())
    while stack:
        state = stack[-1]
        successors = following[first[state] : first[state + 1]]
        if state in longest:
            stack.pop()
        elif state in path:
            longest[state] = max((1 + longest[successor] for successor in successors), default=0)
            path.remove(state)
        else:
            path.add(state)
            if not path.isdisjoint(successors):
                return None
            stack += successors
    return max(longest[start] for start in starts)


def spread(firsts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The members of some ranges: for each, the position of its range, and itself."""
    owner = np.repeat(np.arange(len(firsts)), counts)
    return owner, np.arange(len(owner)) + (firsts - np.cumsum(counts) + counts)[owner]


class Plan(Protocol):
    """A policy on a table, followed from node to node. A node stands for all that it remembers."""

    def first(self, state: int) -> int: ...

    def choice(self, timestep: int, node: int) -> int: ...

    def following(self, timestep: int, node: int, outcome: int) -> int: ...


def tabulate(
    start: Mapping[Any, float],
    actions: Callable[[Any], Iterable[int]],
    outcomes: Callable[[Any, int], Iterable[Outcome]],
    noise: float = 0.0,
) -> Transitions:
    """Follow dynamics from the start states to all they reach. A state is its observation: a number or a tuple."""
    states = list(start)
    number: dict[Hashable, int] = {state: i for i, state in enumerate(states)}
    rows = []
    for state in states:  # grows as we go
        for action in actions(state):
            for probability, following, reward, ends in outcomes(state, action):
                if following not in number:
                    number[following] = len(states)
                    states.append(following)
                rows.append((number[state], action, number[following], float(probability), reward, ends))
    source, taken, reached, chance, rewards, ended = map(np.array, zip(*rows))
    starts = np.array([start.get(state, 0.0) for state in states])
    observation = np.array(states, np.float64).reshape(len(states), -1)
    rewards = rewards.astype(np.float64).reshape(len(rows), -1)
    return Transitions.from_rows(source, taken, reached, chance, rewards, ended, starts, observation, noise)


@inline_kernel
def _draw(cumulative: np.ndarray, low: int, high: int, uniform: float) -> int:
    """The first of low to high - 1 whose cumulative probability is above `uniform`."""
    length = high - low
    while length > 1:  # no branch on the draw, which the processor could not predict
        half = length >> 1
        low += half * (cumulative[low + half - 1] <= uniform)
        length -= half
    return low


@struct
class Table(Struct):
    """`Transitions` for compiled code."""

    first_choice: Ints
    action: Ints
    first_outcome: Ints
    probability: Floats
    cumulative: Floats  # within each choice
    next_state: Ints
    reward: FloatRows
    ends: Flags
    start: Floats
    start_cumulative: Floats
    observation: FloatRows
    noise: float

    @classmethod
    def of(cls, transitions: Transitions) -> "Table":
        total = np.cumsum(transitions.probability)
        before = np.repeat(np.r_[0.0, total][transitions.first_outcome[:-1]], np.diff(transitions.first_outcome))
        return cls(**vars(transitions), cumulative=total - before, start_cumulative=np.cumsum(transitions.start))

    @entry
    def draw_start(self, uniform: float) -> int:
        return _draw(self.start_cumulative, 0, len(self.start), uniform * self.start_cumulative[-1])

    @entry
    def draw_outcome(self, state: int, action: int, uniform: float) -> int:
        first, end = self.first_choice[state], self.first_choice[state + 1]
        choice = min(first + action, end - 1)  # right at once if all actions are legal
        while choice >= first and self.action[choice] != action:
            choice -= 1
        if choice < first:
            raise ValueError("the action is not legal in this state")
        return _draw(self.cumulative, self.first_outcome[choice], self.first_outcome[choice + 1], uniform)
