"""Where an agent loses: its mistakes over the final episodes, by timestep and by situation."""

from collections import defaultdict
from typing import Any

from ...core.output.tables import Table, as_written
from ...trainers.adjusted import read_mistakes
from ...trainers.records import final_count
from ..studies.results import AgentResults
from .schema import Mistake, MistakeKeys

SHOWN = 5  # for each agent


def keys_of(agent: AgentResults, is_adjusted: bool) -> MistakeKeys:
    """Null unless every run has a sound record. Regrets and costs are per episode."""
    try:
        return _keys(agent) if is_adjusted and agent.runs else _keys_without_a_record()
    except (TypeError, ValueError, IndexError):
        return _keys_without_a_record()


def _keys_without_a_record() -> MistakeKeys:
    return {"regret_by_timestep": None, "mistakes": None}


def _keys(agent: AgentResults) -> MistakeKeys:
    """Each run counts the same, however many episodes it has."""
    times: dict[tuple[str, ...], float] = defaultdict(float)
    costs: dict[tuple[str, ...], float] = defaultdict(float)
    most = final_count(max(map(len, agent.runs.values())))
    for seed, folder in agent.folders.items():
        if (record := read_mistakes(folder)) is None:
            return _keys_without_a_record()
        (header, rows), end = record, len(agent.runs[seed])
        counted = final_count(end)
        weight = most / counted
        for row in rows:
            if end - counted <= int(row[0]) < end:
                times[key := tuple(row[1:-1])] += weight
                costs[key] += weight * float(row[-1])
    episodes, regrets = most * len(agent.runs), [0.0] * (1 + max((int(key[0]) for key in costs), default=0))
    for key, cost in costs.items():
        regrets[int(key[0])] += cost / episodes
    mistakes: list[Mistake] = [
        {
            "timestep": int(key[0]),
            "state": as_written(key[1]),
            "accrued": dict(zip(map(as_written, header[3:-3]), map(float, key[2:-2]))),
            "action": as_written(key[-2]),
            "best": as_written(key[-1]),
            "share_of_episodes": times[key] / episodes,
            "cost": costs[key] / times[key],
        }
        for key in sorted(costs, key=lambda key: -costs[key])[:SHOWN]
    ]
    return {"regret_by_timestep": regrets, "mistakes": mistakes}


def table(agents: list[dict[str, Any]]) -> Table:
    rows = [
        [
            *(agent["label"], each["timestep"], each["state"]),
            ", ".join(f"{name} = {value:g}" for name, value in each["accrued"].items()) or "any",
            *(each["action"], each["best"], f"{100 * each['share_of_episodes']:.3g}%", each["cost"]),
        ]
        for agent in agents
        for each in agent["mistakes"] or []
    ]
    return Table(["Agent", "Timestep", "State", "Return so far", "It did", "Best", "Episodes", "Cost each time"], rows)
