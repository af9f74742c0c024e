import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from esrlab.agents.neural.parts.narrowing import NarrowingNormal
from esrlab.trainers import train


class Shop(gymnasium.Env):
    """One decision, after seeing a number from 0 to 1."""

    observation_space, horizon = spaces.Box(0, 1, (1,)), 1

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seen = self.np_random.random(1, np.float32)
        return self.seen, {}

    def step(self, action):
        return self.seen, float(self.pay(action)), True, False, {}


class Order(Shop):
    action_space = spaces.Box(0, 2000, (1,))

    def pay(self, action):
        return 2 * min(action[0], 40) - action[0]


class FarFromAnyBound(Shop):
    action_space = spaces.Box(-50_000, 50_000, (1,))

    def pay(self, action):
        return 10 - abs(action[0] - 12_345)


class FollowsDemand(Shop):
    """The best constant order gets about -108."""

    action_space = spaces.Box(0, 9000, (1,))

    def pay(self, action):
        return 100 - (action[0] - 10 - 50 * self.seen[0]) ** 2


class WholeUnits(Shop):
    action_space = spaces.Box(0, 100_000, (1,), np.int64)

    def pay(self, action):
        return 10 - abs(action[0] - 321)


class UnlikeParts(Shop):
    """The choice and the second amount matter only once the first is nearly right."""

    action_space = spaces.Tuple([spaces.Discrete(4), spaces.Box(np.float32([0, -1]), np.float32([30_000, 1]))])

    def pay(self, action):
        (kind, (amount, trim)), seen = action, self.seen[0]
        return 3 * (kind == int(2 * seen)) - abs(amount - 700) / 10 - 10 * (trim - seen + 0.3) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "env, agent, least",
    [
        (Order, "esr-ppo", 39.5),
        (Order, "capped-ppo", 39.5),
        (Order, "cvar-pg", 39),
        (FarFromAnyBound, "esr-ppo", 9),
        (FollowsDemand, "esr-ppo", 95),
        (WholeUnits, "esr-ppo", 9),
        (UnlikeParts, "esr-ppo", 2.4),
    ],
)
def test_a_generous_box_is_narrowed_to_the_best_action(env, agent, least):
    assert train(env, agent, episodes=10_000, n_exec=0).utilities[-500:].mean() > least


def adapted(pay, updates, units=0.0):
    """By its own steps alone, with a network that gives 0."""
    normal, rng, outputs = NarrowingNormal(np.array([units])), np.random.default_rng(0), np.zeros((100, 1))
    for _ in range(updates):
        points = normal.centre + np.exp(normal.log_std) * rng.standard_normal(outputs.shape)
        normal.adapt(outputs, points, pay(points[:, 0].clip(-1, 1), rng))
    return normal.centre[0], np.exp(normal.log_std[0]), normal.width[0]


@pytest.mark.parametrize("best", [0.3, -0.999])
def test_it_closes_in_on_a_peak(best):
    centre, std, width = adapted(lambda points, rng: -np.abs(points - best), 60)
    assert centre == pytest.approx(best, abs=1e-5) and 0.9e-6 < std < 1e-5 and width < 1e-4


def test_it_does_not_narrow_on_luck_alone():
    assert adapted(lambda points, rng: rng.standard_normal(len(points)), 100)[1] > 0.4


def test_it_goes_on_trying_the_neighbours_of_a_whole_number():
    assert adapted(lambda points, rng: -np.abs(points), 60, units=0.01)[1] == pytest.approx(0.0025, rel=1e-4)


def test_a_change_of_width_barely_moves_the_means():
    normal, outputs = NarrowingNormal(np.zeros(1)), np.linspace(0.4, 0.6, 11)[:, None]
    normal.unscaled_log_std.data[:] = -1
    normal.adapt(outputs, outputs, np.zeros(11))
    moves = normal.centre + normal.width * outputs - outputs
    assert normal.width[0] < 1 and moves.mean() == pytest.approx(0) and moves.std() < 0.11 * np.exp(normal.log_std[0])
