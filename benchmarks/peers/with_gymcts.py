"""gymcts on Fishwood, through its fastest interface: states are tuples, not deep copies."""

import random
import time
from typing import Any

import gymnasium
from contender import Sample
from gymcts.gymcts_agent import GymctsAgent
from gymcts.gymcts_env_abc import GymctsABC
from plain import Fishwood


class Env(GymctsABC):
    action_space = gymnasium.spaces.Discrete(2)

    def __init__(self, state: tuple[int, int, int, int]) -> None:
        self.state = state  # timestep, place, fish, wood

    def get_state(self) -> Any:
        return self.state

    def load_state(self, state: Any) -> None:
        self.state = state

    def is_terminal(self) -> bool:
        return self.state[0] == 13

    def get_valid_actions(self) -> list[int]:
        return [0, 1]

    def action_masks(self) -> None:
        return None

    def step(self, action: int) -> tuple[Any, ...]:
        t, place, fish, wood = self.state
        place, reward = Fishwood.step(place, action, random)
        self.state = t + 1, place, fish + reward[0], wood + reward[1]
        return place, 0.0, t == 12, False, {}

    def rollout(self) -> float:
        while self.state[0] < 13:
            self.step(random.getrandbits(1))
        return Fishwood.utility(self.state[2:])


def run(seed: int, episodes: int, n_exec: int) -> Sample:
    random.seed(seed)
    total, started = 0.0, time.perf_counter()
    for _ in range(episodes):
        real = Env((0, Fishwood.start, 0, 0))
        while not real.is_terminal():
            real.step(GymctsAgent(Env(real.state)).vanilla_mcts_search(num_simulations=n_exec))
        total += Fishwood.utility(real.state[2:])
    return time.perf_counter() - started, episodes * 13 * n_exec, total / episodes
