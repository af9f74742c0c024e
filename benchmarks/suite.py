"""The CPU time of a step of each of the suite's own problems, as a share of one of CartPole-v1's in the same run.

Both are timed without wrappers, under random actions, with their resets. They take turns, and the best turn counts.
"""

import time

import gymnasium

from esrlab.envs.suite import SUITE_ENVS

PEER = "CartPole-v1"
STEPS, TURNS = 10_000, 7


def seconds_a_step(env: gymnasium.Env, actions: list) -> float:
    env.reset(seed=0)
    start = time.process_time()
    for action in actions:
        if env.step(action)[2]:
            env.reset()
    return (time.process_time() - start) / len(actions)


if __name__ == "__main__":
    ids = [PEER, *(f"esrlab/{name}-v0" for name in [*SUITE_ENVS, "fair-taxi"])]
    envs = {name: gymnasium.make(name).unwrapped for name in ids}
    actions = {}
    for name, env in envs.items():
        env.action_space.seed(0)
        actions[name] = [env.action_space.sample() for _ in range(STEPS)]
    turns = [{name: seconds_a_step(env, actions[name]) for name, env in envs.items()} for _ in range(TURNS)]
    best = {name: min(turn[name] for turn in turns) for name in ids}
    for name, seconds in best.items():
        print(f"{name:26} {1e6 * seconds:5.2f} µs  {seconds / best[PEER]:.2f}")
