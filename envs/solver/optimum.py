"""The answer on one state space: the random level, the optimum, the value of each first action, and a policy."""

import numpy as np

from .answer import Answer, Bounds
from .criteria import SEARCHES, Optimum
from .induction import HUGE, StateSpace, Subproblem
from .model import Model

MIN_THRESHOLDS = 20  # that are shared out among the searches, however little time there is


def answer_on(model: Model, space: StateSpace, seconds: float, target_gap: float = 0.0, quick: bool = False) -> Answer:
    """`target_gap` is the distance between the bounds that is hoped for. The searches and the margin may use some.

    If `quick`, only the levels and the threshold matter: first actions are not valued, and any optimal policy will do.
    """
    criterion, search_class = model.criterion, SEARCHES[type(model.criterion)]
    lowest, highest = space.utility_range()
    if space.is_exact:
        target_gap = 0.0
    slack = 0.1 * target_gap
    budget = max(MIN_THRESHOLDS, seconds / space.seconds_per_threshold)  # of thresholds

    needs_mean = criterion.is_risk and criterion.alpha == 1 and space.is_exact
    uniform = Subproblem(criterion, ties_by_mean=needs_mean, uniform=True)
    search = search_class(model, space, uniform, slack=slack, max_thresholds=budget / 4)
    random_lower, random_upper = _bounds(search.optimum(), space)

    finite = search.thresholds[np.abs(search.thresholds) < HUGE]
    spread = float(np.ptp(finite)) if len(finite) > 1 else 1.0
    margin = criterion.margin(target_gap, spread) / model.horizon
    # Where a margin or a rounded threshold blurs the payoffs, there are no ties to break.
    ties_by_mean = criterion.is_risk and not target_gap and not space.threshold_error
    subproblem = Subproblem(criterion, ties_by_mean=ties_by_mean, margin=margin)
    search = search_class(model, space, subproblem, slack=slack, max_thresholds=budget / 2)
    optimum = search.optimum()
    lower, upper = _bounds(optimum, space)

    search.max_thresholds = budget * 3 / 4  # the last quarter is for the first actions
    first_actions = range(0 if quick else len(model.initial_choices))
    first_action_bounds = [_bounds(search.optimum(action), space) for action in first_actions]
    policy = search.greedy_policy(optimum) if quick else search.preferred_policy(optimum)
    mean = search.mean_utility(optimum, policy) if space.is_exact else None
    return Answer(
        optimum=(lower + upper) / 2,
        random=(random_lower + random_upper) / 2,
        decisions=policy.decisions,
        bounds=(lower, upper),
        random_bounds=(random_lower, random_upper),
        lowest=lowest,
        highest=highest,
        plan=policy.plan or model.risk_neutral,
        mean=None if mean is None else _without_negative_zero(mean),
        threshold=None if optimum.threshold is None else _without_negative_zero(optimum.threshold),
        first_action_bounds=first_action_bounds,
        space=space,
    )


def _bounds(optimum: Optimum, space: StateSpace) -> Bounds:
    """In order, and equal if the optimum is exact."""
    is_exact = space.is_exact and optimum.upper - optimum.lower <= optimum.rounding
    lower = optimum.upper if is_exact else min(optimum.lower, optimum.upper)
    return _without_negative_zero(lower), _without_negative_zero(optimum.upper)


def _without_negative_zero(number: float) -> float:
    return number + 0.0
