"""Sweeps again while the greedy policy falls short of the graph's value for it.

A sweep keeps exact the returns that the *last* sweep's policy is likely to have (`likely.py`). The new policy may leave
them for a bin whose value it cannot collect, and only the next sweep finds that out. Sweeps follow the growth of the
data, which can be too seldom. So where the exact returns can hold a whole policy, its forecast is checked.
"""

import numpy as np

from .forecast import Forecast
from .search import Search, sweep

WHOLE = 0.99  # the coverage of the likely returns, from which on they hold the policy
SHORTFALL = 0.01  # of the span of the utilities
MOST_SWEEPS = 4
POSITIONS = 500  # at each timestep of a forecast


def replan(search: Search, forecast: Forecast) -> None:
    """Call it after a sweep."""
    for _ in range(MOST_SWEEPS):
        if search.sweeper.layers.likely.coverage < WHOLE or not _falls_short(search, forecast):
            return
        sweep(search)


def _falls_short(search: Search, forecast: Forecast) -> bool:
    graph = search.graph
    if not graph.keeps_likely.any():
        return False
    shares = forecast.start_shares()[: search.sweeper.layers.first_nodes[1]]
    promised = graph.nodes.rows["value"][: len(shares)] @ shares / shares.sum()  # the first nodes are the starts'
    returns, probabilities = forecast.returns(POSITIONS)
    utilities = np.empty(len(returns))
    graph.utility.fill(returns, utilities, True)
    utilities[~np.isfinite(utilities)] = graph.lowest
    return bool(utilities @ probabilities < promised - SHORTFALL * (graph.highest - graph.lowest))
