"""A few policies that serve a family of utilities.

A policy's distribution of returns gives its value under every utility. So: solve at some parameters, keep the policies
that are needed, and solve again where one gives way to another, as that is where they fall furthest short.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.errors import InputError
from ....envs.dynamics.environment import Environment
from ....envs.solver.answer import Answer
from ....envs.solver.methods import answer, answer_of
from ....envs.solver.policy.merging import policy_of
from ....envs.solver.policy.outcomes import WORK, coarser, distribution
from ....envs.solver.stage import Stage
from ....envs.utility.criterion import MEAN
from ....envs.utility.expression import identifier
from ....envs.utility.program import Op
from ....envs.utility.utility import Utility
from .front import Choice, Front

Point = tuple[float, ...]
Ranges = dict[str, tuple[float, float]]
# By the number of parameters. The later figures are for problems that are quick to solve.
SIDES = {1: (17, 257), 2: (5, 17), 3: (3, 9)}  # points that are checked along each parameter
TICKS = {1: (41, 101, 401), 2: (11, 21, 41), 3: (7, 11, 21)}  # and at which the policies are compared
MAX_ROUNDS, MAX_RETURNS, BINS = 12, 20_000, 3000


class Level(NamedTuple):
    """Of the utility at one point."""

    high: float  # the optimum, or its upper bound
    span: float

    def regrets(self, values: np.ndarray) -> np.ndarray:
        short = self.high - values
        return np.where(short <= 1e-10 * max(abs(self.high), self.span), 0, short / max(self.span, 1e-300))


class Family:
    def __init__(
        self, env: Environment, text: str, ranges: Ranges, tolerance: float, say: Callable[[str], object]
    ) -> None:
        self.env, self.text, self.ranges, self.tolerance, self.say = env, text, ranges, tolerance, say
        self.low, self.high = np.array(list(ranges.values())).T
        self.code = self.utility(tuple(self.low)).code  # which checks the expression
        self.table, self.seconds, self.is_bounded = env.source.transitions(), 0.0, False
        self.levels: dict[Point, Level] = {}
        self.pool: list[Choice] = []
        self.known: dict[Point, dict[int, float]] = {}  # expected utilities, by the identity of a choice of the pool

    def utility(self, point: Point) -> Utility:
        return Utility(self.text, self.env.task.objectives, {}, dict(zip(self.ranges, map(float, point))))

    def named(self, point: Point, error: InputError) -> InputError:
        return InputError(f"At {', '.join(f'{name} = {x:.6g}' for name, x in zip(self.ranges, point))}: {error}")

    def values(self, point: Point, choices: list[Choice]) -> np.ndarray:
        known = self.known.setdefault(point, {})
        if missing := [choice for choice in choices if id(choice) not in known]:
            try:
                utility = self.utility(point)
                known |= {id(choice): choice.chances @ utility.of_each(choice.returns) for choice in missing}
            except InputError as error:
                raise self.named(point, error) from None
        return np.array([known[id(choice)] for choice in choices])

    def solved(self, point: Point) -> tuple[Stage, Answer]:
        stage = Stage(self.table, replace(self.env.task, utility=self.utility(point)), MEAN)
        try:  # the first answer also has the environment's table tested
            closer = 0.6 * self.tolerance
            return stage, answer_of(stage, closer, brief=True) if self.levels else answer(self.env, stage, closer, True)
        except InputError as error:
            raise self.named(point, error) from None

    def check(self, point: Point) -> None:
        if point in self.levels:
            return
        self.say(f"utilities solved {len(self.levels):,}, policies {len(self.pool)}")
        stage, found = self.solved(point)
        level = self.levels[point] = Level(max(found.bounds or [found.optimum]), found.optimum - found.random)
        self.is_bounded |= not found.exact
        self.seconds += 0.004 + (
            0.2 * (not found.exact) + 2 * found.space.induction if found.space else 1e-4 * stage.horizon
        )
        self.seconds += 0.5 * (self.table.noise > 0)
        own = level.regrets(np.array(min(found.bounds or [found.optimum])))
        if level.regrets(self.values(point, self.pool)).min(initial=np.inf) > max(own, 0.8 * self.tolerance):
            self.pool.append(self.choice(stage, found))

    def choice(self, stage: Stage, found: Answer) -> Choice:
        policy, taken = policy_of(stage, found.visits()), np.zeros((stage.horizon, stage.task.n_actions))

        def watch(t: int, states: np.ndarray, returns: np.ndarray, chances: np.ndarray, actions: np.ndarray) -> None:
            np.add.at(taken[t], actions, chances)

        outcomes = distribution(policy, self.table, stage.horizon, WORK // 3, watch)
        if not outcomes.is_exact or len(outcomes.chances) > MAX_RETURNS:
            outcomes = coarser(outcomes, BINS)
        return Choice(policy, outcomes.returns, outcomes.chances, taken, outcomes.is_exact)

    def ticks(self, side: int) -> list[np.ndarray]:
        return [np.array([float(f"{x:.12g}") for x in np.linspace(*ends, side)]) for ends in self.ranges.values()]

    def special_points(self) -> Iterator[Point]:
        """Where a divisor is most likely to be 0."""
        constants = {0.0, *(sign * value for op, value in self.code[:200] if op == Op.CONSTANT for sign in (1, -1))}
        for axis, value in itertools.product(range(len(self.low)), sorted(constants)):
            if self.low[axis] < value < self.high[axis]:
                yield tuple(np.where(np.arange(len(self.low)) == axis, value, self.high).tolist())

    def needed(self) -> tuple[list[Choice], float]:
        """The policies that the checked points cannot do without, and their worst regret."""
        regrets = np.array([level.regrets(self.values(point, self.pool)) for point, level in self.levels.items()])
        allowed, kept = np.maximum(regrets.min(axis=1), 0.9 * self.tolerance), list(range(len(self.pool)))
        for at in np.argsort((regrets <= allowed[:, None]).sum(axis=0), kind="stable").tolist():
            others = [other for other in kept if other != at]
            kept = others if (regrets[:, others].min(axis=1, initial=np.inf) <= allowed).all() else kept
        return [self.pool[at] for at in kept], float(regrets[:, kept].min(axis=1).max())

    def compared(self, choices: list[Choice]) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """On a grid: its ticks, the policies' values, and the best one. A tie goes to the more often best."""
        d, work = len(self.low), sum(len(choice.chances) + 300 for choice in choices) + 5000
        ticks = self.ticks(max(side for side in TICKS[d] if side == TICKS[d][0] or work * side**d < 6e7))
        values = np.array([self.values(point, choices) for point in itertools.product(*ticks)])
        tops = values >= (values - 1e-12 * np.abs(values)).max(axis=1, keepdims=True)
        shape = tuple(map(len, ticks))
        return ticks, values.reshape(*shape, -1), (tops * tops.sum(axis=0)).argmax(axis=1).reshape(shape)

    def borders(self, choices: list[Choice], ticks: list[np.ndarray], best: np.ndarray) -> list[tuple[Point, int, int]]:
        """Some points at which one policy gives way to another, with the two."""
        edges = defaultdict(list)
        for axis, step in enumerate(np.eye(best.ndim, dtype=int)):
            for cell in np.argwhere(np.diff(best, axis=axis)):
                ends = [[own[i] for own, i in zip(ticks, each)] for each in (cell, cell + step)]
                edges[int(best[*cell]), int(best[*cell + step])].append(np.array(ends))
        found = []
        for (one, other), own in edges.items():
            for at in range(len(own)) if best.ndim == 1 else {0, len(own) // 2, len(own) - 1}:
                (left, right), pair = own[at], [choices[one], choices[other]]
                first, second = self.values(tuple(right), pair)
                ties_are_left = first - second < -1e-12 * abs(first)
                for _ in range(36 if best.ndim == 1 else 3):
                    first, second = self.values(tuple(middle := (left + right) / 2), pair)
                    is_left = first - second > (-1 if ties_are_left else 1) * 1e-13 * abs(first)
                    left, right = (middle, right) if is_left else (left, middle)
                found.append((tuple(float(f"{x:.10g}") for x in right), one, other))
        return sorted(found)


def family_front(
    env: Environment, text: str, ranges: Ranges, tolerance: float, say: Callable[[str], object] = str
) -> Front:
    family, d, side = Family(env, text, ranges, tolerance, say), len(ranges), 2
    while side <= SIDES[d][1]:
        expected = family.seconds / max(len(family.levels), 1) * side**d
        if side > 3 and expected > (35 if side <= SIDES[d][0] else 2):
            break
        for point in [*itertools.product(*(each.tolist() for each in family.ticks(side))), *family.special_points()]:
            family.check(point)
        side = 2 * side - 1
    for _ in range(MAX_ROUNDS):
        choices, _ = family.needed()
        ticks, _, best = family.compared(choices)
        points = [point for point, *_ in family.borders(choices, ticks, best) if point not in family.levels]
        for point in points:
            family.check(point)
        if [id(choice) for choice in family.needed()[0]] == list(map(id, choices)):
            break
    choices, regret = family.needed()
    order = family.compared(choices)[2].ravel().tolist()
    choices = [choices[at] for at in sorted(range(len(choices)), key=lambda at: [*order, at].index(at))]
    ticks, values, best = family.compared(choices)
    switches = [(point[0], one, other) for point, one, other in family.borders(choices, ticks, best)] if d == 1 else []
    notes = ["The optimum is known only within bounds, so regrets are measured from the upper one."] * family.is_bounded
    if regret > tolerance:
        notes.append(f"The solver's limits came before the tolerance of {tolerance:g}.")
    return Front(
        choices,
        regret <= tolerance,
        regret,
        len(family.levels),
        dict(zip(ranges, ticks)),
        values,
        best,
        switches,
        notes,
    )


def parse_ranges(vary: object, objectives: tuple[str, ...]) -> Ranges:
    """From NAME=LOW:HIGH, a list of those, or a dict of pairs."""
    if isinstance(vary, Mapping):
        vary = [f"{name}={':'.join(map(str, np.ravel(ends)))}" for name, ends in vary.items()]
    found: Ranges = {}
    for text in map(str, vary if isinstance(vary, list | tuple) else [vary]):
        name, _, ends = (part.strip() for part in text.partition("="))
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise InputError(f"Cannot read --vary {text[:100]!r}. Write NAME=LOW:HIGH, as in k=0.5:5.") from None
        if name.lower() in ("r", *map(identifier, objectives)):
            raise InputError(f"--vary {text}: '{name}' is the name of an objective. Give the parameter another.")
        if not (low < high and math.isfinite(high - low)):
            raise InputError(f"--vary {text}: the range is empty or infinite. LOW must be below HIGH.")
        if found.setdefault(name, (low, high)) != (low, high) or len(found) > len(SIDES):
            raise InputError(f"--vary takes up to {len(SIDES)} parameters, each once.")
    return found
