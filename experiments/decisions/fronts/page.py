"""Writes a front's folder: each policy's file, `front.json`, and the page to choose on."""

import itertools
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ....core.output.ownership import Files, Output, json_with_keys
from ....core.output.tables import Table, figure
from ....envs.dynamics.task import Task
from ....envs.solver.policy.file import rules_table
from ....envs.solver.policy.rules import action_name
from ....envs.utility.expression import written
from ...output.pages import render_page
from .front import Choice, Front

RECORD, PAGE = "front.json", "report.html"
BARS, MAX_DRAWN = 24, 4  # in a histogram; objectives that get one


def front_output(folder: Path) -> Output:
    def unrecorded() -> list[str]:
        stored = json_with_keys(folder / RECORD, "policies", "vary", "max_regret", "switches")
        if stored is None or not isinstance(stored["policies"], list):
            return []
        names = [str(policy.get("name")) for policy in stored["policies"] if isinstance(policy, dict)]
        return [RECORD, PAGE, *(f"{name}.csv" for name in names if re.fullmatch(r"policy-\d+", name))]

    return Output(folder, "front", (RECORD, PAGE, "policy-1.csv"), unrecorded)


def write_front(name: str, utility: str | None, task: Task, front: Front, out: Path) -> dict[str, Any]:
    """Gives what `front.json` holds."""
    output = front_output(out)
    names, passed_over = _policy_names(output, len(front.choices))
    binned = [name for name, choice in zip(names, front.choices) if not choice.is_exact]
    notes = [f"The distributions of {', '.join(binned)} are binned, so their figures are estimates."] * bool(binned)
    notes += [f"{out / name}.csv is not part of this front, and was left as it is." for name in passed_over]
    result = {
        "environment": name,
        "utility": utility,
        "vary": {parameter: [ticks[0], ticks[-1]] for parameter, ticks in front.ticks.items()},
        "objectives": list(task.objectives),
        "horizon": task.horizon,
        "discount": task.discount,
        "complete": front.complete,
        "max_regret": front.max_regret,
        "points_checked": front.checked,
        "switches": [{"value": value, "from": names[one], "to": names[other]} for value, one, other in front.switches],
        "policies": [
            {"name": name, "file": str(out / f"{name}.csv"), "best": _where_best(front, at)} | _figures(choice, task)
            for at, (name, choice) in enumerate(zip(names, front.choices))
        ],
        "notes": front.notes + notes,
        "cautions": front.cautions,
        "out": str(out),
    }
    text = json.dumps(result, ensure_ascii=False) + "\n"
    files: Files = {f"{name}.csv": rules_table(choice.policy).csv() for name, choice in zip(names, front.choices)}
    files[PAGE] = render_page(
        Path(__file__).parent / "templates" / "front.html",
        front=result,
        sentence=coverage_sentence(result),
        objectives=list(map(written, task.objectives)),
        histograms=_histograms(front.choices),
        figure=figure,
        sliders={parameter: ticks.tolist() for parameter, ticks in front.ticks.items()},
        values=None if front.values is None else front.values.reshape(-1, len(names)).tolist(),
        best=None if front.best is None else front.best.ravel().tolist(),
    )
    output.write(files | {RECORD: text})
    return json.loads(text)


def _policy_names(output: Output, count: int) -> tuple[list[str], list[str]]:
    """That many free names, and those passed over as the user's. The count is not known in time to refuse."""
    ours, numbers = output.written(), itertools.count(1)
    names: list[str] = []
    passed_over: list[str] = []
    while len(names) < count:
        name = f"policy-{next(numbers)}"
        is_free = f"{name}.csv" in ours or not os.path.lexists(output.folder / f"{name}.csv")
        (names if is_free else passed_over).append(name)
    return names, passed_over


