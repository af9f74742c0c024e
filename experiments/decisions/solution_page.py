"""Writes a solution's folder: the policy, the distribution of its outcomes, and the page."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...core.output.files import write_text
from ...core.output.tables import Table, figure
from ...envs.dynamics.task import Task
from ...envs.solver.methods import answer_of
from ...envs.solver.policy.file import rules_table
from ...envs.solver.policy.merging import policy_of
from ...envs.solver.policy.outcomes import Distribution, distribution
from ...envs.solver.policy.rules import Policy
from ...envs.solver.stage import Stage
from ...envs.utility.axes import weighted_sum
from ...envs.utility.criterion import MEAN, Criterion, Cvar, Quantile
from ...envs.utility.expression import written
from ..output.figures import COLOURS, Drawing, data_url
from ..output.pages import write_page
from . import wording
from .policy_plots import MAX_STATES, Trace

TEMPLATES = Path(__file__).parent / "templates"
MAX_RULES_SHOWN = 150


def write_solution(name: str, stage: Stage, policy: Policy, solution: dict[str, Any], out: Path, record: str) -> None:
    task, trace, rules = stage.task, Trace(policy, stage.given, stage.horizon), rules_table(policy)
    criterion = stage.criterion
    outcomes = {"This policy": distribution(policy, stage.given, stage.horizon, watch=trace)}
    neutral, aim = _risk_neutral(stage, outcomes["This policy"])
    if neutral:
        outcomes["Risk-neutral policy"] = distribution(neutral, stage.given, stage.horizon)
    out.mkdir(parents=True, exist_ok=True)
    write_text(out / record, json.dumps(solution, indent=2, ensure_ascii=False) + "\n")
    write_text(out / "policy.csv", rules.csv())
    write_text(out / "distribution.csv", _distribution_table(outcomes["This policy"], task).csv())
    by_return = trace.by_return()
    write_page(
        out / "report.html",
        TEMPLATES / "solution.html",
        name=name,
        task=task,
        criterion=criterion,
        solution=solution,
        figure=figure,
        optimum=wording.optimum_phrase(solution["optimum"], solution["bounds"]),
        first=wording.first_sentence(solution),
        options=wording.options_table(solution),
        overview=data_url(trace.overview),
        states_left_out=max(0, trace.states_seen - MAX_STATES),
        by_return=by_return and data_url(by_return),
        axes=policy.axes,
        distributions=data_url(_side_by_side(outcomes, solution["threshold"])),
        is_binned=not all(each.is_exact for each in outcomes.values()),
        neutral_aim=aim,
        summary=_summary(outcomes, task, criterion),
        risks=_risks(outcomes),
        rules=Table(rules.columns, [list(map(str, row)) for row in rules.rows[:MAX_RULES_SHOWN]]),
        rules_left_out=max(0, len(rules.rows) - MAX_RULES_SHOWN),
    )


def _distribution_table(outcomes: Distribution, task: Task) -> Table:
    rows = np.c_[outcomes.chances, outcomes.utilities, outcomes.returns].tolist()
    return Table(["probability", "utility", *(f"return_{name}" for name in task.objectives)], rows)


def _risk_neutral(stage: Stage, solved: Distribution) -> tuple[Policy | None, str]:
    """The policy, unless it is the solved one, and what it maximises the mean of."""
    if not stage.criterion.is_risk and stage.task.utility.is_linear:
        return None, ""
    if stage.criterion.is_risk and (len(stage.axes.names) > 1 or stage.task.utility.is_linear):
        stage = Stage(stage.given, stage.task, MEAN)
        return policy_of(stage, answer_of(stage, 0.01, brief=True).visits()), "utility"
    points = stage.axes.of(solved.returns)
    weights = stage.plane(np.quantile(points, [0.02, 0.98], axis=0, weights=solved.chances, method="inverted_cdf"))
    weights = weights if np.abs(weights).max() > 1e-9 * np.abs(stage.plane()).max() else stage.plane()
    weights = np.array([float(f"{weight:.2g}") for weight in (weights / (np.abs(weights).max() or 1)).round(9)])
    return policy_of(stage, stage.plan_for(weights).visits(stage.horizon)), weighted_sum(weights, stage.task.objectives)


def _summary(outcomes: dict[str, Distribution], task: Task, criterion: Criterion) -> Table:
    measures = {str(criterion): criterion} if criterion.is_risk else {}
    measures |= {"Mean utility": MEAN, "Median utility": Quantile(0.5)}
    measures |= {"Mean of the worst 5%": Cvar(0.05)}
    each = outcomes.values()
    rows: list[list[Any]] = [[name, *(by.of(o.utilities, o.chances) for o in each)] for name, by in measures.items()]
    if all(own.is_exact for own in each):
        rows.append(["Worst case", *(float(own.utilities[0]) for own in each)])
    for i, name in enumerate(task.objectives):
        rows.append([f"Mean return: {written(name)}", *(float(own.chances @ own.returns[:, i]) for own in each)])
    return Table(["", *outcomes], rows)


def _risks(outcomes: dict[str, Distribution]) -> Table:
    """At levels that mark either policy's lower tail."""
    each = outcomes.values()
    levels = {Quantile(alpha).of(o.utilities, o.chances) for o in each for alpha in (0.01, 0.05, 0.25)}
    rows = [
        [f"{figure(level)} or worse", *(f"{100 * o.chances[o.utilities <= level].sum():.3g}%" for o in each)]
        for level in sorted(levels)
    ]
    return Table(["Utility", *outcomes], rows)


def _side_by_side(outcomes: dict[str, Distribution], threshold: float | None) -> Drawing:
    """Histograms of the utility, and the chance of doing no better than each value."""

    def draw(figure: Figure) -> None:
        figure.set_size_inches(8, 3.6)
        bars, steps = figure.subplots(1, 2)
        ends = [each.utilities[np.searchsorted(each.chances.cumsum(), [1e-4, 1 - 1e-4])] for each in outcomes.values()]
        low, high = np.min(ends), np.max(ends)
        values = np.unique(np.concatenate([each.utilities for each in outcomes.values()]).clip(low, high))
        spacing = max(np.diff(values).min(initial=np.ptp(values) or max(1, 1e-6 * abs(high))), (high - low) / 300)
        width, part = spacing * max(1, np.ceil((high - low) / spacing / 30)), 0.9 / len(outcomes)
        edges = low - spacing / 2 + width * np.arange((high - low + spacing / 2) // width + 2)
        handles: dict[str, Any] = {}
        for i, (label, each) in enumerate(outcomes.items()):
            heights = np.histogram(each.utilities.clip(low, high), edges, weights=each.chances)[0]
            bars.bar(edges[:-1] + width * (0.05 + i * part), heights, width * part, align="edge", color=COLOURS[i])
            x, y = np.r_[edges[0], each.utilities, edges[-1]].clip(*edges[[0, -1]]), np.r_[0, each.chances.cumsum(), 1]
            (handles[label],) = steps.step(x, y, where="post", color=COLOURS[i])
        if threshold is not None:
            handles["Threshold"] = steps.axvline(threshold, color="black", linestyle=":", linewidth=1)
        for axes, name in ((bars, "Chance"), (steps, "Chance of this or worse")):
            axes.set(xlabel="Utility of an episode", ylabel=name)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=3, fontsize=9)

    return draw
