from contextlib import closing, suppress

import gymnasium
import numpy as np
import pytest

from esrlab.envs import make
from esrlab.trainers import train


class Lookup(gymnasium.Env):
    """Pays from a large array and a large list. `write` changes one of them, on the step that `when` allows."""

    observation_space, action_space, horizon = gymnasium.spaces.Discrete(50), gymnasium.spaces.Discrete(2), 40

    def __init__(self, write=None, when=lambda t: True):
        self.array, self.rows = np.ones(10_000), [[1.0] * 40 for _ in range(40)]
        self.row, self.write, self.when = self.rows[0], write, when

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.t = 0
        self.array[0] = self.row[0] = 1.0
        return 0, {}

    def step(self, action):
        self.t += 1
        luck = self.np_random.random()
        if self.write and action and self.when(self.t):
            self.write(self)
        return self.t, self.array[0] * self.rows[0][0] * (luck < 0.5), False, False, {}


def assign(env):
    env.array[0] += 1


def quietly(env):
    with suppress(ValueError):
        assign(env)


def by_an_alias(env):
    env.row[0] += 1


def test_constant_data_is_not_copied_for_each_execution():
    with closing(make(Lookup).open(0, 2)) as world:
        world.reset(0)
        world.restart()
        twin, rows = world.twin.layers[0], world.twin.layers[0].rows
        assert np.shares_memory(twin.array, world.env.array) and not twin.array.flags.writeable
        world.restart()
        assert rows is not world.env.rows and twin.rows[1] is rows[1]


@pytest.mark.parametrize(
    "write, when",
    [(assign, lambda t: True), (assign, lambda t: t > 35), (quietly, lambda t: True), (by_an_alias, lambda t: t > 35)],
    ids=["often", "past the survey", "its error caught", "to a list"],
)
def test_a_write_gives_the_same_search_as_copying_everything(write, when, monkeypatch):
    def tree():
        result = train(make(lambda: Lookup(write, when)), "nlu-mcts", episodes=2)
        return result.returns.tolist(), result.agent.tree.chances.rows["total"].tolist()

    sharing = tree()
    monkeypatch.setattr("esrlab.envs.gym.copies.constants.LARGE_ARRAY", 10**9)
    monkeypatch.setattr("esrlab.envs.gym.copies.constants.LARGE_CONTAINER", 10**6)
    assert sharing == tree()
