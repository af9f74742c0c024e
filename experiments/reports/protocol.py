"""How a study was conducted, in words: its budget, which episodes rank the agents, and what each was told."""

from ...core.output.tables import counted
from ...envs.utility.criterion import parse_criterion
from ...trainers.budget import Budget
from .summary import Summary


def is_evaluated(summary: Summary) -> bool:
    return summary["ranked_by"] == "evaluation"


def is_the_papers(summary: Summary) -> bool:
    """Equal numbers of episodes, and no evaluations."""
    return not (is_evaluated(summary) or summary["steps"] or summary["seconds"])


def protocol_name(summary: Summary) -> str:
    return "last frozen evaluation" if is_evaluated(summary) else "last fifth of training"


def budget_phrase(summary: Summary) -> str:
    """Of one run."""
    return str(Budget(summary["episodes"], summary["steps"], summary["seconds"]))


def protocol_sentence(summary: Summary) -> str:
    if not is_evaluated(summary):
        return "Ranked by the last fifth of each run's training episodes, exploration included."
    counts = [count for agent in summary["agents"] for count in agent["evaluation_episodes"]]
    if not counts:
        return "Ranked by frozen evaluation at the end of training, which no run has finished."
    size = f"{min(counts):,} to " * (min(counts) < max(counts)) + counted(max(counts), "fresh episode")
    steps = sum(agent["evaluation_steps"] for agent in summary["agents"])
    is_alone = any(len(agent["seeds"]) == 1 for agent in summary["agents"])
    alone = " With one seed, an interval is that of one trained agent, and says nothing of training it again."
    return (
        f"Ranked by frozen evaluation at the end of training, on {size} a seed. All the evaluations took "
        f"{counted(steps, 'step')}, outside the budget.{alone * is_alone}"
    )


def protocol_lines(studies: list[Summary]) -> list[str]:
    """Of a grid, whose studies usually agree."""
    lines = [f"Ranked by the {protocol_name(each)}, with a budget of {budget_phrase(each)} a run." for each in studies]
    return list(dict.fromkeys(lines))


def aim_phrase(summary: Summary, aim: str | None) -> str:
    """For a cell."""
    if aim is None:
        return "not known"
    criterion = parse_criterion(summary["criterion"])
    if aim == "threshold":
        whose = "solver's" if criterion.threshold is None else "given"
        return f"{whose} b={summary['threshold']:.6g}"
    return "the criterion" if aim == "criterion" else "risk-neutral" if criterion.is_risk else "the mean"
