"""The ESR set: the deterministic policies whose distribution of returns no other's dominates.

Dominance survives shifting and mixing, so backward induction prunes at each (timestep, state), outcome by outcome.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ....core.errors import InputError
from ....core.native.decimals import accrue_rows
from ....envs.dynamics.task import Task
from ....envs.dynamics.transitions import Transitions
from ....envs.solver.answer import Visits
from ....envs.solver.policy.merging import merged
from ....envs.solver.policy.rules import RECALL
from ....envs.utility.axes import weighted_sum
from .dominance import dominates
from .front import Choice, Front

MAX_POLICIES = 200  # at any timestep and state
MAX_SECONDS = 5.0  # reckoned from the work done, so that the answer does not depend on the clock
ENDED = -1
Step = tuple[int, tuple[float, ...]]  # the state that is reached, and the reward


class Prospect(NamedTuple):
    """A way to go on from some state, and the returns that it brings."""

    returns: np.ndarray
    chances: np.ndarray
    choice: int = -1
    picks: tuple[int, ...] = ()  # for each step that the choice can lead to, which prospect is followed then


class Induction:
    def __init__(self, table: Transitions, task: Task, say: Callable[[str], object]) -> None:
        self.table, self.task, self.seconds, k = table, task, 0.0, len(task.objectives)
        self.dust = 1e-12 * np.abs(table.reward).max(axis=0) * task.weights.sum() + 1e-300
        self.nothing = [Prospect(np.zeros((1, k)), np.ones(1))]
        reached, owners = [np.flatnonzero(table.start)], table.owners()
        while len(reached) < task.horizon and len(reached[-1]):
            reached.append(np.unique(table.next_state[np.isin(owners, reached[-1]) & ~table.ends]))
            self.spend(5e-5 + 5e-8 * len(owners))
        self.sets: dict[tuple[int, int], list[Prospect]] = {}
        self.kinds: dict[tuple[int, int], int] = {}  # equal for sets with the same distributions
        known: dict[tuple, tuple[list[Prospect], int]] = {}  # far from the horizon, the same question keeps coming
        contents: dict[bytes, int] = {}
        for t in reversed(range(len(reached))):
            say(f"timestep {t}")
            for state in reached[t].tolist():
                choices = range(*table.first_choice[state : state + 2])
                steps = [self.steps(t, choice) for choice in choices]
                key = state, task.weights[t], *(self.kinds.get((t + 1, to), ENDED) for own in steps for to, _ in own)
                if key not in known:
                    own = self.pruned(p for c, each in zip(choices, steps) for p in self.mixtures(t + 1, c, each))
                    content = b"|".join(p.returns.tobytes() + p.chances.tobytes() for p in own)
                    known[key] = own, contents.setdefault(content, len(contents))
                self.sets[t, state], self.kinds[t, state] = known[key]
        self.starts = {(int(state), (0.0,) * k): float(table.start[state]) for state in reached[0]}
        self.roots = self.mixtures(0, -1, self.starts)

    def spend(self, seconds: float, policies: int = 0) -> None:
        self.seconds += seconds
        if self.seconds > MAX_SECONDS or policies > MAX_POLICIES:
            cause = (
                f"some state has more than {MAX_POLICIES}" if policies > MAX_POLICIES else "it takes too long to list"
            )
            raise InputError(
                f"The ESR set is too large: {cause} policies that no other beats for every rising utility. Shorten "
                '--horizon, or name a family of utilities, as in --utility "min(r[0], k * r[-1])" --vary k=0.5:2.'
            )

    def steps(self, t: int, choice: int) -> dict[Step, float]:
        """Outcomes that an agent cannot tell apart are one."""
        table, found = self.table, defaultdict[Step, float](float)
        for row in range(*table.first_outcome[choice : choice + 2]):
            state = ENDED if table.ends[row] or t + 1 == self.task.horizon else int(table.next_state[row])
            found[state, tuple(table.reward[row].tolist())] += table.probability[row]
        self.spend(3e-6 * (2 + len(found)))
        return found

    def mixtures(self, t: int, choice: int, steps: dict[Step, float]) -> list[Prospect]:
        """Of the ways to go on after each step, which arrives at timestep `t`."""
        found = [Prospect(self.nothing[0].returns[:0], np.zeros(0), choice)]
        for (state, reward), chance in steps.items():
            gain, following = self.task.weights[t - 1] * np.array(reward), self.sets.get((t, state), self.nothing)
            parts = [(each.returns + gain, chance * each.chances) for each in following]
            self.spend(4e-5 * len(found) * len(parts))
            found = [self.joined(head, *part, pick) for head in found for pick, part in enumerate(parts)]
            found = self.pruned(found) if len(found) > len(parts) > 1 else found
        return found

    def joined(self, head: Prospect, returns: np.ndarray, chances: np.ndarray, pick: int) -> Prospect:
        if len(head.chances):
            returns, chances = np.concatenate([head.returns, returns]), np.concatenate([head.chances, chances])
            returns, chances = _distinct(returns, chances, self.dust)
            self.spend(3e-7 * len(chances))
        return Prospect(returns, chances, head.choice, (*head.picks, pick))

    def pruned(self, prospects: Iterable[Prospect]) -> list[Prospect]:
        listed = list(prospects)
        marks = np.array([[p.chances @ p.returns, p.returns.min(axis=0), p.returns.max(axis=0)] for p in listed])
        kept: list[int] = []
        for at in np.argsort(-(marks / self.dust).sum(axis=(1, 2)), kind="stable").tolist():  # what dominates is first
            rivals = np.flatnonzero((marks[kept] >= marks[at] - self.dust).all(axis=(1, 2))).tolist()
            self.spend(4e-5, len(kept))
            if not any(self.beats(listed[kept[rival]], listed[at]) for rival in rivals):
                kept.append(at)
        return [listed[at] for at in kept]

    def beats(self, one: Prospect, other: Prospect) -> bool:
        n, m = len(one.chances), len(other.chances)
        self.spend(3e-6 + 2e-8 * n * m + 1e-10 * n * m * (n + m))
        return dominates(one.returns, one.chances, other.returns, other.chances, self.dust)

    def choice(self, root: Prospect) -> Choice:
        """Follow a policy forwards, and write it as rules. It recalls its past only if it has to."""
        k, visits, finals = len(self.task.objectives), [], defaultdict[tuple[float, ...], float](float)
        # By state, return, the prospect that is followed, and what was remembered.
        here = {(*step, pick, 0): chance for (step, chance), pick in zip(self.starts.items(), root.picks)}
        actions = np.zeros((self.task.horizon, self.task.n_actions))
        for t in range(self.task.horizon):
            following, rows = defaultdict[tuple, float](float), []
            for (state, accrued, pick, recalled), chance in here.items():
                prospect, memory = self.sets[t, state][pick], state * (MAX_POLICIES + 2) + pick
                actions[t, self.table.action[prospect.choice]] += chance
                rows.append((state, *accrued, recalled, prospect.choice, memory))
                for ((to, reward), p), then in zip(self.steps(t, prospect.choice).items(), prospect.picks):
                    accrue_rows(after := np.array([accrued]), self.task.weights[t], np.array([reward]))
                    if to == ENDED:
                        finals[tuple(after[0].tolist())] += chance * p
                    else:
                        following[to, tuple(after[0].tolist()), then, (memory, accrued)] += chance * p
            visits.append(rows)
            if not (here := following):
                break
        names = [weighted_sum(axis, self.task.objectives) for axis in np.eye(k)]
        recalls = any(
            len({row[: k + 1] for row in rows}) < len({(*row[: k + 1], row[-2]) for row in rows}) for rows in visits
        )
        policy = merged(self.task, self.table, [*names, RECALL], self._visits(visits, k, recalls))
        returns, chances = _distinct(np.array(list(finals)), np.array(list(finals.values())), self.dust)
        return Choice(policy, returns, chances, actions)

    def _visits(self, visits: list[list[tuple]], k: int, recalls: bool) -> Iterator[Visits]:
        numbers: dict[object, int] = {0: 0}
        for rows in visits:
            before, numbers = numbers, {}
            points = np.array([[*row[1 : k + 1], recalls * before[row[k + 1]]] for row in rows], np.float64)
            memory = [recalls * numbers.setdefault((row[-1], row[1 : k + 1]), len(numbers)) for row in rows]
            choices = np.array([row[-2] for row in rows]) + len(self.table.action) * np.array(memory)
            yield Visits(np.array([row[0] for row in rows]), points, points, choices)


def _distinct(returns: np.ndarray, chances: np.ndarray, dust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort(np.rint(returns / dust).T)
    returns, is_new = returns[order], np.ones(len(order), bool)
    is_new[1:] = (np.abs(returns[1:] - returns[:-1]) > dust).any(axis=1)
    return returns[is_new], np.add.reduceat(chances[order], np.flatnonzero(is_new))


def esr_set(table: Transitions, task: Task, say: Callable[[str], object] = str) -> Front:
    if table.noise:
        raise InputError(
            "The ESR set cannot be listed where rewards are noisy. Name a family of utilities, with --vary."
        )
    induction = Induction(table, task, say)
    induction.seconds = -4 * MAX_SECONDS  # for writing the policies out
    return Front(sorted(map(induction.choice, induction.roots), key=lambda choice: (-choice.mean).tolist()))
