"""From the studies' evaluations to scores, and from those to the overall figure."""

from collections.abc import Sequence

import numpy as np

from ...envs.utility.criterion import MEAN
from ...trainers.evaluations import CRITERION, STEPS
from ..reports.evaluated import evaluated
from ..reports.overall import mean_interval
from ..studies.results import AgentResults, Results
from .noise import standard_error
from .problems import SuiteProblem
from .schema import AgentScore, Curve, Overall

ROUNDED = 0.01  # of a score: the optimum's own error is below this


def unscored(label: str, reason: str | None = None) -> AgentScore:
    """With a reason the problem was not taken; without one, a run failed."""
    return AgentScore(
        label=label,
        status="failed" if reason is None else "not taken",
        value=None,
        score=None,
        interval=None,
        value_interval=None,
        per_seed=[],
        mean_per_seed=[],
        noise=None,
        curve=None,
        n_exec=None,
        aim=None,
        grid=None,
        reason=reason,
        finding="",
        folder=None,
        shipped=False,
    )


def scored(problem: SuiteProblem, results: Results, folder: str) -> AgentScore:
    """Of a study of one agent. The seeds that outlived a failure are no fair sample, so they get no score."""
    (agent,), (record,) = results.agents, results.record.agents
    found = unscored(agent.label)
    found["folder"], found["n_exec"], found["aim"] = folder, results.record.settings.n_exec, record.aim
    found["grid"] = record.actions if problem.env.task.box else None
    if results.missing:
        return found
    samples = list(results.judged_evaluations(agent).values())
    value, interval, per_seed = evaluated(results.criterion, samples)
    found["status"], found["value"], found["value_interval"] = "scored", value, interval
    found["score"], found["interval"] = problem.score(value), interval and list(map(problem.score, interval))
    found["per_seed"], found["mean_per_seed"] = per_seed, list(map(MEAN.of, samples))
    found["noise"] = standard_error(results.criterion, samples) / (problem.optimum - problem.floor)
    found["curve"] = _curve(problem, agent)
    return found


def _curve(problem: SuiteProblem, agent: AgentResults) -> Curve:
    """Evaluations take place between episodes, so a run of a few long ones may lack some. The last always counts."""
    shared = min(map(len, agent.curves.values()))
    rows = np.mean([curve[[*range(shared - 1), -1]] for curve in agent.curves.values()], axis=0)
    return Curve(steps=rows[:, STEPS].tolist(), scores=problem.score(rows[:, CRITERION]).tolist())


def cautions_of(problem: SuiteProblem, found: AgentScore) -> list[str]:
    cautions = []
    if found["noise"] is not None and found["noise"] > problem.size.noise:
        cautions.append(
            f"The evaluation's luck adds {found['noise']:.3f} to this score's standard error, where the aim is under "
            f"{problem.size.noise:g}. The interval allows for that, and more --seeds would lessen it."
        )
    if found["score"] is not None and found["score"] - 4 * (found["noise"] or 0) > 1 + ROUNDED:
        cautions.append(
            f"A score of {found['score']:.2f} passes the optimum by more than luck explains. Check that the agent "
            "uses nothing that it should not know."
        )
    return cautions


def overall(label: str, problems: Sequence[SuiteProblem], scores: Sequence[AgentScore | None]) -> Overall:
    """The mean of the scores, each limited to between 0 and 1. A problem that was not taken counts 0.

    The interval's width is that of the same mean of each seed's own limited scores.
    """
    present = [each for each in scores if each]
    taken = sum(each["status"] != "not taken" for each in present)
    found = Overall(label=label, score=None, interval=None, taken=taken, shipped=present[0]["shipped"])
    if len(present) < len(scores) or any(each["status"] == "failed" for each in present):
        return found
    found["score"] = score = float(np.mean([np.clip(each["score"] or 0, 0, 1) for each in present]))
    seeds = max(len(each["per_seed"]) for each in present)
    if seeds > 1:
        per_seed = [
            np.clip(problem.score(np.array(each["per_seed"] or [problem.floor] * seeds)), 0, 1).tolist()
            for problem, each in zip(problems, present)
        ]
        centre, interval = mean_interval(per_seed)
        found["interval"] = interval and [min(max(score + end - centre, 0.0), 1.0) for end in interval]
    return found
