"""A planner. Try it: esrlab compare fishwood --agent examples/flat_monte_carlo.py:FlatMonteCarlo --n-exec 20"""

from collections import defaultdict

import numpy as np

from esrlab.agents import Agent, Simulator, Situation, option


class FlatMonteCarlo(Agent):
    """Try the actions in turn, finish each episode at random, and take the action that did best on average."""

    needs_simulator = True
    stickiness: float = option(0.0, "Chance that a roll-out repeats its last action.", least=0, most=1, tune=(0, 1))

    def plan(self, situation: Situation, simulator: Simulator) -> None:
        self.utilities: dict[int, list[float]] = defaultdict(list)
        order = self.rng.permutation(situation.actions).tolist()
        while simulator.executions_left:
            first = action = order[simulator.executions_left % len(order)]
            simulator.restart()
            now = simulator.step(first)
            while not now.done:
                if action not in now.actions or self.rng.random() >= self.stickiness:
                    action = self.rng.choice(now.actions)
                now = simulator.step(action)
            self.utilities[first].append(self.task.utility(now.accrued))

    def act(self, situation: Situation) -> int:
        return max(self.utilities, key=lambda action: float(np.mean(self.utilities[action])))

    def state_dict(self) -> dict:
        return {}  # it learns nothing that outlives a step

    def load_state_dict(self, state: dict) -> None:
        pass
