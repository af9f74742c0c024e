"""Writes a solution's folder: the policy, the distribution of its outcomes, and the page."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...core.output.ownership import Output
from ...core.output.tables import Table, figure
from ...envs.dynamics.task import Task
from ...envs.solver.methods import answer_of
from ...envs.solver.model import Model
from ...envs.solver.policy.file import rules_table
from ...envs.solver.policy.merging import policy_of
from ...envs.solver.policy.outcomes import Distribution, coarser, distribution
from ...envs.solver.policy.rules import Policy
from ...envs.solver.verification import Verified
from ...envs.utility.axes import weighted_sum
from ...envs.utility.criterion import MEAN, Criterion, Cvar, MeanCvar, Quantile
from ...envs.utility.expression import written
from ..output.figures import COLOURS, Drawing, data_url
from ..output.pages import render_page
from . import wording
from .policy_plots import MAX_STATES, Trace

TEMPLATES = Path(__file__).parent / "templates"
MAX_RULES_SHOWN = 150
MAX_BINNED_ROWS = 10_000
SOLVED, NEUTRAL = "This policy", "Risk-neutral policy"


def write_solution(name: str, model: Model, checked: Verified, solution: dict[str, Any], output: Output) -> None:
    """`checked` was verified in detail."""
    assert checked.policy and checked.outcomes and checked.visits
    task, criterion = model.task, model.named_criterion
    rules, trace = rules_table(checked.policy), Trace(checked.visits)
    policies, outcomes = [checked.policy], {SOLVED: checked.outcomes}
    neutral, aim = _risk_neutral(model, checked.outcomes) if solution["first_decision"] else (None, "")
    if neutral:
        policies.append(neutral)
        outcomes[NEUTRAL] = distribution(neutral, model.given, model.horizon)
    listed = {label: each if each.is_exact else coarser(each, MAX_BINNED_ROWS) for label, each in outcomes.items()}
    by_return = trace.by_return()
    page = render_page(
        TEMPLATES / "solution.html",
        name=name,
        task=task,
        criterion=criterion,
        solution=solution,
        figure=figure,
        optimum=wording.level_phrase(solution, "optimum"),
        random=wording.level_phrase(solution, "random"),
        first=wording.first_sentence(solution),
        options=solution["first_decision"] and wording.options_table(solution),
        overview=data_url(trace.overview),
        states_left_out=max(0, trace.states_seen - MAX_STATES),
        by_return=by_return and data_url(by_return),
        axes=checked.policy.axes,
        distributions=data_url(_side_by_side(listed, solution["threshold"])),
        is_binned=not all(each.is_exact for each in outcomes.values()),
        exact_means=_exact_means(model, dict(zip(outcomes, policies)), outcomes, solution),
        neutral_aim=aim,
        summary=_summary(outcomes, task, criterion, solution),
        risks=_risks(outcomes),
        rules=Table(rules.columns, [list(map(str, row)) for row in rules.rows[:MAX_RULES_SHOWN]]),
        rules_left_out=max(0, len(rules.rows) - MAX_RULES_SHOWN),
    )
    output.write(
        {
            "solution.json": json.dumps(solution, indent=2, ensure_ascii=False) + "\n",
            "policy.csv": rules.csv(),
            "distribution.csv": _distribution_table(listed[SOLVED], task).csv(),
            "report.html": page,
        }
    )


def _distribution_table(outcomes: Distribution, task: Task) -> Table:
    rows = np.c_[outcomes.probabilities, outcomes.utilities, outcomes.returns].tolist()
    return Table(["probability", "utility", *(f"return_{name}" for name in task.objectives)], rows)


def _risk_neutral(model: Model, solved: Distribution) -> tuple[Policy | None, str]:
    """The policy, unless it is the solved one, and what it maximises the mean of."""
    is_linear = model.task.utility.is_linear
    if not model.criterion.is_risk and is_linear:
        return None, ""
    if model.criterion.is_risk and (len(model.axes.names) > 1 or is_linear):
        for_mean = Model(model.given, model.task, MEAN)
        return policy_of(for_mean, answer_of(for_mean, tolerance=0.01, quick=True).decisions()), "utility"
    weights = _linear_weights(model, solved)
    policy = policy_of(model, model.linear_plan(weights).decisions(model.horizon))
    return policy, weighted_sum(weights, model.task.objectives)


def _linear_weights(model: Model, solved: Distribution) -> np.ndarray:
    """The utility's linear fit where the solved policy's returns lie, scaled to a largest of 1, and to two digits."""
    points = model.axes.of(solved.returns)
    likely = np.quantile(points, [0.02, 0.98], axis=0, weights=solved.probabilities, method="inverted_cdf")
    local, overall = model.linear_fit(likely), model.linear_fit()
    weights = local if np.abs(local).max() > 1e-9 * np.abs(overall).max() else overall  # it may be flat there
    scaled = weights / (np.abs(weights).max() or 1)
    return np.array([float(f"{weight:.2g}") for weight in scaled.round(9)])


def _exact_means(
    model: Model, policies: dict[str, Policy], outcomes: dict[str, Distribution], solution: dict[str, Any]
) -> str:
    """In words: those that binning has left exact."""
    means = ["this policy's utility"] if solution["status"]["mean"] == "exact" else []
    for label, policy in policies.items():
        if outcomes[label].is_value_exact or not (policy.axes or model.given.noise):
            means.append("this policy's returns" if label == SOLVED else "the risk-neutral policy's returns")
    return " and of ".join(means)


def _summary(outcomes: dict[str, Distribution], task: Task, criterion: Criterion, solution: dict[str, Any]) -> Table:
    measures = {str(criterion): criterion} if criterion.is_risk else {}
    if isinstance(criterion, MeanCvar):
        measures[f"Mean of the worst {criterion.percentage}"] = criterion.cvar
    measures |= {"Mean utility": MEAN, "Median utility": Quantile(0.5), "Mean of the worst 5%": Cvar(0.05)}
    policies = outcomes.values()
    rows: list[list[Any]] = []
    for name, measure in measures.items():
        rows.append([name, *(measure.of(each.utilities, each.probabilities) for each in policies)])
        # The page gives one figure for each thing, so the solution's own stand in for those of a binned distribution.
        if measure is MEAN:
            rows[-1][1] = solution["mean"]
        elif measure is criterion and solution["bounds"]:
            rows[-1][1] = float(np.clip(rows[-1][1], *solution["bounds"]))
    if all(each.is_exact for each in policies):
        rows.append(["Worst case", *(float(each.utilities[0]) for each in policies)])
    for i, name in enumerate(task.objectives):
        means = [float(each.probabilities @ each.returns[:, i]) for each in policies]
        rows.append([f"Mean return: {written(name)}", *means])
    return Table(["", *outcomes], rows)


def _risks(outcomes: dict[str, Distribution]) -> Table:
    """At levels that mark either policy's lower tail."""
    policies, quantiles = outcomes.values(), [Quantile(alpha) for alpha in (0.01, 0.05, 0.25)]
    levels = {quantile.of(each.utilities, each.probabilities) for each in policies for quantile in quantiles}
    rows = []
    for level in sorted(levels):
        risks = [each.probabilities[each.utilities <= level].sum() for each in policies]
        rows.append([f"{figure(level)} or worse", *(f"{100 * risk:.3g}%" for risk in risks)])
    return Table(["Utility", *outcomes], rows)


