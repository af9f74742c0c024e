"""The tables of a study's summary."""

from typing import Any, Literal

from ...core.output.tables import Interval, Table
from ...envs.utility.criterion import parse_criterion
from .summary import Summary, ranked

ADJUSTED = {"Agent": "label", "Adjusted utility": "adjusted_utility", "95% interval": "adjusted_interval"}
ADJUSTED |= {"Score": "adjusted_score"}


def is_ranked_by_risk(summary: Summary) -> bool:
    return parse_criterion(summary["criterion"]).is_risk


def ranking_table(summary: Summary, view: Literal["file", "page", "terminal"] = "file") -> Table:
    """The file has every column. The other views lead with what the agents are ranked by."""
    raw = {"Agent": "label", "Final utility": "final_utility", "95% interval": "interval", "Score": "score"}
    more = {"Final regret": "regret", "Mean utility": "mean_utility", "Mean regret": "mean_regret"}
    if view == "file":
        columns = raw | more | further_columns([summary])
    elif is_ranked_by_risk(summary):
        columns = risk_columns(summary) | {"Final utility": "final_utility"}
    elif summary["ranked_by"] == "adjusted":
        columns = ADJUSTED | {"Raw utility": "final_utility"}
        columns |= {"Raw interval": "interval", "Raw score": "score"} if view == "page" else {}
    else:
        columns = raw | (more if view == "page" else {"Simulated steps": "simulated_steps"})
    return agents_table(ranked(summary), columns | ({"Seconds": "seconds"} if view == "terminal" else {}))


def further_columns(summaries: list[Summary]) -> dict[str, str]:
    """Of what some of the studies are ranked by, if that is not the raw mean."""
    keys = ["criterion_value", "criterion_interval"] * any(map(is_ranked_by_risk, summaries))
    if any(each["ranked_by"] == "adjusted" for each in summaries):
        keys += ["adjusted_utility", "adjusted_interval", "adjusted_score"]
    return {key.replace("_", " ").capitalize(): key for key in keys}


def risk_columns(summary: Summary) -> dict[str, str]:
    title = parse_criterion(summary["criterion"]).title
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
