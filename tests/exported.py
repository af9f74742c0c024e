"""Environments and networks for the tests of `export`."""

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from torch import nn

NESTED = spaces.Dict(
    {
        "far away": spaces.Box(1e9, 1e9 + 1, (2,), np.float64),  # as float32, all of these are alike
        "arm": spaces.Tuple([spaces.Discrete(3, start=-1), spaces.MultiDiscrete([2, 3], start=[5, 0])]),
        "serial": spaces.Discrete(5000, start=7),
        "lamps": spaces.MultiBinary(2),
    }
)
PICTURE = spaces.Box(0, 255, (9, 9, 3), np.uint8)
CAMERA = spaces.Dict({"front": PICTURE, "depth": spaces.Box(-5, 5, (4, 6)), "floor": spaces.Box(0, 4, (1,), int)})
MIXED = spaces.Dict({"gear": spaces.Discrete(3, start=1), "pedal": spaces.Box(-2, 6, (2,))})


class Noise(gymnasium.Env):
    """Random observations, and a reward that depends on the action. `masks` draws an action mask from a generator."""

    def __init__(self, observations=NESTED, actions=MIXED, masks=None):
        self.observation_space, self.action_space, self.masks = observations, actions, masks

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.observe()

    def observe(self):
        self.observation_space.seed(int(self.np_random.integers(2**31)))
        return self.observation_space.sample(), {"action_mask": self.masks(self.np_random)} if self.masks else {}

    def step(self, action):
        observation, info = self.observe()
        reward = np.sin(spaces.flatten(self.action_space, action).cumsum().sum()) + self.np_random.normal()
        return observation, round(float(reward), 1), False, False, info


def some_of(n, rng):
    mask = rng.integers(2, size=n, dtype=np.int8)
    mask[rng.integers(n)] = 1
    return mask


# Actions, their masks, and the shape of the file's mask.
JOINT = {
    "numbered": (spaces.MultiDiscrete([2, 3, 4], start=[1, -1, 0]), lambda rng: some_of(24, rng), (24,)),
    "by axis": (spaces.MultiDiscrete([30, 20, 10]), lambda rng: tuple(some_of(n, rng) for n in (30, 20, 10)), (60,)),
    "switches": (spaces.MultiBinary(14), lambda rng: rng.integers(3, size=14, dtype=np.int8), (28,)),
    "table": (spaces.MultiDiscrete([70, 60]), lambda rng: some_of(4200, rng).reshape(70, 60), (70, 60)),
    "mixed": (
        spaces.Tuple([spaces.Box(0, 2000, (2,), np.int32), spaces.Discrete(3, start=1), spaces.Box(-1, 5, ())]),
        lambda rng: (None, some_of(3, rng), None),
        (3,),
    ),
}


class Regularised(nn.Module):
    def __init__(self, observation_shape, n_context, n_outputs):
        super().__init__()
        self.frequencies = torch.randn(observation_shape[0] + n_context, 8)
        self.layers = nn.Sequential(nn.Linear(8, 16), nn.BatchNorm1d(16), nn.Dropout(0.3), nn.Linear(16, n_outputs))

    def forward(self, observation, context):
        return self.layers((torch.cat([observation, context], 1) @ self.frequencies).sin())


class Centred(Regularised):
    """It mixes the rows of a batch."""

    def forward(self, observation, context):
        return super().forward(observation - observation.mean(0), context)


class Branching(Regularised):
    def forward(self, observation, context):
        return super().forward(observation if context.sum() > 0 else -observation, context)


class Indifferent(Regularised):
    def forward(self, observation, context):
        return super().forward(observation, context) * 0