class _Bins(NamedTuple):
    low: float  # utilities beyond these two are counted in the end bins
    high: float
    width: float
    edges: np.ndarray


def _bins(distributions: list[Distribution]) -> _Bins:
    """About 30. Where utilities are evenly spaced, each bin holds equally many, and none lies on an edge."""
    ends = [each.utilities[np.searchsorted(each.probabilities.cumsum(), [1e-4, 1 - 1e-4])] for each in distributions]
    low, high = np.min(ends), np.max(ends)
    values = np.unique(np.concatenate([each.utilities for each in distributions]).clip(low, high))
    least_step = np.diff(values).min(initial=np.ptp(values) or max(1, 1e-6 * abs(high)))
    spacing = max(least_step, (high - low) / 300)
    width = spacing * max(1, np.ceil((high - low) / spacing / 30))
    n_edges = (high - low + spacing / 2) // width + 2
    return _Bins(low, high, width, edges=low - spacing / 2 + width * np.arange(n_edges))


def _side_by_side(outcomes: dict[str, Distribution], threshold: float | None) -> Drawing:
    """Histograms of the utility, and its cumulative distribution functions."""

    def draw(figure: Figure) -> None:
        figure.set_size_inches(8, 3.6)
        bars, steps = figure.subplots(1, 2)
        low, high, width, edges = _bins(list(outcomes.values()))
        bar_share = 0.9 / len(outcomes)  # of a bin
        handles: dict[str, Any] = {}
        for i, (label, each) in enumerate(outcomes.items()):
            heights, _ = np.histogram(each.utilities.clip(low, high), edges, weights=each.probabilities)
            lefts = edges[:-1] + width * (0.05 + i * bar_share)
            bars.bar(lefts, heights, width * bar_share, align="edge", color=COLOURS[i])
            utilities = np.r_[edges[0], each.utilities, edges[-1]].clip(edges[0], edges[-1])
            cumulative = np.r_[0, each.probabilities.cumsum(), 1]
            (handles[label],) = steps.step(utilities, cumulative, where="post", color=COLOURS[i])
        if threshold is not None:
            handles["Threshold"] = steps.axvline(threshold, color="black", linestyle=":", linewidth=1)
        for axes, name in ((bars, "Chance"), (steps, "Chance of this or worse")):
            axes.set(xlabel="Utility of an episode", ylabel=name)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=3, fontsize=9)

    return draw
