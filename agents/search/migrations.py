"""Turns the state of a `graph-mcts` saved in format 1 into today's."""

from typing import Any

import numpy as np

from ...core.native.decimals import restore_decimals
from ...core.native.streams import mix


def upgraded(state: dict[str, Any], horizon: int) -> dict[str, Any]:
    """Format 1 kept all contexts in one index, and read float32 rewards with all their binary digits."""
    model = dict(state["model"])
    slots, outcomes = model.pop("contexts")["slots"], model["outcomes"]["rows"]
    states: Any = np.union1d(model["starts"]["rows"], outcomes["state"])
    with np.errstate(over="ignore"):
        is_state = np.isin(slots["key"], states)
        # A context that served as both holds the wrong actions for one of them, so it is learnt anew.
        both = np.isin(slots["key"], [key for t in range(horizon) for key in np.intersect1d(mix(states, t), states)])
    model |= {"widest": {"slots": slots[is_state & ~both]}, "narrower": {"slots": slots[~is_state]}}
    restore_decimals(model["rewards"]["rows"].reshape(-1), False)
    return state | {"model": model, "graph": state["graph"] | {"salt": 0}}
