"""A learner on a generous box: or-gymnasium's Newsvendor, where orders may reach 2,000 and demand is at most 200.

It needs `pip install or-gymnasium`. The trained agents and two rules play the same episodes, in plain Gymnasium.
"""

import argparse
from collections.abc import Callable

import gymnasium
import numpy as np
from scipy.stats import poisson

from esrlab.agents import Agent
from esrlab.envs import make
from esrlab.trainers import train

ID = "or_gymnasium:Newsvendor-v0"


def critical_fractile(observation: np.ndarray) -> float:
    """The textbook rule. This environment charges each unsold unit the cost of a whole order, about the mean demand."""
    price, cost, holding, penalty, demand = observation[:5]
    underage, overage = price + penalty, holding + cost * demand
    return poisson.ppf(underage / (underage + overage), demand)


def half_the_demand(observation: np.ndarray) -> float:
    return observation[4] / 2


def profit_of_rule(env: gymnasium.Env, rule: Callable[[np.ndarray], float], seed: int) -> float:
    """Prices and the mean demand stay the same throughout an episode, so the order does too."""
    order = np.float32([rule(env.reset(seed=seed)[0])])
    return sum(env.step(order)[1] for _ in range(env.unwrapped.step_limit))


def profit_of_agent(env: gymnasium.Env, agent: Agent, seed: int) -> float:
    situation = agent.task.start(env.reset(seed=seed)[0])
    while not situation.done:
        observation, reward, terminated, truncated, _ = env.step(agent.task.env_action(agent.act(situation)))
        situation = agent.task.after(situation, observation, reward, terminated or truncated)
    return situation.accrued[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--agent", default="esr-ppo")
    parser.add_argument("--steps", type=int, default=200_000, help="of training, all real")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--episodes", type=int, default=300, help="of evaluation")
    given = parser.parse_args()

    env, episodes = gymnasium.make(ID, disable_env_checker=True), range(given.episodes)
    textbook = np.mean([profit_of_rule(env, critical_fractile, episode) for episode in episodes])

    def show(name: str, profit: float) -> None:
        print(f"{name:<28}{profit:>12,.0f}{profit / textbook:>8.2f}", flush=True)

    show("the critical fractile", textbook)
    show("half the mean demand", np.mean([profit_of_rule(env, half_the_demand, episode) for episode in episodes]))
    for seed in range(given.seeds):
        problem = make(ID, horizon=env.unwrapped.step_limit)
        agent = train(problem, given.agent, steps=given.steps, n_exec=0, seed=seed, evaluations=0).agent
        agent.training = False
        show(f"{given.agent}, seed {seed}", np.mean([profit_of_agent(env, agent, episode) for episode in episodes]))


if __name__ == "__main__":
    main()
