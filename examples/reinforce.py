"""A PyTorch learner. Try it: esrlab compare fishwood --agent examples/reinforce.py:Reinforce --n-exec 0"""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import flatdim, flatten

from esrlab.agents import Agent, Situation, Task, option


class Reinforce(Agent):
    """Policy gradient on the utility of real episodes, with a moving average for a baseline."""

    lr: float = option(0.01, "Adam's learning rate.", above=0, tune=(1e-4, 1e-1), log=True)

    def __init__(self, task: Task, rng: np.random.Generator, **options: Any) -> None:
        super().__init__(task, rng, **options)  # esrlab has seeded torch for this run
        inputs = flatdim(task.observation_space) + len(task.objectives) + 1
        self.net = torch.nn.Sequential(
            torch.nn.Linear(inputs, 32), torch.nn.Tanh(), torch.nn.Linear(32, task.n_actions)
        )
        self.optimiser = torch.optim.Adam(self.net.parameters(), self.lr)
        self.baseline = 0.0
        self.log_chances: list[torch.Tensor] = []

    def act(self, situation: Situation) -> int:
        observation = np.asarray(flatten(self.task.observation_space, situation.observation))
        inputs = np.r_[observation, np.arcsinh(situation.accrued), situation.timestep / self.task.horizon]
        logits = self.net(torch.tensor(inputs, dtype=torch.float32))[list(situation.actions)]
        choice = int(torch.multinomial(logits.softmax(0), 1))
        if self.training:
            self.log_chances.append(logits.log_softmax(0)[choice])
        return situation.actions[choice]

    def observe(self, action: int, situation: Situation) -> None:
        if situation.done and self.training:
            advantage = self.task.utility(situation.accrued) - self.baseline
            self.optimiser.zero_grad()
            (-advantage * torch.stack(self.log_chances).sum()).backward()
            self.optimiser.step()
            self.baseline += 0.05 * advantage
            self.log_chances.clear()

    def metrics(self) -> dict[str, float]:
        return {"baseline": self.baseline}

    def state_dict(self) -> dict[str, Any]:
        return {"net": self.net.state_dict(), "optimiser": self.optimiser.state_dict(), "baseline": self.baseline}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.net.load_state_dict(state["net"])
        self.optimiser.load_state_dict(state["optimiser"])
        self.baseline = state["baseline"]
