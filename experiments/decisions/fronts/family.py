"""A coverage set for a family of utilities u_k: a few policies such that, at every k that is checked,

    min over the policies of (optimum(k) - E[u_k(R)]) / (optimum(k) - random(k)) <= tolerance

A policy's distribution of returns gives its value at every k. So: solve on a grid of k, keep the policies that are
needed, and solve again where one gives way to another, as that is where their regret is largest.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.errors import InputError
from ....envs.dynamics.environment import Environment
from ....envs.solver.answer import Answer
from ....envs.solver.methods import answer, answer_of
from ....envs.solver.model import Model
from ....envs.solver.policy.merging import policy_of
from ....envs.solver.policy.outcomes import WORK, coarser, distribution
from ....envs.utility.criterion import MEAN
from ....envs.utility.program import Op
from ....envs.utility.utility import Utility
from .front import Choice, Front
from .ranges import Ranges

Point = tuple[float, ...]  # a value for each parameter
# By the number of parameters. The later figures are for problems that are quick to solve.
SIDES = {1: (17, 257), 2: (5, 17), 3: (3, 9)}  # points that are checked along each parameter
TICKS = {1: (41, 101, 401), 2: (11, 21, 41), 3: (7, 11, 21)}  # and at which the policies are compared
USUAL_SECONDS, EXTRA_SECONDS = 35, 2  # for a grid up to the first of `SIDES`, and for a finer one
MAX_ROUNDS = 12  # of solving at the borders between policies
MAX_RETURNS, BINS = 20_000, 3000  # a distribution with more returns is binned
# Shares of the tolerance: the solver's gap, the regret that admits a policy, and the regret left by dropping one.
SOLVER_SHARE, ADMIT_SHARE, DROP_SHARE = 0.6, 0.8, 0.9


class Level(NamedTuple):
    """Of the utility at one point."""

    optimum: float  # or its upper bound
    scale: float  # optimum - random

    def regrets(self, values: np.ndarray) -> np.ndarray:
        shortfall = self.optimum - values
        is_rounding = shortfall <= 1e-10 * max(abs(self.optimum), self.scale)
        return np.where(is_rounding, 0, shortfall / max(self.scale, 1e-300))


class Comparison(NamedTuple):
    """Of some policies, on a grid of the parameters."""

    ticks: list[np.ndarray]  # by parameter
    values: np.ndarray  # [*ticks, policies]
    best: np.ndarray  # [*ticks]


class Border(NamedTuple):
    """Where one policy gives way to another, as a parameter rises."""

    point: Point
    before: int
    after: int


class Family:
    def __init__(
        self, env: Environment, text: str, ranges: Ranges, tolerance: float, say: Callable[[str], object]
    ) -> None:
        self.env, self.text, self.ranges, self.tolerance, self.say = env, text, ranges, tolerance, say
        self.low, self.high = np.array(list(ranges.values())).T
        self.code = self.utility(tuple(self.low)).code  # which checks the expression
        self.table = env.source.transitions()
        self.seconds = 0.0  # of solving; reckoned from sizes, so that the answer does not depend on the clock
        self.is_bounded = False  # whether some optimum is not exact
        self.levels: dict[Point, Level] = {}  # of the points that were checked
        self.pool: list[Choice] = []
        self._values: dict[Point, dict[int, float]] = {}  # by the identity of a choice of the pool

    def utility(self, point: Point) -> Utility:
        return Utility(self.text, self.env.task.objectives, {}, dict(zip(self.ranges, map(float, point))))

    @contextmanager
    def _naming(self, point: Point) -> Iterator[None]:
        """Adds the point to an error's message."""
        try:
            yield
        except InputError as error:
            where = ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.ranges, point))
            raise InputError(f"At {where}: {error}") from None

    def values(self, point: Point, choices: list[Choice]) -> np.ndarray:
        """The policies' expected utilities."""
        known = self._values.setdefault(point, {})
        if missing := [choice for choice in choices if id(choice) not in known]:
            with self._naming(point):
                utility = self.utility(point)
                for choice in missing:
                    known[id(choice)] = choice.probabilities @ utility.of_each(choice.returns)
        return np.array([known[id(choice)] for choice in choices])

    # Solving

    def check_grids(self) -> None:
        """Ever finer ones, while they are quick enough."""
        usual_side, finest_side = SIDES[len(self.ranges)]
        side = 2
        while side <= finest_side:
            expected_seconds = self.seconds / max(len(self.levels), 1) * side ** len(self.ranges)
            if side > 3 and expected_seconds > (USUAL_SECONDS if side <= usual_side else EXTRA_SECONDS):
                return
            grid = itertools.product(*(ticks.tolist() for ticks in self.ticks(side)))
            for point in [*grid, *self._likely_poles()]:
                self.check(point)
            side = 2 * side - 1  # which keeps the points so far

    def check_borders(self) -> None:
        """Until the policies that are needed stay the same."""
        choices, _ = self.needed()
        for _ in range(MAX_ROUNDS):
            for border in self.borders(choices, self.compared(choices)):
                self.check(border.point)
            before, (choices, _) = choices, self.needed()
            if list(map(id, choices)) == list(map(id, before)):
                return

    def check(self, point: Point) -> None:
        """Solve there, and admit the policy to the pool if none in it is good enough."""
        if point in self.levels:
            return
        self.say(f"utilities solved {len(self.levels):,}, policies {len(self.pool)}")
        model = Model(self.table, replace(self.env.task, utility=self.utility(point)), MEAN)
        with self._naming(point):
            if self.levels:
                found = answer_of(model, SOLVER_SHARE * self.tolerance, quick=True)
            else:  # the first answer also has the environment's table tested
                found = answer(self.env, model, SOLVER_SHARE * self.tolerance, quick=True)
        lower, upper = found.bounds or (found.optimum, found.optimum)
        level = self.levels[point] = Level(upper, scale=found.optimum - found.random)
        self.is_bounded |= not found.exact
        self._count_seconds(model, found)

        pool_regret = level.regrets(self.values(point, self.pool)).min(initial=np.inf)
        if pool_regret > max(level.regrets(np.array(lower)), ADMIT_SHARE * self.tolerance):
            self.pool.append(self._choice(model, found))

    def _count_seconds(self, model: Model, found: Answer) -> None:
        if found.space:
            refining = 0.0 if found.exact else 0.2
            self.seconds += 0.004 + (refining + 2 * found.space.seconds_per_induction)
        else:
            self.seconds += 0.004 + 1e-4 * model.horizon
        if self.table.noise:
            self.seconds += 0.5

    def _choice(self, model: Model, found: Answer) -> Choice:
        policy = policy_of(model, found.decisions())
        action_probabilities = np.zeros((model.horizon, model.task.n_actions))

        def watch(
            t: int, states: np.ndarray, returns: np.ndarray, probabilities: np.ndarray, actions: np.ndarray
        ) -> None:
            np.add.at(action_probabilities[t], actions, probabilities)

        outcomes = distribution(policy, self.table, model.horizon, work=WORK // 3, watch=watch)
        if not outcomes.is_exact or len(outcomes.probabilities) > MAX_RETURNS:
            outcomes = coarser(outcomes, BINS)
        return Choice(policy, outcomes.returns, outcomes.probabilities, action_probabilities, outcomes.is_exact)

    def ticks(self, side: int) -> list[np.ndarray]:
        return [np.array([float(f"{x:.12g}") for x in np.linspace(*ends, side)]) for ends in self.ranges.values()]

    def _likely_poles(self) -> Iterator[Point]:
        """Where a parameter is 0 or cancels one of the expression's constants, a divisor is most likely to be 0."""
        constants = {0.0, *(sign * value for op, value in self.code[:200] if op == Op.CONSTANT for sign in (1, -1))}
        for axis, value in itertools.product(range(len(self.low)), sorted(constants)):
            if self.low[axis] < value < self.high[axis]:
                yield tuple(np.where(np.arange(len(self.low)) == axis, value, self.high).tolist())

    # Comparing the policies

    def needed(self) -> tuple[list[Choice], float]:
        """The policies that the checked points cannot do without, and their worst regret."""
        regrets = np.array([level.regrets(self.values(point, self.pool)) for point, level in self.levels.items()])
        allowed = np.maximum(regrets.min(axis=1), DROP_SHARE * self.tolerance)  # [points]
        points_served = (regrets <= allowed[:, None]).sum(axis=0)
        kept = list(range(len(self.pool)))
        for candidate in np.argsort(points_served, kind="stable").tolist():
            others = [other for other in kept if other != candidate]
            if (regrets[:, others].min(axis=1, initial=np.inf) <= allowed).all():
                kept = others
        return [self.pool[at] for at in kept], float(regrets[:, kept].min(axis=1).max())

    def compared(self, choices: list[Choice]) -> Comparison:
        """A tie goes to the policy that is more often best."""
        n_parameters = len(self.ranges)
        work_per_point = sum(len(choice.probabilities) + 300 for choice in choices) + 5000
        affordable = [side for side in TICKS[n_parameters] if work_per_point * side**n_parameters < 6e7]
        ticks = self.ticks(max(affordable, default=TICKS[n_parameters][0]))
        values = np.array([self.values(point, choices) for point in itertools.product(*ticks)])
        is_best = values >= (values - 1e-12 * np.abs(values)).max(axis=1, keepdims=True)
        best = (is_best * is_best.sum(axis=0)).argmax(axis=1)
        shape = tuple(map(len, ticks))
        return Comparison(ticks, values.reshape(*shape, -1), best.reshape(shape))

    def borders(self, choices: list[Choice], comparison: Comparison) -> list[Border]:
        """With one parameter, all of them, closely. With more, a few rough points on each."""
        ticks, _, best = comparison
        crossings = defaultdict(list)  # by the two policies: pairs of neighbouring points
        for axis, step in enumerate(np.eye(best.ndim, dtype=int)):
            for cell in np.argwhere(np.diff(best, axis=axis)):
                ends = [[values[i] for values, i in zip(ticks, each)] for each in (cell, cell + step)]
                crossings[int(best[*cell]), int(best[*cell + step])].append(np.array(ends))
        borders = []
        for (before, after), pairs in crossings.items():
            sample = range(len(pairs)) if best.ndim == 1 else {0, len(pairs) // 2, len(pairs) - 1}
            for left, right in (pairs[at] for at in sample):
                point = self._bisect([choices[before], choices[after]], left, right, 36 if best.ndim == 1 else 3)
                borders.append(Border(point, before, after))
        return sorted(borders)

    def _bisect(self, pair: list[Choice], left: np.ndarray, right: np.ndarray, halvings: int) -> Point:
        """Where the second policy, which is best at `right`, takes over from the first."""
        first, second = self.values(tuple(right), pair)
        first_wins_ties = first - second < -1e-12 * abs(first)  # unless they tie at `right` itself
        lead_needed = -1e-13 if first_wins_ties else 1e-13
        for _ in range(halvings):
            middle = (left + right) / 2
            first, second = self.values(tuple(middle), pair)
            if first - second > lead_needed * abs(first):
                left = middle
            else:
                right = middle
        return tuple(float(f"{x:.10g}") for x in right)


def family_front(
    env: Environment, text: str, ranges: Ranges, tolerance: float, say: Callable[[str], object] = str
) -> Front:
    family = Family(env, text, ranges, tolerance, say)
    family.check_grids()
    family.check_borders()
    choices, regret = family.needed()

    # List the policies in the order in which they are first best, and last those that never are.
    winners = family.compared(choices).best.ravel().tolist()
    choices = [choices[at] for at in dict.fromkeys([*winners, *range(len(choices))])]
    comparison = family.compared(choices)
    borders = family.borders(choices, comparison) if len(ranges) == 1 else []

    notes = []
    if family.is_bounded:
        notes.append("The optimum is known only within bounds, so regrets are measured from the upper one.")
    if regret > tolerance:
        notes.append(f"The solver's limits came before the tolerance of {tolerance:g}.")
    return Front(
        choices,
        complete=regret <= tolerance,
        max_regret=regret,
        checked=len(family.levels),
        ticks=dict(zip(ranges, comparison.ticks)),
        values=comparison.values,
        best=comparison.best,
        switches=[(border.point[0], border.before, border.after) for border in borders],
        notes=notes,
    )
