"""Solves for a linear utility. The accrued return is then irrelevant, so induction over (timestep, state) is enough."""

from functools import cached_property

import numpy as np

from ..dynamics.task import Task
from ..dynamics.transitions import Transitions
from .answer import Answer, too_large

MAX_WORK = 1_000_000_000  # outcomes times horizon


class LinearPlan:
    """The policy with the highest expected sum of `gain`, which has a number for each outcome. Its nodes are states."""

    def __init__(self, table: Transitions, gain: np.ndarray, discount: float, horizon: int) -> None:
        self.table, self.gain, self.discount, self.horizon = table, gain, discount, horizon
        self.counts = np.diff(table.first_choice)
        self.acting = self.counts > 0
        self.firsts = table.first_choice[:-1][self.acting]

    def returns(self, following: np.ndarray) -> np.ndarray:
        """Of each outcome, given the values of the states one step later."""
        return self.gain + self.discount * np.where(self.table.ends, 0, following[self.table.next_state])

    def action_values(self, following: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self.table.probability * self.returns(following), self.table.first_outcome[:-1])

    @cached_property
    def choices(self) -> np.ndarray:
        """[timestep, state]"""
        found, best = np.zeros((self.horizon, len(self.counts)), np.int32), np.zeros(len(self.counts))
        for timestep in reversed(range(self.horizon)):
            values = self.action_values(best)
            best[self.acting] = np.maximum.reduceat(values, self.firsts)
            tops = np.flatnonzero(values == np.repeat(best, self.counts))
            found[timestep, self.acting] = tops[np.searchsorted(tops, self.firsts)]
        return found

    def first(self, state: int) -> int:
        return state

    def choice(self, timestep: int, node: int) -> int:
        return int(self.choices[timestep % self.horizon, node])

    def following(self, timestep: int, node: int, outcome: int) -> int:
        return int(self.table.next_state[outcome])


def solve_linear(table: Transitions, task: Task) -> Answer:
    if (len(table.probability) + 2000) * task.horizon > MAX_WORK:
        raise too_large(f"outcomes times horizon is above {MAX_WORK:,}")
    k = len(task.objectives)
    base = task.utility(np.zeros(k))
    unit = 2.0**40  # large, so that a constant term costs the weights no precision
    gain = table.reward @ [(task.utility(unit * axis) - base) / unit for axis in np.eye(k)]
    plan = LinearPlan(table, gain, task.discount, task.horizon)
    acting, first, first_outcome = plan.acting, plan.firsts, table.first_outcome[plan.firsts]
    best, uniform, least, most = np.zeros((4, len(acting)))
    for _ in range(task.horizon):
        best[acting] = np.maximum.reduceat(plan.action_values(best), first)
        uniform[acting] = np.add.reduceat(plan.action_values(uniform), first) / plan.counts[acting]
        least[acting] = np.minimum.reduceat(plan.returns(least), first_outcome)
        most[acting] = np.maximum.reduceat(plan.returns(most), first_outcome)
    optimum, random, starts = base + float(table.start @ best), base + float(table.start @ uniform), table.start > 0
    if table.noise:
        return Answer(optimum, random)
    return Answer(optimum, random, base + float(least[starts].min()), base + float(most[starts].max()), plan)
