"""Holds an answer to what its policy earns.

The policy is written as its file and read back. Then it is followed forwards, on the table as it was given, with the
user's own utility. None of that uses the induction's values, thresholds or cells. The result must lie within the
answer's bounds, and an answer that fails is no longer called exact.
"""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ..utility.criterion import Criterion, MeanCvar
from .answer import WIDEST, Answer, Status
from .model import Model
from .policy.file import read_policy, rules_table
from .policy.merging import policy_of
from .policy.outcomes import WORK, Distribution, distribution, expected_return
from .policy.rules import NoAction, Policy
from .policy.visits import Visits

ROUNDING = 1e-9  # a share of the utilities that make up a value
MAX_SITUATIONS = 20_000_000  # timesteps times states, of a policy whose rules are made unasked
STUDY_SITUATIONS, STUDY_SECONDS, STUDY_WORK = 20_000, 0.05, 1_000_000  # the seconds are those of one induction
# Outcomes that are followed where they must be binned: at least, and for each second of an induction.
LEAST_WORK, WORK_PER_SECOND = 100_000, 100_000
REPEATS = 5  # of an estimate that seems to fall short
ESTIMATE_SLACK = 0.02  # the share of (optimum - random) by which it may do so anyway

BINNED_NOTE = "The policy has too many outcomes to list, so it was checked against an estimate of what it earns."
UNCHECKED = "The policy has too many states and timesteps to be checked by following it."


@dataclass(frozen=True)
class Verified:
    answer: Answer  # as corrected by the check
    mean: float | None  # the policy's expected utility; None if it cannot be followed
    mean_status: Status
    policy: Policy | None = None  # None if it is too large to be made unasked
    outcomes: Distribution | None = None  # if they were followed
    visits: Visits | None = None  # if they were asked for
    is_refuted: bool = False  # the policy does not earn what the induction claimed


def verified(model: Model, found: Answer, in_detail: bool = False) -> Verified:
    """`in_detail` follows as many outcomes as a page needs, and notes where the policy goes."""
    if not in_detail and _is_expectation_linear(model) and model.horizon * model.terminal > MAX_SITUATIONS:
        return Verified(replace(found, cautions=(*found.cautions, UNCHECKED)), found.mean, "exact")
    seconds = found.space.seconds_per_induction if found.space else 0.0
    binned_work = WORK if in_detail else int(min(LEAST_WORK + WORK_PER_SECOND * seconds, WORK))
    return _verified(model, found, WORK if found.exact else binned_work, binned_work, in_detail)


def verified_for_a_study(model: Model, found: Answer) -> Answer:
    """A study takes no policy from the solver, so only an exact optimum is checked, and only where that is quick."""
    seconds = found.space.seconds_per_induction if found.space else 0.0
    if not found.exact or seconds > STUDY_SECONDS or model.horizon * model.terminal > STUDY_SITUATIONS:
        return found
    checked = _verified(model, found, STUDY_WORK, LEAST_WORK, in_detail=False)
    return checked.answer if checked.is_refuted else found


def _verified(model: Model, found: Answer, work: int, binned_work: int, in_detail: bool) -> Verified:
    try:
        return _followed(model, found, work, binned_work, in_detail)
    except NoAction as error:
        if in_detail:
            raise NoAction(
                f"The solver's policy cannot be followed to the end, so it is not written. {error}"
            ) from None
        caution = f"The solver's policy cannot be followed to the end, so the optimum is an estimate. {error}"
        refuted = replace(found, bounds=None, cautions=(*found.cautions, caution))
        return Verified(refuted, None, "estimate", is_refuted=True)


def _followed(model: Model, found: Answer, work: int, binned_work: int, in_detail: bool) -> Verified:
    policy = policy_of(model, found.decisions())
    try:
        exported = as_exported(policy)
    except (InputError, OSError) as error:
        caution = f"The policy's file could not be read back, so its rules were checked as they are in memory. {error}"
        exported, found = policy, replace(found, cautions=(*found.cautions, caution))

    visits = Visits(policy, model.given, model.horizon) if in_detail else None
    outcomes = None
    if in_detail or not _is_expectation_linear(model):
        outcomes = distribution(
            exported, model.given, model.horizon, work, visits, axes=model.axes.of, binned_work=binned_work
        )

    if outcomes is None or _is_expectation_linear(model):
        value, size = _linear_value(model, exported)
        mean = value
    elif outcomes.is_value_exact:
        value, mean = model.criterion.of(outcomes.utilities, outcomes.probabilities), outcomes.mean
        size = _size(model.criterion, outcomes, found.threshold)
    else:
        return replace(
            _held_to_an_estimate(model, found, exported, outcomes, binned_work), policy=policy, visits=visits
        )

    corrected = _held_to(found, value, ROUNDING * size)
    if found.exact and corrected is found and not model.criterion.is_risk:
        mean = found.optimum  # they differ by rounding alone, and should print alike
    return Verified(corrected, mean + 0.0, "exact", policy, outcomes, visits, is_refuted=corrected is not found)


