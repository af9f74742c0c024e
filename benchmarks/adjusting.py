"""What taking the luck out adds to a planner's run on Fishwood: logged runs with and without it, in turns."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from esrlab.envs import make
from esrlab.experiments.studies.study import design
from esrlab.trainers.budget import Budget

if __name__ == "__main__":
    study = design(make("fishwood"), ["nlu-mcts", "dmcts", "graph-mcts"], Budget(10_000), None, 1, save="never")
    with tempfile.TemporaryDirectory() as scratch:
        study.oracle.write_values(values := Path(scratch, "values.npz"))
        for agent in study.agents:
            seconds = np.zeros((10, 2))
            for turn, side in np.ndindex(seconds.shape):
                each = replace(study, values=values if side else None)
                seconds[turn, side] = each.run(agent, turn, Path(scratch, str(side))).execute().seconds
            added = seconds[1:, 1] / seconds[1:, 0] - 1
            print(f"{agent.label}: {np.median(added):.1%} ({added.min():.1%} to {added.max():.1%})")
