"""From a study's episodes to `summary.json`, and from that to its tables."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.output.tables import Interval, Table, counted, figure
from ...envs.dynamics.world import HIDDEN_STATE
from ...envs.policies.wording import optimum_phrase
from ...envs.utility.criterion import Criterion
from ...trainers.records import EXECUTIONS, SIMULATED_STEPS, final_count
from ...trainers.storage import FORMAT
from ..studies.results import AgentResults, Results, last_fifth
from . import inference, mistakes, risk

Summary = dict[str, Any]
ADJUSTED = {"Agent": "label", "Adjusted utility": "adjusted_utility", "95% interval": "adjusted_interval"}
ADJUSTED |= {"Score": "adjusted_score"}


class Headline(NamedTuple):
    value: float | None
    interval: list[float] | None
    per_seed: list[float]
    score: float | None


def summarise(results: Results) -> Summary:
    record, levels = results.record, results.levels
    actions = {entry["label"]: entry.get("actions") for entry in record["agents"]}
    criterion, counted = results.criterion, final_count(record["episodes"])
    agents = [
        _agent(agent, levels, criterion, counted)
        | adjusted_keys(results.judged(agent) if results.is_adjusted else None, counted, levels)
        | {"actions": actions[agent.label]}
        for agent in results.agents
    ]

    def paired(key: str, series: Callable[[AgentResults], np.ndarray]) -> list[dict[str, Any]]:
        finals = {each["label"]: dict(zip(each["seeds"], each[key])) for each in agents if each["seeds"]}
        return inference.pairwise(finals, {a.label: dict(zip(a.runs, series(a))) for a in results.agents if a.runs})

    raw_pairs = paired("criterion_per_seed", lambda agent: risk.shares(criterion, agent.utilities, counted))
    pairs = paired("adjusted_per_seed", results.judged) if results.is_adjusted else raw_pairs
    winner = None if HIDDEN_STATE in results.cautions else inference.winner(list(actions), pairs)
    utilities = {agent.label: agent.utilities for agent in results.agents if agent.runs}
    return {
        "format": FORMAT,
        **{
            name: record[name]
            for name in ("environment", "utility", "episodes", "n_exec", "horizon", "discount", "seeds")
        },
        "bins": record.get("bins"),
        "criterion": str(criterion),
        "threshold": record.get("threshold"),
        **level_keys(levels),
        "ranked_by": "adjusted" if results.is_adjusted else "raw",
        "values": record.get("values") if results.is_adjusted else None,
        "agents": [
            keys | mistakes.keys_of(agent, counted, results.is_adjusted) for keys, agent in zip(agents, results.agents)
        ],
        "pairs": pairs,
        "raw_pairs": raw_pairs,
        "winner": winner,
        "reveals_hidden_state": HIDDEN_STATE in results.cautions,
        "cautions": [
            *results.cautions.values(),
            *risk.thin_tail(criterion, counted),
            *above_the_optimum(utilities, levels, criterion),
        ],
        "notes": record.get("notes", []),
        "failures": results.failures,
        "missing": results.missing,
        "out": str(results.out),
    }


def level_keys(levels: dict[str, Any]) -> dict[str, Any]:
    optimum = levels.get("optimum")
    return {
        "optimum": optimum,
        "exact": levels.get("exact", optimum is not None),
        "bounds": levels.get("bounds", None if optimum is None else [optimum, optimum]),
        "random": levels.get("random"),
        "random_is_estimate": levels.get("random_episodes") is not None,
        "random_episodes": levels.get("random_episodes"),
    }


def above_the_optimum(utilities: Mapping[str, np.ndarray], levels: dict[str, Any], criterion: Criterion) -> list[str]:
    """The last net: whatever the cause, this cannot be. `utilities` are [seeds, episodes], by label."""
    if levels.get("optimum") is None or not utilities or criterion.is_risk:
        return []
    lowest, limit = levels.get("lowest"), levels["optimum"]
    if not levels.get("exact", True) and levels["bounds"]:
        limit = levels["bounds"][1]
    if lowest is None:
        lowest = min(2 * levels["random"] - levels["optimum"], *(float(own.min()) for own in utilities.values()))
    return [
        f"{label} does better than the optimum, {figure(levels['optimum'])}, by more than luck explains. Either it "
        "uses what an agent should not know, or the environment does not follow the table that was solved."
        for label, own in utilities.items()
        if any(inference.beats_optimum(part, limit, lowest, levels.get("highest")) for part in (own, last_fifth(own)))
    ]


def score(utility: float | None, optimum: float | None, random: float | None) -> float | None:
    if utility is None or optimum is None or random is None or optimum - random <= 1e-12 * abs(optimum):
        return None
    return (utility - random) / (optimum - random)


def criterion_keys(criterion: Criterion, utilities: np.ndarray, counted: int) -> dict[str, Any]:
    """Of the last `counted` of [seeds, episodes]."""
    shares = risk.shares(criterion, utilities, counted) if len(utilities) else np.zeros((0, counted))
    finals = shares[:, -counted:]
    per_seed = (
        [criterion.of(own[-counted:]) for own in utilities] if criterion.is_risk else finals.mean(axis=1).tolist()
    )
    return {
        "criterion_value": float(np.mean(per_seed)) if per_seed else None,
        "criterion_interval": inference.interval(per_seed, shares, counted),
        "criterion_per_seed": per_seed,
    }


def adjusted_keys(adjusted: np.ndarray | None, counted: int, levels: dict[str, Any]) -> dict[str, Any]:
    """Of the last `counted` of [seeds, episodes]."""
    names = ("adjusted_utility", "adjusted_interval", "adjusted_per_seed", "adjusted_score")
    if adjusted is None or not len(adjusted):
        return dict.fromkeys(names)
    per_seed = [_mean(own) for own in adjusted[:, -counted:]]
    mean, interval = _mean(np.array(per_seed)), inference.interval(per_seed, adjusted, counted)
    return dict(zip(names, (mean, interval, per_seed, score(mean, levels.get("optimum"), levels.get("random")))))


def _mean(values: np.ndarray) -> float:
    return float(min(values.mean(), values.max()))  # rounding must not carry it past the optimum


def headline(summary: Summary, agent: dict[str, Any]) -> Headline:
    """What the agent is ranked by."""
    if summary["ranked_by"] == "adjusted":
        return Headline(*(agent[f"adjusted_{key}"] for key in ("utility", "interval", "per_seed", "score")))
    return Headline(agent["criterion_value"], agent["criterion_interval"], agent["criterion_per_seed"], agent["score"])


def _agent(agent: AgentResults, levels: dict[str, Any], criterion: Criterion, counted: int) -> dict[str, Any]:
    per_seed = last_fifth(agent.utilities).mean(axis=1).tolist() if agent.runs else []
    final = float(np.mean(per_seed)) if agent.runs else None
    mean, optimum = float(agent.utilities.mean()) if agent.runs else None, levels["optimum"]
    judged = criterion_keys(criterion, agent.utilities, counted)
    value = judged["criterion_value"]
    return {
        "label": agent.label,
        "final_utility": final,
        "interval": inference.interval(per_seed, agent.utilities),
        "per_seed": per_seed,
        "seeds": list(agent.runs),
        "mean_utility": mean,
        **judged,
        "score": score(value, optimum, levels["random"]),
        "regret": None if optimum is None or value is None else optimum - value,
        "mean_regret": None if optimum is None or mean is None or criterion.is_risk else optimum - mean,
        "executions": int(agent.column(EXECUTIONS).sum()),
        "simulated_steps": int(agent.column(SIMULATED_STEPS).sum()),
        "seconds": agent.seconds if agent.runs else None,
    }


def ranked(summary: Summary) -> list[dict[str, Any]]:
    return sorted(
        summary["agents"], key=lambda agent: np.inf if (value := headline(summary, agent).value) is None else -value
    )


def ranking_table(summary: Summary, view: Literal["file", "page", "terminal"] = "file") -> Table:
    """The file has every column. The other views lead with what the agents are ranked by."""
    raw = {"Agent": "label", "Final utility": "final_utility", "95% interval": "interval", "Score": "score"}
    more = {"Final regret": "regret", "Mean utility": "mean_utility", "Mean regret": "mean_regret"}
    if view == "file":
        columns = raw | more | further_columns([summary])
    elif summary["criterion"] != "mean":
        columns = risk_columns(summary) | {"Final utility": "final_utility"}
    elif summary["ranked_by"] == "adjusted":
        columns = ADJUSTED | {"Raw utility": "final_utility"}
        columns |= {"Raw interval": "interval", "Raw score": "score"} if view == "page" else {}
    else:
        columns = raw | (more if view == "page" else {"Simulated steps": "simulated_steps"})
    return agents_table(ranked(summary), columns | ({"Seconds": "seconds"} if view == "terminal" else {}))


def further_columns(summaries: list[Summary]) -> dict[str, str]:
    """Of what some of the studies are ranked by, if that is not the raw mean."""
    keys = ["criterion_value", "criterion_interval"] * any(each["criterion"] != "mean" for each in summaries)
    if any(each["ranked_by"] == "adjusted" for each in summaries):
        keys += ["adjusted_utility", "adjusted_interval", "adjusted_score"]
    return {key.replace("_", " ").capitalize(): key for key in keys}


def risk_columns(summary: Summary) -> dict[str, str]:
    title = summary["criterion"].partition(",")[0].removesuffix(")") + ")"
    return {"Agent": "label", title: "criterion_value", "95% interval": "criterion_interval", "Score": "score"}


def cost_table(summary: Summary) -> Table:
    columns = {"Agent": "label", "Executions": "executions", "Simulated steps": "simulated_steps", "Seconds": "seconds"}
    return agents_table(summary["agents"], columns)


def agents_table(agents: list[dict[str, Any]], columns: dict[str, str]) -> Table:
    def cell(agent: dict[str, Any], key: str) -> Any:
        return Interval(*agent[key] or ()) if key.endswith("interval") else agent[key]

    return Table(list(columns), [[cell(agent, key) for key in columns.values()] for agent in agents])


def pairwise_table(summary: Summary) -> Table:
    rows = [
        [
            *pair["agents"],
            pair["difference"],
            Interval(*pair["holm_interval"] or ()),
            pair["p_holm"],
            pair["probability_better"],
            _better(pair),
        ]
        for pair in summary["pairs"]
    ]
    return Table(["A", "B", "A - B", "Holm interval", "Holm p", "P(A beats B)", "Better"], rows)


def _better(pair: dict[str, Any]) -> str:
    if pair["better"]:
        return "AB"[pair["agents"].index(pair["better"])]
    return "too few seeds" if pair["p_holm"] is None else "not separated"


def size_phrase(summary: Summary) -> str:
    return f"{counted(summary['episodes'], 'episode')}, {counted(summary['seeds'], 'seed')}"


def levels_sentence(summary: Summary) -> str:
    optimum = "The optimum is not known."
    if summary["optimum"] is not None:
        optimum = f"Optimum {optimum_phrase(summary['optimum'], summary['bounds'])}"
        optimum += "; scores use the middle." if summary["bounds"] and not summary["exact"] else "."
    elif summary["bounds"]:
        optimum = f"The optimum lies {optimum_phrase(0, summary['bounds'])}, too wide a range for scores."
    how = f" (estimated from {counted(summary['random_episodes'], 'episode')})" if summary["random_is_estimate"] else ""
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
    if summary["ranked_by"] == "raw":
        return ""
    how = (
        "all of their luck, by exact values" if summary["values"] == "exact" else "some of their luck, by rough values"
    )
    return f"Agents are compared by adjusted utility: that of their episodes less {how}. That adds no bias."
