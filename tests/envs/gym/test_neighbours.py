"""Hidden state behind real-valued observations, of which no two are alike."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

from esrlab.core.waiting import Effort
from esrlab.envs import EsrlabWarning, make
from esrlab.experiments import compare


class Guess(gymnasium.Env):
    """After `wait` steps, guess a side that was drawn at step `drawn`, or that `rule` reads from the observation."""

    action_space = spaces.Discrete(2)

    def __init__(self, size=1, wait=0, drawn=0, rule=None, first=1.0):
        self.observation_space = spaces.Box(0, 1, (size,), np.float64)
        self.size, self.horizon, self.drawn, self.rule, self.first = size, wait + 1, drawn, rule, first

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time, seen = 0, self.first * self.np_random.random(self.size)
        self.side = self.rule(seen) if self.rule else self.np_random.integers(2) * (self.drawn == 0)
        return seen, {}

    def step(self, action):
        self.time += 1
        self.side = self.np_random.integers(2) if self.time == self.drawn else self.side
        return (
            self.np_random.random(self.size),
            float(action == self.side and self.time == self.horizon),
            False,
            False,
            {},
        )


class Shuffle(gymnasium.Wrapper):
    """Fair, though what it draws depends on what was hidden."""

    def snapshot(self):
        return None

    def restore(self, snapshot):
        self.unwrapped.side = (self.unwrapped.side + self.np_random.integers(2)) % 2


class Keep(Shuffle):
    def restore(self, snapshot):
        pass


class Logistic(Guess):
    """Chaos, in full view."""

    def reset(self, **keywords):
        self.x, info = super().reset(**keywords)
        return self.x, info

    def step(self, action):
        self.x = 4 * self.x * (1 - self.x)
        return self.x, float(self.x[0]), False, False, {}


def without_speeds():
    return wrappers.TransformObservation(gymnasium.make("CartPole-v1"), lambda seen: seen[::2], spaces.Box(-9, 9, (2,)))


@pytest.fixture(autouse=True)
def with_time_enough(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 0.0)


def findings(env, **settings):
    env = make(env, **settings)
    return list(env.source.verify(env.task, True, Effort())), env.source.notes


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.mark.parametrize(
    "env",
    [
        Guess(size=3),
        Guess(wait=2, drawn=1, first=0),
        *slow(Guess(wait=20), Guess(wait=2, drawn=1), Keep(Guess()), without_speeds),
    ],
)
def test_hidden_state_is_found(env):
    assert findings(env) == (["hidden state"], [])


@pytest.mark.parametrize(
    "env",
    [
        Guess(rule=lambda seen: int(40 * seen[0]) % 2),
        "CartPole-v1",
        *slow(Guess(size=2, rule=lambda seen: (seen[0] > 0.5) ^ (seen[1] > 0.5)), Shuffle(Guess()), Logistic(wait=40)),
        *slow("Pendulum-v1", "Acrobot-v1", "MountainCar-v0", "examples/stake.py:Stake", "mo-mountaincar-v0"),
    ],
)
def test_what_hides_nothing_passes(examples, env):
    assert findings(env, utility="r[0]") == ([], [])


@pytest.mark.slow
def test_it_is_found_where_only_later_observations_are_real():
    class Quiet(Guess):
        def step(self, action):
            seen, *rest = super().step(action)
            return seen * (self.time >= self.drawn), *rest

    assert findings(Quiet(wait=6, drawn=4, first=0)) == (["hidden state"], [])


def study(env, root):
    agents = [f"{root}/examples/flat_monte_carlo.py:FlatMonteCarlo", "random"]
    with pytest.warns(EsrlabWarning, match="hidden state"):
        return compare(env, agents, n_exec=10, episodes=50, seeds=5, jobs=1)


@pytest.mark.slow
def test_a_planner_that_reads_the_hidden_side_is_no_winner(root):
    summary = study(Guess, root)
    assert summary["agents"][0]["final_utility"] == 1 and summary["winner"] is None
    assert summary["reveals_hidden_state"] and "Simulation reveals" in summary["cautions"][0]


@pytest.mark.slow
def test_among_many_numbers_the_report_says_that_the_test_could_not_be_made(root):
    summary = study(Guess(size=12), root)
    assert "could not be made" in summary["cautions"][0] and summary["winner"] == "FlatMonteCarlo"


def test_that_is_a_note_where_nothing_is_suspect():
    cautions, notes = findings(Guess(size=12, rule=lambda seen: 0))
    assert not cautions and "could not be made" in notes[0]
