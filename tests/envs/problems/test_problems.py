import functools

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from esrlab.envs import InputError, make, solve
from esrlab.envs.problems import PROBLEMS, Betting, Redeed
from esrlab.trainers import train


@pytest.mark.parametrize(
    "state, action, wind, reward",
    [
        ((0, 0, 1), 2, 0, (-69978.76767586124, -45983.7582801827, -13380553.273265775)),
        ((1, 2, 1), 4, 0, (-71451.71724546987, -49488.37291331716, -18401937.204563696)),
        ((1, 2, 1), 10, 0, (-71451.71724546987, -49488.37291331716, -18401937.204563696)),  # clipped to level 4
        ((15, 5, 1), 4, 0, (-96275.22026732168, -72112.4197666843, -29250000.0)),
    ],
)
def test_redeed_matches_known_steps(state, action, wind, reward):
    assert list(Redeed().outcomes(state, action))[wind].reward == pytest.approx(reward, rel=1e-11)


@pytest.mark.parametrize("actions, value", [((5,), -7.893545144e21), (tuple(range(11)), -1.394146506e22)])
def test_redeed_matches_known_policies(actions, value):
    """The product is multilinear, so the moments of (1, cost) x (1, emissions) x (1, penalty) give it exactly."""
    problem = Redeed()

    @functools.cache
    def moments(state):
        total = np.zeros((2, 2, 2))
        if state[0] == 24:
            total[0, 0, 0] = 1
            return total
        for action in actions:
            for p, following, reward, _ in problem.outcomes(state, action):
                shifts = [np.array([[1, 0], [r, 1]]) for r in reward]
                total += p / len(actions) * np.einsum("ai,bj,ck,ijk->abc", *shifts, moments(following))
        return total

    assert moments((0, 0, 1))[1, 1, 1] == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("name", ["fishwood", "stocks", "random-momdp(states=9)", "bandit"])
def test_random_play_has_the_value_that_the_solver_gives_it(name):
    env = make(name, discount=0.9)
    utilities = train(env, "random", episodes=8000).utilities
    assert abs(utilities.mean() - solve(env).random) < 4 * utilities.std() / 8000**0.5


@pytest.mark.filterwarnings("ignore:.*(reward returned by|different from the unwrapped)")
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_is_a_gymnasium_environment_with_a_vector_reward(name):
    env = gymnasium.make(f"esrlab/{name}-v0")
    env.reset(seed=0)
    rewards, done = [], False
    while not done:
        _, reward, done, _, _ = env.step(0)
        rewards.append(reward)
    assert len(rewards) == make(name).task.horizon
    assert all(map(env.unwrapped.reward_space.contains, rewards))
    check_env(gymnasium.wrappers.TransformReward(env, lambda reward: float(reward.sum())), skip_render_check=True)


def test_the_gymnasium_view_has_the_same_dynamics():
    utilities = train("esrlab/fishwood-v0(fish=0.5)", "random", episodes=1500).utilities
    assert abs(utilities.mean() - solve(make("fishwood(fish=0.5)")).random) < 4 * utilities.std() / 1500**0.5


@pytest.mark.parametrize(
    "spec, message",
    [
        ("fishwod", "Did you mean 'fishwood'"),
        ("fishwood(fsh=0.1)", "Did you mean 'fish'"),
        ("fishwood(fish=1.5)", "at most 1"),
        ("fishwood(fish='a')", "must be a number"),
        ("fishwood(0.1)", "needs a name"),
        ("fishwood(fish=__import__('os').getcwd())", "must be a literal"),
        ("fishwood(fish=0.1", "never closed"),
        ("stocks(gains=(1, 2))", "one length"),
        ("random-momdp(states=3)", "cannot exceed"),
        ("random-momdp(states=100000000)", "the limit is"),
        ("FrozenLake-v1(mapname='8x8')", "Did you mean 'map_name'"),
        ("water-reservoir-v0", "unbounded"),
        ("fishwood-v0", "--horizon"),
        ("deep-sea-treasure-v0", "--utility"),
        ("missing.py:Env", "no file"),
        ("missing.csv", "Cannot read missing.csv"),
    ],
)
def test_bad_specs_name_their_cause(spec, message):
    with pytest.raises(InputError, match=message):
        make(spec)


def edit_betting(monkeypatch, change):
    outcomes = Betting.outcomes
    monkeypatch.setattr(Betting, "outcomes", lambda *given: map(change, outcomes(*given)))


@pytest.mark.parametrize(
    "change",
    [
        lambda outcome: outcome._replace(reward=(outcome.reward[0] * 1.000001,)),
        lambda outcome: outcome._replace(probability={0.7: 0.69, 0.05: 0.06}.get(outcome[0], outcome[0])),
        lambda outcome: outcome._replace(state=min(outcome.state, 50)),
        lambda outcome: outcome._replace(ends=outcome.state == 100),
    ],
)
def test_a_run_is_not_resumed_on_a_problem_whose_dynamics_were_edited(monkeypatch, change):
    train("betting", "random", episodes=2, out="run")
    edit_betting(monkeypatch, change)
    with pytest.raises(InputError, match="the environment is defined differently"):
        train("betting", "random", episodes=4, out="run")


def test_a_run_is_resumed_where_the_last_bits_of_the_table_differ(monkeypatch):
    train("betting", "random", episodes=2, out="run")
    edit_betting(monkeypatch, lambda outcome: outcome._replace(probability=np.nextafter(outcome.probability, 0)))
    assert len(train("betting", "random", episodes=4, out="run").utilities) == 4
