"""The tables of a study's summary."""

from collections.abc import Mapping
from typing import Any, Literal

from ...core.output.ownership import Files
from ...core.output.tables import Interval, Table
from ...envs.utility.criterion import parse_criterion
from .protocol import aim_phrase, budget_phrase, is_evaluated, is_the_papers, protocol_name
from .summary import Summary, ranked

View = Literal["file", "page", "terminal"]
Columns = dict[str, str]  # an agent's keys, by title

ADJUSTED = {"Agent": "label", "Adjusted utility": "adjusted_utility", "95% interval": "adjusted_interval"}
ADJUSTED |= {"Score": "adjusted_score"}
RAW = {"Agent": "label", "Final utility": "final_utility", "95% interval": "interval", "Score": "score"}
REGRETS = {"Final regret": "regret", "Mean utility": "mean_utility", "Mean regret": "mean_regret"}
EVALUATION_COST = {"Evaluation steps": "evaluation_steps", "Last evaluation's episodes": "last_episodes"}


def is_ranked_by_risk(summary: Summary) -> bool:
    return parse_criterion(summary["criterion"]).is_risk


def ranking_table(summary: Summary, view: View = "file") -> Table:
    """The file has every column. The other views show what the agents are ranked by."""
    if view == "file":
        columns = every_column([summary], REGRETS)
    else:
        columns = _evaluation_columns(summary, view) if is_evaluated(summary) else _training_columns(summary, view)
        if is_ranked_by_risk(summary):
            columns["Aimed at"] = "told"
        if not is_the_papers(summary):
            columns.pop("Simulated steps", None)
            columns["Steps" if view == "terminal" else "Steps a run"] = "mean_steps"
        if view == "terminal" and not (is_evaluated(summary) and is_ranked_by_risk(summary)):  # there is no room
            columns["Seconds"] = "seconds"
    return agents_table(ranked_rows(summary), columns)


def _training_columns(summary: Summary, view: View) -> Columns:
    if is_ranked_by_risk(summary):
        return risk_columns(summary) | {"Final utility": "final_utility"}
    if summary["ranked_by"] == "adjusted":
        more = {"Raw interval": "interval", "Raw score": "score"} if view == "page" else {}
        return ADJUSTED | {"Raw utility": "final_utility"} | more
    return RAW | (REGRETS if view == "page" else {"Simulated steps": "simulated_steps"})


def _evaluation_columns(summary: Summary, view: View) -> Columns:
    title, more = "Mean utility", {}
    if is_ranked_by_risk(summary):
        title = parse_criterion(summary["criterion"]).title
        more = {"Mean" if view == "terminal" else "Mean utility": "evaluation_mean"}
    elif summary["evaluation_is_adjusted"]:
        title, more = "Adjusted utility", {"Raw utility": "evaluation_raw_mean"} if view == "page" else {}
    columns = {"Agent": "label", title: "evaluation_value", "95% interval": "evaluation_interval"}
    return columns | {"Score": "evaluation_score"} | more


def training_table(summary: Summary) -> Table:
    """For a study that is ranked by its evaluations: how the agents did while they learnt."""
    is_adjusted = any(agent["adjusted_utility"] is not None for agent in summary["agents"])
    columns = _training_columns(summary | {"ranked_by": "adjusted" if is_adjusted else "raw"}, "page")
    return agents_table(summary["agents"], columns)


def every_column(summaries: list[Summary], more: Columns | None = None, with_training: bool = True) -> Columns:
    """For the files of one study or of several. Beside evaluations, the figures of training are named as such."""
    has_risk = any(map(is_ranked_by_risk, summaries))
    keys = ["criterion_value", "criterion_interval"] * has_risk
    if any(agent["adjusted_utility"] is not None for each in summaries for agent in each["agents"]):
        keys += ["adjusted_utility", "adjusted_interval", "adjusted_score"]
    columns = RAW | (more or {}) | _titled(keys)
    if any(map(is_evaluated, summaries)):
        training = {f"Training {title.lower()}": key for title, key in columns.items() if key != "label"}
        evaluation = [f"evaluation_{key}" for key in ("value", "interval", "score", "mean")]
        columns = {"Agent": "label"} | _titled([*evaluation, "total_steps"]) | (training if with_training else {})
    return columns | ({"Aimed at": "told"} if has_risk else {})


def _titled(keys: list[str]) -> Columns:
    return {key.replace("_", " ").capitalize(): key for key in keys}


def risk_columns(summary: Summary) -> Columns:
    title = parse_criterion(summary["criterion"]).title
    return {"Agent": "label", title: "criterion_value", "95% interval": "criterion_interval", "Score": "score"}


def cost_table(summary: Summary, view: View = "file") -> Table:
    columns = {"Agent": "label", "Executions": "executions", "Simulated steps": "simulated_steps", "Seconds": "seconds"}
    if not is_the_papers(summary):
        columns |= {"Episodes": "all_episodes", "Total steps": "total_steps"}
    if is_evaluated(summary) and view == "file":  # a page has no room, and shows them apart
        columns |= EVALUATION_COST
    return agents_table([_row(summary, agent) for agent in summary["agents"]], columns)


def evaluation_cost_table(summary: Summary) -> Table:
    return agents_table([_row(summary, agent) for agent in summary["agents"]], {"Agent": "label"} | EVALUATION_COST)


def ranked_rows(summary: Summary) -> list[dict[str, Any]]:
    return [_row(summary, agent) for agent in ranked(summary)]


def _row(summary: Summary, agent: dict[str, Any]) -> dict[str, Any]:
    """The agent's keys, and what tables derive from them."""
    return agent | {
        "told": aim_phrase(summary, agent["aim"]),
        "mean_steps": round(agent["total_steps"] / len(agent["seeds"])) if agent["seeds"] else None,
        "all_episodes": sum(agent["episodes_per_seed"]),
        "last_episodes": sum(agent["evaluation_episodes"] or ()),
    }


def agents_table(agents: list[dict[str, Any]], columns: Columns) -> Table:
    def cell(agent: dict[str, Any], key: str) -> Any:
        return Interval(*agent[key] or ()) if key.endswith("interval") else agent[key]

    return Table(list(columns), [[cell(agent, key) for key in columns.values()] for agent in agents])


def with_aims(table: Table, evaluation: Mapping[str, Any]) -> Table:
    """A table of an evaluation's agents. Under `--aim` it gains a column that says which of them were aimed."""
    if not evaluation["aim"]:
        return table
    rows = [[*row, agent["aimed_at"] or "not aimed"] for row, agent in zip(table.rows, evaluation["agents"])]
    return Table([*table.columns, "Aimed at"], rows)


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


def files_with_protocol(stem: str, table: Table, summary: Summary) -> Files:
    """The CSV file names the protocol and the budget in its last columns, and the LaTeX one beneath the table."""
    protocol, budget = protocol_name(summary), budget_phrase(summary)
    wider = Table([*table.columns, "Protocol", "Budget"], [[*row, protocol, budget] for row in table.rows])
    foot = rf"\multicolumn{{{len(table.columns)}}}{{l}}{{\footnotesize Protocol: {protocol}. Budget: {budget}.}} \\"
    latex = table.latex().replace("\\bottomrule\n", f"\\bottomrule\n{foot}\n")
    return {f"{stem}.csv": wider.csv(), f"{stem}.tex": latex}
