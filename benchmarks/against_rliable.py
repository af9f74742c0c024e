"""A grid's overall ranking beside rliable's. The values should be equal, and with few seeds our intervals wider.

Give it a grid.json; it needs `pip install rliable "pandas<3"`.
"""

import json
import sys
from pathlib import Path

import numpy as np
from rliable import library, metrics

if __name__ == "__main__":
    agents = json.loads(Path(sys.argv[1]).read_text())["overall"]["agents"]
    scores = {agent["label"]: np.transpose(agent["scores"]) for agent in agents}
    means, intervals = library.get_interval_estimates(scores, lambda x: np.array([metrics.aggregate_iqm(x)]), reps=5000)
    print("| Agent | Ours | rliable's |\n|---|--:|--:|")
    for agent in agents:
        both = [agent["iqm"], *agent["interval"]], [*means[agent["label"]], *intervals[agent["label"]].ravel()]
        print(f"| {agent['label']} | " + " | ".join("{:.4f} [{:.4f}, {:.4f}]".format(*each) for each in both) + " |")
