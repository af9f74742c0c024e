"""The mean utility where each reward has normal noise, by quadrature.

With one step and up to two objectives, Q(s, a) = sum_r P(r | s, a) E[u(r + noise Z)] is integrated adaptively.
Otherwise the noise is replaced by Gauss-Legendre points, and that problem is solved exactly. Its error is estimated
from the spread over several numbers of points.

Either way the answer is an estimate, and only the digits that the error leaves right are given.
"""

import itertools
import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..dynamics.environment import Unsolvable
from ..dynamics.transitions import Transitions
from .answer import Answer, TooLarge
from .exact.graph import MAX_NODES, Graph
from .induction import Decisions
from .model import Model
from .optimum import answer_on
from .quadrature import MAX_DEVIATION, TOLERANCE, NormalExpectation, TooManyJumps

NOTE = "The noise on the rewards is integrated numerically, and only digits that have settled are given."
POINTS_PER_SIDE = (24, 23, 20, 17)  # the first gives the answer, and the others its error


def solve_with_noise(model: Model) -> Answer:
    if model.criterion.is_risk:
        raise Unsolvable(f"The best {model.criterion} cannot be computed where rewards are noisy.")
    is_one_step = model.task.horizon == 1 or model.given.ends.all()
    if is_one_step and len(model.task.objectives) <= 2:
        with suppress(TooManyJumps):
            return _solve_one_step(model)
    return _solve_discretised(model)


def _solve_one_step(model: Model) -> Answer:
    table = model.given
    expectations = [NormalExpectation(model.task.utility, reward, table.noise) for reward in table.reward]
    outcome_values = np.array([expectation.value() for expectation in expectations])
    action_values = np.add.reduceat(table.probability * outcome_values, table.first_outcome[:-1])
    q = np.split(action_values, table.first_choice[1:-1])  # by state

    error = 40 * TOLERANCE * max(expectation.scale for expectation in expectations)
    optimum = _rounded(sum(table.start[state] * q[state].max() for state in model.starts), error)
    random = _rounded(sum(table.start[state] * q[state].mean() for state in model.starts), error)
    choices = table.first_choice[model.starts] + [q[state].argmax() for state in model.starts]
    return Answer(
        optimum=optimum,
        random=random,
        decisions=lambda: iter([Decisions.by_state(model.starts, choices)]),
        mean=optimum,
        first_action_bounds=[(value, value) for value in q[model.likeliest_start].tolist()],
        notes=(NOTE,),
    )


def _solve_discretised(model: Model) -> Answer:
    answers = []
    for points in POINTS_PER_SIDE:
        discrete = Model(_discretised(model.given, points), model.task, model.criterion)
        answers.append(answer_on(discrete, Graph(discrete), seconds=0.0))
    levels = np.array([(answer.optimum, answer.random) for answer in answers])
    optimum_error, random_error = errors = 2 * np.ptp(levels, axis=0)
    if errors.max() > 0.05 * np.abs(levels).max():
        raise Unsolvable(
            "The problem cannot be solved to even one digit: its rewards are noisy, and the utility jumps or bends "
            "sharply. That is solved only for one step and up to two objectives."
        )
    finest = answers[0]
    optimum = _rounded(finest.optimum, optimum_error)
    return Answer(
        optimum=optimum,
        random=_rounded(finest.random, random_error),
        decisions=finest.decisions,
        mean=optimum,
        first_action_bounds=finest.first_action_bounds,
        notes=(NOTE,),
    )


def _discretised(table: Transitions, points_per_side: int) -> Transitions:
    """Each outcome becomes one for each combination of Gauss-Legendre points, which lie on each side of the mean."""
    objectives = table.reward.shape[1]
    nodes, weights = np.polynomial.legendre.leggauss(points_per_side)
    deviations = np.r_[-(nodes + 1), nodes + 1] * MAX_DEVIATION / 2
    mass = np.tile(weights, 2) * np.exp(-(deviations**2) / 2)
    count = len(deviations) ** objectives
    if count * len(table.probability) > MAX_NODES:
        raise TooLarge("its rewards are continuous in too many objectives")
    combinations = np.array(list(itertools.product(range(len(deviations)), repeat=objectives)))
    probabilities = (mass / mass.sum())[combinations].prod(axis=1)
    return replace(
        table,
        first_outcome=table.first_outcome * count,
        probability=np.outer(table.probability, probabilities).ravel(),
        next_state=np.repeat(table.next_state, count),
        reward=(table.reward[:, None] + table.noise * deviations[combinations]).reshape(-1, objectives),
        ends=np.repeat(table.ends, count),
        noise=0.0,
    )


def _rounded(value: float, error: float) -> float:
    """To the last digit that the error leaves right."""
    if error > 1e-13 * abs(value):
        return round(float(value), -math.ceil(math.log10(2 * error)))
    return float(value)
