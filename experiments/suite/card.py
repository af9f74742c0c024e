"""Reads a scorecard's studies, and puts together what `scorecard.json` holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...core.output.tables import counted
from ..reports import cautions
from ..studies.folder import RECORD
from ..studies.loading import read_record
from ..studies.results import Results, read_results
from . import scores, shipped
from .entries import Entry, Section
from .findings import finding
from .problems import PROBES
from .schema import AgentScore, ProblemScores

Card = dict[str, Any]


def filled_in(empty: Card, sections: Sequence[Section], out: Path) -> Card:
    """`empty` has the scorecard's settings."""
    card: Card = empty | {"problems": [], "shipped": [], "cautions": [], "failures": []}
    for section in sections:
        agents = [_score(card, section, entry, out) for entry in section.entries]
        card["problems"].append(_problem_scores(section, agents))
    labels = [entry.agent.label for entry in sections[0].entries]
    labels += _add_shipped(card, labels)
    for section, problem in zip(sections, card["problems"]):
        for found in problem["agents"]:
            found["finding"] = finding(section.problem, found)
    problems = [section.problem for section in sections]
    card["overall"] = [scores.overall(label, problems, scores_of(card, label)) for label in labels]
    card["notes"] = [*_notes(card), *_note_on_other_studies(sections, out)]
    return card


def scores_of(card: Card, label: str) -> list[AgentScore | None]:
    """For each problem. A shipped agent may lack some."""
    return [next((each for each in problem["agents"] if each["label"] == label), None) for problem in card["problems"]]


def _problem_scores(section: Section, agents: list[AgentScore]) -> ProblemScores:
    problem, budget = section.problem, section.budget
    assert budget.eval_episodes is not None
    return ProblemScores(
        name=problem.name,
        probes=problem.probe.ability,
        criterion=str(problem.criterion),
        optimum=problem.optimum,
        floor=problem.floor,
        floor_policy=problem.probe.floor,
        constants=problem.constants,
        steps=problem.steps,
        evaluations=budget.evaluations,
        eval_episodes=budget.eval_episodes,
        agents=agents,
    )


def _score(card: Card, section: Section, entry: Entry, out: Path) -> AgentScore:
    """It adds the study's cautions and failures to the card."""
    problem, label, folder = section.problem, entry.agent.label, section.folder_of(entry)
    if entry.study is None:
        return scores.unscored(label, entry.reason)
    results = read_results(out / folder)
    found = scores.scored(problem, results, folder.as_posix())
    doubts = [*results.cautions.values(), *cautions.of_study(results), *scores.cautions_of(problem, found)]
    card["cautions"] += [f"{label} on {problem.name}: {doubt}" for doubt in doubts]
    card["failures"] += [
        {"label": label, "problem": problem.name, "seed": seed, "cause": f"On {problem.name}: {cause}"}
        for seed, cause in _causes(results).items()
    ]
    return found


def _causes(results: Results) -> dict[int, str]:
    """For each seed that has no result, even if it left no cause."""
    causes = {failure["seed"]: failure["cause"] for failure in results.failures}
    lacking = [seed for seed in range(results.record.seeds) if seed not in results.agents[0].runs]
    return {seed: causes.get(seed, line) for seed, line in zip(lacking, results.missing)}


def _add_shipped(card: Card, taken: list[str]) -> list[str]:
    """Gives their labels."""
    for entry in shipped.read():
        label = entry["label"] + shipped.SUFFIX
        beside = [shipped.score_beside(card, problem, entry) for problem in card["problems"]]
        if any(beside) and label not in taken:
            card["shipped"].append({"label": label, "commit": entry["commit"], "command": entry["command"]})
            for problem, found in zip(card["problems"], beside):
                problem["agents"] += [found] if found else []
    return [each["label"] for each in card["shipped"]]


def _notes(card: Card) -> list[str]:
    notes, names = [], [problem["name"] for problem in card["problems"]]
    if card["quick"]:
        notes.append(
            "These are quick results, from a fifth of the steps and short evaluations. They cannot be compared with "
            "those of a full scorecard."
        )
    if set(names) != set(PROBES):
        notes.append(f"The overall figure is not the whole suite's. It covers only {', '.join(names)}.")
    neutral = dict.fromkeys(
        found["label"]
        for problem in card["problems"]
        for found in problem["agents"]
        if problem["criterion"] != "mean" and found["aim"] == "mean" and not found["shipped"]
    )
    if neutral:
        notes.append(
            f"Under a CVaR, an agent that is not risk-aware is set to maximise the mean: {', '.join(neutral)}."
        )
    if card["seeds"] == 1:
        notes.append("With one seed, an interval is that of one trained policy, and says nothing of training's luck.")
    if shipped.read() and not card["shipped"]:
        notes.append("The built-in agents' shipped results are left out, as they were measured with other settings.")
    return notes


def _note_on_other_studies(sections: Sequence[Section], out: Path) -> list[str]:
    shown = {out / section.folder_of(entry) for section in sections for entry in section.entries}
    others = [read_record(path.parent) for path in sorted(out.glob(f"*/*/{RECORD}")) if path.parent not in shown]
    labels = dict.fromkeys(agent.label for record in others if record for agent in record.agents)
    if not labels:
        return []
    return [
        f"The folder holds {counted(len(others), 'more result')}, of {', '.join(labels)}. Name their agents and "
        "problems as well to see them here; they will not be run again."
    ]
