import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

from esrlab.envs import EsrlabWarning, make
from esrlab.trainers import train


class Items(gymnasium.Env):
    """Take two of three items, each once."""

    horizon, action_space, observation_space = 2, spaces.Discrete(3), spaces.MultiBinary(3)

    def show(self):
        return self.free.copy()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.free = np.ones(3, np.int8)
        return self.show(), {}

    def step(self, action):
        assert self.free[action], "illegal action"
        self.free[action] = 0
        return self.show(), (1.0, 2.0, 10.0)[action], False, False, {}


class Method(Items):
    def action_masks(self):
        return self.free.astype(bool)


class InDict(Items):
    observation_space = spaces.Dict(observation=spaces.MultiBinary(3), action_mask=spaces.MultiBinary(3))

    def show(self):
        return {"observation": self.free.copy(), "action_mask": self.free.copy()}


class Masker(gymnasium.Wrapper):
    def action_masks(self):
        return self.unwrapped.free.tolist()


@pytest.mark.parametrize("agent", ["graph-mcts", "nlu-mcts"])
@pytest.mark.parametrize(
    "env", [Method, InDict, wrappers.TimeLimit(Masker(Items()), 2), wrappers.RecordEpisodeStatistics(Method())]
)
def test_masks_are_read_wherever_they_are(env, agent):
    assert train(env, agent, episodes=100).utilities[-1] == 12


def test_a_mask_that_a_wrapper_hides_is_a_caution():
    env = make(wrappers.FlattenObservation(InDict()), horizon=1)
    with pytest.warns(EsrlabWarning, match="Illegal actions may be played.*'action_mask'"):
        train(env, "random", episodes=1, n_exec=0)


class Cooldown(gymnasium.Env):
    """Action 2 pays 10, and then only `left` is legal. That state's key once equalled the first's at a timestep."""

    observation_space, action_space, horizon = spaces.Discrete(1), spaces.Discrete(3), 4

    def __init__(self, left):
        self.left = left

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.mask = np.ones(3)
        return 0, {"action_mask": self.mask}

    def step(self, action):
        assert self.mask[action], "illegal action"
        self.mask = np.eye(3)[self.left] if action == 2 else np.ones(3)
        return 0, (0.0, 1.0, 10.0)[action], False, False, {"action_mask": self.mask}


@pytest.mark.parametrize("left, best", [(0, 21), (1, 22)])
@pytest.mark.parametrize("agent", ["graph-mcts", "graph-mcts(share='none')", "graph-mcts(width=1)"])
def test_a_masked_state_is_not_mistaken_for_a_timestep(agent, left, best):
    assert train(Cooldown(left), agent, episodes=100).utilities[-1] == best
