"""What caution costs: the mean and the CVaR that an agent got at each alpha that it was aimed at."""

from typing import Any

import numpy as np

from ...core.output.tables import Interval, Table
from ...envs.utility.criterion import MEAN, Cvar
from ..studies.aims import AimedRun, Aims, aimable_runs, cvar_of
from ..studies.results import Results
from .evaluated import evaluated
from .risk import thin_tail
from .schema import MeanAndCvar, TradeOff, TradeOffPoint


def of_study(results: Results) -> TradeOff | None:
    """None unless the study is of a CVaR, and has a finished run of an agent that can be aimed."""
    cvar, finished = cvar_of(results.record), {agent.label: agent.runs for agent in results.agents}
    runs = [run for run in aimable_runs(results.out, results.record) if run.seed in finished[run.agent.label]]
    if cvar is None or not runs:
        return None
    aims = Aims.read(results.out)
    measured: dict[str, list[AimedRun]] = {}
    unmeasured: dict[str, list[str]] = {}
    for run in runs:
        if found := aims.of(run):
            measured.setdefault(run.agent.label, []).append(found)
        else:
            unmeasured.setdefault(run.agent.label, []).append(str(run.seed))
    points = [point for label, own in measured.items() for point in _points(label, own, cvar)]
    is_given = results.levels.is_given and results.criterion.simplest.without_threshold() == cvar
    return TradeOff(
        cvar=cvar.title,
        points=points,
        references=[
            _mean_and_cvar(agent.label, [last.utilities for last in agent.last.values()], cvar)
            for agent in results.agents
            if agent.last and agent.label not in measured
        ],
        optimal_mean=aims.optima.get("mean"),
        optimal_cvar=results.levels.optimum if is_given else aims.optima.get("cvar"),
        steps=sum(run.steps for own in measured.values() for run in own),
        notes=[_note_of_unmeasured(label, seeds) for label, seeds in unmeasured.items()] + _note_of_tail(points, cvar),
    )


def _points(label: str, runs: list[AimedRun], cvar: Cvar) -> list[TradeOffPoint]:
    points = []
    for number, alpha in enumerate(runs[0].alphas):
        samples = [np.array(run.utilities[number]) for run in runs]
        at_aim = evaluated(Cvar(alpha) if alpha < 1 else MEAN, samples)
        points.append(
            TradeOffPoint(
                **_mean_and_cvar(label, samples, cvar),
                alpha=alpha,
                aim_value=at_aim.value,
                aim_interval=at_aim.interval,
            )
        )
    return points


def _mean_and_cvar(label: str, samples: list[np.ndarray], cvar: Cvar) -> MeanAndCvar:
    of_mean, of_cvar = evaluated(MEAN, samples), evaluated(cvar, samples)
    return MeanAndCvar(
        label=label,
        mean=of_mean.value,
        mean_interval=of_mean.interval,
        cvar=of_cvar.value,
        cvar_interval=of_cvar.interval,
        episodes=list(map(len, samples)),
    )


def _note_of_unmeasured(label: str, seeds: list[str]) -> str:
    return (
        f"{label} (seed {', '.join(seeds)}) has not been played at other alphas. That takes a saved agent "
        "(--save always) whose aim_at accepts them. Repeat the study's command, or run `esrlab report`."
    )


def _note_of_tail(points: list[TradeOffPoint], cvar: Cvar) -> list[str]:
    return thin_tail(cvar, min(min(point["episodes"]) for point in points), "--eval-episodes") if points else []


def table(trade_off: dict[str, Any]) -> Table:
    cvar = trade_off["cvar"]
    rows = [
        [
            point["label"],
            Cvar(point["alpha"]).title if point["alpha"] < 1 else MEAN.title,
            *(point["mean"], Interval(*point["mean_interval"] or ())),
            *(point["cvar"], Interval(*point["cvar_interval"] or ())),
            point["aim_value"],
        ]
        for point in trade_off["points"]
    ]
    return Table(["Agent", "Aimed at", "Mean", "Mean interval", cvar, "CVaR interval", "Value of the aim"], rows)
