"""Backward induction over sets of return distributions:

    D(t, s) = prune { sum_(s', r) P(s', r | s, a) shift(d_(s', r), discount^t r) : all a, d_(s', r) in D(t + 1, s') }

where `prune` drops the distributions that another stochastically dominates. Dominance survives shifting and mixing, so
nothing is lost by pruning at every (t, s), or after each term of the sum.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....core.errors import InputError
from ....envs.dynamics.task import Task
from ....envs.dynamics.transitions import Transitions
from .dominance import dominates

MAX_POLICIES = 200  # at any timestep and state
MAX_SECONDS = 5.0  # reckoned from the work done, so that the answer does not depend on the clock
ENDED = -1  # as a state
NO_CHOICE = -1


class Step(NamedTuple):
    """What an agent sees of an outcome."""

    state: int
    reward: tuple[float, ...]


class Continuation(NamedTuple):
    """A policy from some timestep and state on, with the distribution of the return that it still gains."""

    returns: np.ndarray  # [atoms, objectives]
    probabilities: np.ndarray  # [atoms]
    choice: int = NO_CHOICE
    successors: tuple[int, ...] = ()  # for each step that the choice can lead to, the continuation that follows it


class UndominatedSets:
    """`sets[t, s]` is D(t, s), and `from_start` is the same for the start distribution."""

    def __init__(self, table: Transitions, task: Task, say: Callable[[str], object]) -> None:
        self.table, self.task = table, task
        self.seconds = 0.0
        # [objectives]: returns that differ by less than this are the same
        self.resolution = 1e-12 * np.abs(table.reward).max(axis=0) * task.weights.sum() + 1e-300
        self._at_end = [Continuation(np.zeros((1, len(task.objectives))), np.ones(1))]
        self.sets: dict[tuple[int, int], list[Continuation]] = {}
        self._induct(say)
        no_reward = (0.0,) * len(task.objectives)
        self.starts = {Step(int(state), no_reward): float(table.start[state]) for state in np.flatnonzero(table.start)}
        self.from_start = self._mixtures(0, NO_CHOICE, self.starts)

    def _induct(self, say: Callable[[str], object]) -> None:
        """Far from the horizon the same backup keeps coming, so each is done once. Equal sets share a *kind*."""
        kinds: dict[tuple[int, int], int] = {}  # by timestep and state
        kind_of_content: dict[bytes, int] = {}
        backups: dict[tuple, tuple[list[Continuation], int]] = {}
        for t, states in reversed(list(enumerate(self._reachable_states()))):
            say(f"timestep {t}")
            for state in states.tolist():
                choices = range(self.table.first_choice[state], self.table.first_choice[state + 1])
                steps = {choice: self.steps(t, choice) for choice in choices}
                next_kinds = [kinds.get((t + 1, step.state), ENDED) for choice in choices for step in steps[choice]]
                key = state, self.task.weights[t], *next_kinds
                if key not in backups:
                    candidates = [each for choice in choices for each in self._mixtures(t + 1, choice, steps[choice])]
                    kept = self._pruned(candidates)
                    content = b"|".join(each.returns.tobytes() + each.probabilities.tobytes() for each in kept)
                    backups[key] = kept, kind_of_content.setdefault(content, len(kind_of_content))
                self.sets[t, state], kinds[t, state] = backups[key]

    def _reachable_states(self) -> list[np.ndarray]:
        """By timestep."""
        table, origins = self.table, self.table.owners()
        reachable = [np.flatnonzero(table.start)]
        while len(reachable) < self.task.horizon and len(reachable[-1]):
            continuing = np.isin(origins, reachable[-1]) & ~table.ends
            reachable.append(np.unique(table.next_state[continuing]))
            self._spend(5e-5 + 5e-8 * len(origins))
        return reachable

    def steps(self, t: int, choice: int) -> dict[Step, float]:
        """With their probabilities. Outcomes that an agent cannot tell apart are one step."""
        table, probabilities = self.table, defaultdict[Step, float](float)
        for outcome in range(table.first_outcome[choice], table.first_outcome[choice + 1]):
            state = ENDED if table.ends[outcome] or t + 1 == self.task.horizon else int(table.next_state[outcome])
            probabilities[Step(state, tuple(table.reward[outcome].tolist()))] += table.probability[outcome]
        self._spend(3e-6 * (2 + len(probabilities)))
        return probabilities

    def _mixtures(self, t: int, choice: int, steps: dict[Step, float]) -> list[Continuation]:
        """The sum of the formula, built up one step at a time. The steps arrive at timestep `t`."""
        partial_sums = [Continuation(np.zeros((0, len(self.task.objectives))), np.zeros(0), choice)]
        for step, probability in steps.items():
            reward = self.task.weights[t - 1] * np.array(step.reward)
            terms = [
                Continuation(each.returns + reward, probability * each.probabilities)
                for each in self.sets.get((t, step.state), self._at_end)
            ]
            self._spend(4e-5 * len(partial_sums) * len(terms))
            partial_sums = [self._plus(head, term, at) for head in partial_sums for at, term in enumerate(terms)]
            if len(partial_sums) > len(terms) > 1:
                partial_sums = self._pruned(partial_sums)
        return partial_sums

    def _plus(self, head: Continuation, term: Continuation, successor: int) -> Continuation:
        returns, probabilities = term.returns, term.probabilities
        if len(head.probabilities):
            returns, probabilities = self.merged_atoms(
                np.concatenate([head.returns, returns]), np.concatenate([head.probabilities, probabilities])
            )
            self._spend(3e-7 * len(probabilities))
        return Continuation(returns, probabilities, head.choice, (*head.successors, successor))

    def merged_atoms(self, returns: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same distribution, with each return once."""
        order = np.lexsort(np.rint(returns / self.resolution).T)
        returns, is_new = returns[order], np.ones(len(order), bool)
        is_new[1:] = (np.abs(returns[1:] - returns[:-1]) > self.resolution).any(axis=1)
        return returns[is_new], np.add.reduceat(probabilities[order], np.flatnonzero(is_new))

    def _pruned(self, candidates: list[Continuation]) -> list[Continuation]:
        """To dominate, a distribution needs at least the other's mean, least and most, which is quick to check."""
        summaries = np.array(
            [[c.probabilities @ c.returns, c.returns.min(axis=0), c.returns.max(axis=0)] for c in candidates]
        )
        dominant_first = np.argsort(-(summaries / self.resolution).sum(axis=(1, 2)), kind="stable")
        kept: list[int] = []
        for at in dominant_first.tolist():
            may_dominate = (summaries[kept] >= summaries[at] - self.resolution).all(axis=(1, 2))
            self._spend(4e-5, policies=len(kept))
            rivals = (candidates[kept[i]] for i in np.flatnonzero(may_dominate).tolist())
            if not any(self._dominates(rival, candidates[at]) for rival in rivals):
                kept.append(at)
        return [candidates[at] for at in kept]

    def _dominates(self, one: Continuation, other: Continuation) -> bool:
        n, m = len(one.probabilities), len(other.probabilities)
        self._spend(3e-6 + 2e-8 * n * m + 1e-10 * n * m * (n + m))
        return dominates(one.returns, one.probabilities, other.returns, other.probabilities, self.resolution)

    def _spend(self, seconds: float, policies: int = 0) -> None:
        self.seconds += seconds
        if self.seconds > MAX_SECONDS or policies > MAX_POLICIES:
            cause = (
                f"some state has more than {MAX_POLICIES}" if policies > MAX_POLICIES else "it takes too long to list"
            )
            raise InputError(
                f"The ESR set is too large: {cause} policies that no other beats for every rising utility. Shorten "
                '--horizon, or name a family of utilities, as in --utility "min(r[0], k * r[-1])" --vary k=0.5:2.'
            )
