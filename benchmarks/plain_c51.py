"""C51 on Fishwood as it is usually written: one forward call per step, autograd, and torch.optim.Adam.

The network, batch, budget and one update per real step are those of esrlab's `c51`.
"""

import copy
import random
import time

import numpy as np
import torch
from contender import Sample
from plain import Fishwood

ATOMS, BATCH, CAPACITY = 51, 32, 50_000
SUPPORT = torch.linspace(0, 2, ATOMS)


class Learner:
    def __init__(self, seed: int) -> None:
        torch.manual_seed(seed)
        self.rng, self.size, self.updates = random.Random(seed), 0, 0
        self.online = torch.nn.Sequential(torch.nn.Linear(3, 50), torch.nn.Tanh(), torch.nn.Linear(50, 2 * ATOMS))
        self.target = copy.deepcopy(self.online)
        self.optimiser = torch.optim.Adam(self.online.parameters(), 1e-4, fused=True)
        self.replay = np.zeros((CAPACITY, 9), np.float32)

    @torch.no_grad()
    def step(self, state: int, t: int) -> tuple[int, tuple[int, int]]:
        inputs = [1.0 - state, state, t / 13]
        if self.rng.random() < 0.01:
            action = self.rng.randrange(2)
        else:
            action = int((self.online(torch.tensor(inputs)).view(2, ATOMS).softmax(1) @ SUPPORT).argmax())
        state, reward = Fishwood.step(state, action, self.rng)
        following = [1 - state, state, (t + 1) / 13]
        self.replay[self.size % CAPACITY] = [*inputs, *following, action, Fishwood.utility(reward), t < 12]
        self.size += 1
        return state, reward

    def update(self) -> None:
        if self.updates % 100 == 0:
            self.target.load_state_dict(self.online.state_dict())
        self.updates += 1
        batch, rows = (
            torch.from_numpy(self.replay)[torch.randint(min(self.size, CAPACITY), (BATCH,))],
            torch.arange(BATCH),
        )
        with torch.no_grad():
            mass = self.target(batch[:, 3:6]).view(BATCH, 2, ATOMS).softmax(2)
            mass = mass[rows, (mass @ SUPPORT).argmax(1)]
            position = (batch[:, 7:8] + batch[:, 8:9] * SUPPORT).clamp(0, 2) * (ATOMS - 1) / 2
            lower = position.long().clamp(max=ATOMS - 2)
            target = torch.zeros_like(mass).scatter_add_(1, lower, mass * (lower + 1 - position))
            target.scatter_add_(1, lower + 1, mass * (position - lower))
        logits = self.online(batch[:, :3]).view(BATCH, 2, ATOMS)[rows, batch[:, 6].long()]
        self.optimiser.zero_grad()
        torch.nn.functional.cross_entropy(logits, target).backward()
        self.optimiser.step()


def run(seed: int, episodes: int) -> Sample:
    learner, utilities, started = Learner(seed), [], time.perf_counter()
    for _ in range(episodes):
        state, accrued = Fishwood.start, np.zeros(2)
        for t in range(13):
            for _ in range(2):
                simulated = state
                for later in range(t, 13):
                    simulated, _ = learner.step(simulated, later)
            learner.update()
            state, reward = learner.step(state, t)
            accrued += reward
        utilities.append(Fishwood.utility(accrued))
    return time.perf_counter() - started, learner.size, np.mean(utilities)
