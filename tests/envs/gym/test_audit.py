"""An optimum is claimed only for the dynamics that agents meet."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.envs.toy_text.frozen_lake import generate_random_map

from esrlab.envs import InputError, make, solve
from esrlab.experiments import compare


class Walk(gymnasium.Env):
    """Stay for 1, or leave for 5. With a chance of `rare`, staying leads to a state that pays 1,000."""

    horizon, observation_space, action_space = 20, spaces.Discrete(2), spaces.Discrete(2)

    def __init__(self, rare=0.0, stops_at=None, leaves=1.0, pays=1000.0):
        self.P = {
            0: {0: [(1 - rare, 0, 1.0, False), (rare, 1, 1.0, False)], 1: [(1.0, 0, 5.0, True)]},
            1: {action: [(1.0, 0, 1000.0, True)] for action in (0, 1)},
        }
        self.rare, self.stops_at, self.leaves, self.pays = rare, stops_at, leaves, pays

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.where, self.t = (options or {}).get("start", 0), 0
        return self.where, {}

    def step(self, action):
        self.t += 1
        if self.where or (action and self.np_random.random() < self.leaves):
            return 0, self.pays if self.where else 5.0, True, False, {}
        self.where = int(self.np_random.random() < self.rare)
        return self.where, 1.0, False, self.t == self.stops_at, {}


class Gamble(gymnasium.Env):
    horizon, observation_space, action_space = 1, spaces.Discrete(2), spaces.Discrete(1)
    P = {0: {0: [(0.5, 0, 1.0, True), (0.5, 0, 0.0, True)]}, 1: {0: [(1.0, 0, 0.0, True)]}}
    initial_state_distrib = np.array([0.5, 0.5])

    def __init__(self, starts=0.5, wins=0.5):
        self.starts, self.wins = starts, wins

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.s = int(self.np_random.random() >= self.starts)
        return self.s, {}

    def step(self, action):
        return 0, float(not self.s and self.np_random.random() < self.wins), True, False, {}


@pytest.fixture(autouse=True)
def shorter_audits(monkeypatch):
    monkeypatch.setattr("esrlab.envs.gym.checks.audit.STEPS", 600)


def wrapped(env, **methods):
    return type("Mine", (gymnasium.Wrapper,), methods)(env)


def lake(**options):
    return gymnasium.make("FrozenLake-v1", **options)


def rare_fine(self, action):
    observation, reward, *rest = self.env.step(action)
    return observation, reward - 1e9 * (self.np_random.random() < 1e-9), *rest


UNTRUE = {
    "truncation": (lambda: wrappers.RecordEpisodeStatistics(Walk(stops_at=3)), "at step 3"),
    "late truncation": (lambda: Walk(stops_at=19), "at step 19"),
    "start": (
        lambda: wrapped(Walk(), reset=lambda self, **_: self.env.reset(options={"start": 1})),
        "starts in state 1",
    ),
    "chances of the start": (lambda: Gamble(starts=0.6), "against a chance of 0.5"),
    "chances of a step": (lambda: Gamble(wins=0.6), "against a chance of 0.5"),
    "a step that P lacks": (lambda: Walk(leaves=0.99), "action 1 paid 1"),
    "a state that play never reaches": (lambda: Walk(rare=1e-9, pays=2000.0), "paid 2000"),
    "a reward that play never meets": (
        lambda: wrappers.TransformReward(Walk(rare=1e-9), lambda reward: min(reward, 10)),
        "paid 10",
    ),
    "a far goal": (
        lambda: wrappers.TransformReward(
            lake(desc=generate_random_map(8, 0.9, 1), is_slippery=False), lambda r: 100 * r
        ),
        "paid 100",
    ),
    "sticky actions": (lambda: wrappers.StickyAction(lake(), 0.002), "changes its actions"),
    "a wrapper's own luck": (lambda: wrapped(lake(), step=rare_fine), "draws random numbers"),
    "a blindfold": (lambda: wrappers.TransformObservation(lake(), lambda s: s // 4, spaces.Discrete(4)), "alike"),
    "a mask": (lambda: wrapped(lake(), action_masks=lambda self: [1, 1, 1, 0]), "offers the actions"),
    "a fickle passenger": (lambda: "Taxi-v4(fickle_passenger=True, fickle_probability=0.1)", "led to state"),
}


@pytest.mark.parametrize("name", UNTRUE)
def test_a_table_that_is_not_followed_is_refused_with_the_cause(name):
    build, cause = UNTRUE[name]
    with pytest.raises(InputError, match=f"differ from its table `P`.*{cause}"):
        solve(make(build()))


def test_a_study_goes_on_without_the_optimum():
    with pytest.warns(match="at step 3. The study goes on"):
        summary = compare(Walk(stops_at=3), "random", episodes=5, seeds=1, jobs=1)
    assert summary["optimum"] is None and summary["random"] == pytest.approx(5.25, abs=0.1)


@pytest.mark.parametrize(
    "build, horizon, optimum",
    [
        (lambda: Walk(stops_at=3), 3, 7),
        (Gamble, 1, 0.25),
        (lambda: wrapped(Walk(rare=1e-9), step=lambda self, action: self.env.step(action)), 20, 24),
        (lambda: wrappers.FrameStackObservation(lake(), 2), 100, 0.7441902878),
        pytest.param(lambda: wrapped(gymnasium.make("Taxi-v4")), 200, 7.93, marks=pytest.mark.slow),
    ],
)
def test_a_table_that_is_followed_is_solved(build, horizon, optimum):
    assert solve(make(build(), horizon=horizon)).optimum == pytest.approx(optimum, abs=1e-4)


def test_a_time_limit_of_minus_1_is_none():
    with pytest.raises(InputError, match="no time limit.*--horizon"):
        make("FrozenLake-v1(max_episode_steps=-1)")
