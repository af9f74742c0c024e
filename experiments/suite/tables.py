"""A scorecard's tables."""

from ...core.output.tables import Interval, Table, counted
from .card import Card, scores_of
from .problems import PLANNERS_N_EXEC
from .schema import AgentScore, Overall

MEANING = (
    "A score is 0 at the problem's floor and 1 at its optimum. The overall figure is the mean of the scores, each "
    "limited to between 0 and 1; a problem that was not taken counts 0."
)


def protocol(card: Card) -> str:
    executions = f"--n-exec {card['n_exec']}"
    if card["n_exec"] is None:
        executions = f"no executions, or {PLANNERS_N_EXEC} for an agent that needs a simulator"
    return (
        f"{counted(card['seeds'], 'seed')}, with {executions}. Scores are of the frozen policy at the end of training, "
        "and no agent is given a threshold."
    )


def ranked(card: Card) -> list[Overall]:
    return sorted(card["overall"], key=lambda each: 1 if each["score"] is None else -each["score"])


def rounded(score: float | None) -> str:
    return "-" if score is None else f"{round(score, 2) + 0.0:.2f}"  # adding 0 turns -0.0 into 0.0


def rounded_interval(interval: list[float] | None) -> str:
    return f"[{', '.join(map(rounded, interval))}]" if interval else "-"


def cell(found: AgentScore | None) -> str:
    if found is None:
        return "-"
    return rounded(found["score"]) if found["status"] == "scored" else found["status"]


def overview(card: Card) -> Table:
    """A row for each agent, and a column for each problem."""
    rows = [
        [each["label"], rounded(each["score"]), *map(cell, scores_of(card, each["label"]))] for each in ranked(card)
    ]
    return Table(["Agent", "Overall", *(problem["name"] for problem in card["problems"])], rows)


def of_agent(card: Card, overall: Overall) -> Table:
    rows = [
        [problem["name"], cell(found), rounded_interval(found["interval"]), found["finding"]]
        for problem, found in zip(card["problems"], scores_of(card, overall["label"]))
        if found
    ]
    taken = f"It took {overall['taken']} of {len(card['problems'])}."
    rows.append(["Overall", rounded(overall["score"]), rounded_interval(overall["interval"]), taken])
    return Table(["Problem", "Score", "95% interval", "What it shows"], rows)


def settings(card: Card) -> Table:
    columns = {
        "Problem": "name",
        "Probes": "probes",
        "Criterion": "criterion",
        "Optimum": "optimum",
        "Floor": "floor",
        "The floor is": "floor_policy",
        "Steps": "steps",
        "Episodes evaluated": "eval_episodes",
    }
    return Table(list(columns), [[problem[key] for key in columns.values()] for problem in card["problems"]])


def in_full(card: Card) -> Table:
    """A row for each problem and agent, and one for each agent's overall figure."""
    columns = ["Problem", "Agent", "Score", "95% interval", "Status", "Value", "Optimum", "Floor", "Criterion", "Steps"]
    rows = [
        [
            *(problem["name"], found["label"], found["score"], Interval(*found["interval"] or ())),
            *(found["status"], found["value"], problem["optimum"], problem["floor"], problem["criterion"]),
            *(problem["steps"], found["n_exec"], card["seeds"], card["quick"], found["shipped"], found["finding"]),
        ]
        for problem in card["problems"]
        for found in problem["agents"]
    ]
    for each in card["overall"]:
        figures = ["overall", each["label"], each["score"], Interval(*each["interval"] or ())]
        rows.append([*figures, *[None] * 7, card["seeds"], card["quick"], each["shipped"], None])
    return Table([*columns, "n_exec", "Seeds", "Quick", "Shipped", "Finding"], rows)
