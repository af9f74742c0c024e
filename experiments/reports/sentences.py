"""What is said of a study's summary, on the page and in the terminal."""

from typing import Any

from ...core.output.tables import counted, figure
from ..decisions.wording import optimum_phrase
from . import inference
from .protocol import budget_phrase, is_evaluated
from .summary import Summary, ranked


def size_phrase(summary: Summary) -> str:
    return f"{budget_phrase(summary)}, {counted(summary['seeds'], 'seed')}"


def levels_sentence(summary: Summary) -> str:
    optimum = "The optimum is not known."
    if summary["optimum_is_given"]:
        optimum = f"Optimum {figure(float(summary['optimum']))} (given, not solved)."
    elif summary["optimum"] is not None and (accuracy := summary["optimum_accuracy"]):
        optimum = f"Optimum {figure(summary['optimum'])} (to within about {accuracy:.1g})."
    elif summary["optimum"] is not None:
        optimum = f"Optimum {optimum_phrase(summary['optimum'], summary['bounds'])}"
        optimum += "; scores use the middle." if summary["bounds"] and not summary["exact"] else "."
    elif summary["bounds"]:
        optimum = f"The optimum lies {optimum_phrase(0, summary['bounds'])}, too wide a range for scores."
    how = " (an estimate)" if summary["random_is_estimate"] else ""
    if summary["random_episodes"]:
        how = f" (estimated from {counted(summary['random_episodes'], 'episode')})"
    return optimum if summary["random"] is None else f"{optimum} Random {figure(summary['random'])}{how}."


def conclusion(summary: Summary) -> str:
    if summary["winner"]:
        return f"{summary['winner']} beats every other agent (paired t-tests, Holm-corrected, 5% level)."
    if summary["reveals_hidden_state"]:
        return "No winner is named, as simulation reveals hidden state."
    if len(summary["agents"]) < 2:
        return "There is only one agent, so nothing is compared."
    if min(len(agent["seeds"]) for agent in summary["agents"]) < inference.MIN_SEEDS:
        return f"Too few seeds to name a winner: every agent needs {inference.MIN_SEEDS} or more finished seeds."
    verdict = "No winner: no agent is separated from all the others (paired t-tests, Holm-corrected, 5% level)."
    if not (pair := _leading_pair(summary)) or pair["better"] or not pair["difference"]:
        return verdict
    seeds = pair["seeds_to_settle"]
    needed = f"About {seeds:,}" if seeds else f"More than {inference.MOST_SEEDS:,}"
    gap = f"the gap of {figure(abs(pair['difference']))} between {' and '.join(pair['agents'])}"
    return f"{verdict} {needed} seeds would settle {gap}, if it is real."


def _leading_pair(summary: Summary) -> dict[str, Any] | None:
    leaders = {agent["label"] for agent in ranked(summary)[:2]}
    return next((pair for pair in summary["pairs"] if set(pair["agents"]) == leaders), None)


def adjustment_sentence(summary: Summary) -> str:
    if summary["ranked_by"] == "raw" or (is_evaluated(summary) and not summary["evaluation_is_adjusted"]):
        return ""
    how = (
        "all of their luck, by exact values" if summary["values"] == "exact" else "some of their luck, by rough values"
    )
    return f"Agents are compared by adjusted utility: that of their episodes less {how}. That adds no bias."