def as_exported(policy: Policy) -> Policy:
    """What the `policy` agent would read from its file."""
    with tempfile.TemporaryDirectory(prefix="esrlab-") as folder:
        path = Path(folder, "policy.csv")
        path.write_text(rules_table(policy).csv(), encoding="utf-8", newline="")
        exported = read_policy(path, policy.task)
    exported.source = policy.source
    return exported


def _is_expectation_linear(model: Model) -> bool:
    """If so, the policy ignores the return, and its value follows from its expected return."""
    return model.task.utility.is_linear and not model.criterion.is_risk


def _linear_value(model: Model, policy: Policy) -> tuple[float, float]:
    """And the size of the numbers that make it up."""
    utility = model.task.utility
    mean_return, sizes = expected_return(policy, model.given, model.horizon)
    terms = utility.of_each(np.vstack([np.diag(sizes), np.zeros_like(sizes)]))
    return utility(mean_return), float(np.abs(terms).sum())


def _size(criterion: Criterion, outcomes: Distribution, threshold: float | None) -> float:
    """Of the utilities that make up the criterion's value. Those above a threshold count only through the mean."""
    of_mean = float(outcomes.probabilities @ np.abs(outcomes.utilities))
    if threshold is None:
        return of_mean
    size = max(abs(criterion.of(outcomes.utilities, outcomes.probabilities)), 1e-3 * abs(threshold))
    return max(size, (1 - criterion.weight) * of_mean) if isinstance(criterion, MeanCvar) else size


def _held_to(found: Answer, value: float, rounding: float) -> Answer:
    """The same answer, if the exact value of its policy bears it out."""
    if found.bounds is None:  # an estimate claims nothing
        return found
    lower, upper = found.bounds
    if value < lower - rounding:
        caution = (
            f"The policy earns {value:.10g}, and not the {lower:.10g} that the solver computed for it. "
            "The lower bound is what it earns, and the first actions' values are estimates."
        )
        optimum = (value + upper) / 2
        is_too_wide = found.is_too_wide or upper - value > WIDEST * abs(optimum - found.random)
        found = replace(found, optimum=optimum, bounds=(value, upper), is_too_wide=is_too_wide)
    elif value > upper + rounding:
        caution = (
            f"The policy earns {value:.10g}, which is more than the {upper:.10g} that the solver took for the most "
            "possible. So the optimum is at least that, and the solver's other figures are estimates."
        )
        found = replace(found, optimum=value, bounds=None, random_bounds=None)
    else:
        return found
    return replace(found, cautions=(*found.cautions, caution))


def _held_to_an_estimate(model: Model, found: Answer, policy: Policy, outcomes: Distribution, work: int) -> Verified:
    """Bins can lose a rare disaster, so only an estimate that is too low counts against the answer."""
    if found.bounds and (shortfall := _estimate_below(model, found, policy, outcomes, work)) is not None:
        caution = (
            f"The policy earns about {shortfall:.4g}, and not the {found.bounds[0]:.6g} that the solver computed for "
            "it. So the optimum and the first actions' values are estimates."
        )
        refuted = replace(found, bounds=None, cautions=(*found.cautions, caution))
        return Verified(refuted, outcomes.mean, "estimate", outcomes=outcomes, is_refuted=True)

    mean = outcomes.mean if found.mean is None else found.mean
    is_mean_exact = found.exact and found.mean is not None
    if model.task.utility.is_linear and not policy.axes and not model.given.noise:
        is_mean_exact = True
    if found.bounds:
        found = replace(found, notes=(*found.notes, BINNED_NOTE))
    if found.bounds and not model.criterion.is_risk:  # the bounds are on this very mean
        mean, is_mean_exact = float(np.clip(mean, *found.bounds)), found.exact
    return Verified(found, mean, "exact" if is_mean_exact else "estimate", outcomes=outcomes)


def _estimate_below(model: Model, found: Answer, policy: Policy, outcomes: Distribution, work: int) -> float | None:
    """The policy's estimated value, if it is below the lower bound by more than the estimate's error explains."""
    assert found.bounds is not None
    criterion = model.criterion
    if criterion.jumps_at_threshold:  # the least error in a probability can move a quantile far
        if criterion.alpha > 0.95:
            return None
        criterion = replace(criterion, alpha=criterion.alpha + 0.2 * min(criterion.alpha, 1 - criterion.alpha))
    least = found.bounds[0] - found.gap - ESTIMATE_SLACK * abs(found.optimum - found.random)
    least -= ROUNDING * abs(least)

    values = [criterion.of(outcomes.utilities, outcomes.probabilities)]
    while max(values) < least and len(values) <= REPEATS:
        again = distribution(policy, model.given, model.horizon, min(work, WORK // REPEATS), seed=len(values))
        values.append(criterion.of(again.utilities, again.probabilities))
    estimate = float(np.mean(values))
    return estimate if max(values) < least and estimate + 6 * np.std(values) < least else None
