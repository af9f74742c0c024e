"""Converts the planners' saved states of earlier releases to today's, on loading."""

from typing import Any

import numpy as np

from ...core.native.decimals import restore_decimals
from ...core.native.streams import mix

State = dict[str, Any]

# Old names, and today's.
_GRAPH_KEYS = {"anchors": "fallbacks", "habits": "usual_slots", "nudges": "slope_steps"}
_NODE_FIELDS = {"hope": "bonus", "hopeful": "optimistic", "at_mean": "utility_at_mean", "basis": "support"}


def migrate_tree_search(state: State) -> State:
    """Format 1 hashed float32 rewards with all their binary digits. A hash cannot be undone, so the tree is marked."""
    if "has_float32_keys" in state["tree"]:
        return state
    tree = dict(state["tree"])
    tree["has_float32_keys"] = tree.pop("holds_singles", True)
    return state | {"tree": tree}


def migrate_graph_search(state: State, horizon: int, node_dtype: np.dtype) -> State:
    model, graph = state["model"], state["graph"]
    if "contexts" in model:  # format 1, whose keys had no salt
        model, graph = _model_from_format_1(model, horizon), graph | {"salt": 0}
    if "anchors" in graph:
        graph = {_GRAPH_KEYS.get(key, key): value for key, value in graph.items()}
        graph["nodes"] = {"rows": _renamed_nodes(graph["nodes"]["rows"], node_dtype)}
    # The state says how it explores, as the option `legacy` cannot reach an agent that a user's own code makes.
    bellman = state.get("bellman", {"is_legacy": True, "count_weight": 1.0})
    return state | {"model": model, "graph": graph, "bellman": bellman}


def _model_from_format_1(old: State, horizon: int) -> State:
    """Format 1 kept all contexts in one index, and read float32 rewards with all their binary digits."""
    model = dict(old)
    slots = model.pop("contexts")["slots"]
    states: Any = np.union1d(model["starts"]["rows"], model["outcomes"]["rows"]["state"])
    with np.errstate(over="ignore"):
        shared_keys = [key for timestep in range(horizon) for key in np.intersect1d(mix(states, timestep), states)]
    is_state = np.isin(slots["key"], states)
    # A context that served both a state and a narrower context has the wrong actions for one, so it is learnt anew.
    is_shared = np.isin(slots["key"], shared_keys)
    restore_decimals(model["rewards"]["rows"].reshape(-1), False)
    return model | {"widest": {"slots": slots[is_state & ~is_shared]}, "narrower": {"slots": slots[~is_state]}}


def _renamed_nodes(old: np.ndarray, node_dtype: np.dtype) -> np.ndarray:
    """Format 1 saved no choices. Its nodes get a support of 0, so none is settled before its next backup."""
    nodes = np.zeros(len(old), node_dtype)
    for field in old.dtype.names or ():
        nodes[_NODE_FIELDS.get(field, field)] = old[field]
    return nodes