def _figures(choice: Choice, task: Task) -> dict[str, Any]:
    order = np.lexsort(choice.returns.T[::-1])
    outcomes = zip(choice.returns[order].tolist(), choice.probabilities[order].tolist())
    return {
        "actions": _habits(choice.actions[choice.actions.any(axis=1)], task),
        "mean": choice.mean.tolist(),
        "lowest": choice.returns.min(axis=0).tolist(),
        "highest": choice.returns.max(axis=0).tolist(),
        "binned": not choice.is_exact,
        "distribution": [{"return": returns, "probability": p} for returns, p in outcomes],
    }


def _habits(probabilities: np.ndarray, task: Task) -> str:
    """The sequence of actions, if it is nearly always the same; or else each action's share of the steps."""
    if (probabilities.max(axis=1) >= 0.95 * probabilities.sum(axis=1)).all():
        runs = [(action_name(task, a), len(list(same))) for a, same in itertools.groupby(probabilities.argmax(axis=1))]
        parts = [name + f" ×{count}" * (count > 1) for name, count in runs]
    else:
        shares = probabilities.sum(axis=0) / probabilities.sum()
        parts = [f"{action_name(task, a)} ({shares[a]:.0%})" for a in np.argsort(-shares) if shares[a] >= 0.005]
    return ", ".join(parts[:5]) + ", ..." * (len(parts) > 5)


def _where_best(front: Front, at: int) -> str | None:
    if front.best is None:
        return None
    if not (front.best == at).any():
        return "between the points compared"
    if len(front.ticks) > 1:
        ends = [own[cells] for own, cells in zip(front.ticks.values(), np.nonzero(front.best == at))]
        ranges = ", ".join(f"{name} {own.min():.3g} to {own.max():.3g}" for name, own in zip(front.ticks, ends))
        return f"{max(np.mean(front.best == at), 0.01):.0%} of the box: {ranges}"
    ((name, ticks),) = front.ticks.items()
    edges = [ticks[0], *(value for value, *_ in front.switches), ticks[-1]]
    owners = [front.best[0], *(other for *_, other in front.switches)]
    return f"{name} " + ", ".join(f"{a:.6g} to {b:.6g}" for a, b, owner in zip(edges, edges[1:], owners) if owner == at)


def _histograms(choices: list[Choice]) -> list[dict[str, Any]]:
    """For each objective: its range, and each policy's bars on that one scale. The end bars hold what lies beyond."""
    found = []
    for i in range(min(choices[0].returns.shape[1], MAX_DRAWN)):
        ends = [
            np.quantile(c.returns[:, i], [1e-3, 1 - 1e-3], weights=c.probabilities, method="inverted_cdf")
            for c in choices
        ]
        low, high = float(np.min(ends)), float(np.max(ends))
        is_whole = high - low < BARS and all((c.returns[:, i] % 1 == 0).all() for c in choices)
        count = int(high - low) + 1 if is_whole else BARS
        slots = [np.rint((c.returns[:, i].clip(low, high) - low) / (high - low or 1) * (count - 1)) for c in choices]
        bars = np.array([np.bincount(own.astype(int), c.probabilities, count) for own, c in zip(slots, choices)])
        found.append({"low": low, "high": high, "bars": (bars / bars.max()).round(3).tolist()})
    return found


def coverage_sentence(front: dict[str, Any]) -> str:
    count = f"{len(front['policies'])} {'policy' if len(front['policies']) == 1 else 'policies'}"
    if not front["vary"]:
        return f"The ESR set has {count}. It holds an optimum for every utility that rises with each objective."
    return (
        f"{count} for the family. At the {front['points_checked']:,} points checked, the best of them falls short of "
        f"the optimum by at most {front['max_regret']:.2g} of (optimum - random)."
    )


def policies_table(front: dict[str, Any]) -> Table:
    columns = [f"Mean {written(name)}" for name in front["objectives"]]
    rows = [
        [each["name"], *[each["best"]] * bool(front["vary"]), *each["mean"], each["actions"]]
        for each in front["policies"]
    ]
    return Table(["Policy", *["Best for"] * bool(front["vary"]), *columns, "Actions"], rows)
