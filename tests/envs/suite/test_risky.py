"""The three problems of risk: their dynamics, their optima, and reference policies that reach those in play."""

import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.stats import norm

from esrlab.core.errors import InputError
from esrlab.envs.dynamics.task import Situation
from esrlab.envs.suite import SUITE_ENVS
from esrlab.envs.utility.criterion import MEAN, parse_criterion

MAZE, TRADING, PUT = NAMES = "guarded-maze", "mean-reversion", "american-put"
TWO_STARTS = ("SXXG", ".#.S", "....")

# Problem, constants, criterion
PLAYED = [
    (MAZE, {}, "cvar(0.05)"),
    (MAZE, {"mean_loss": 1.0}, "cvar(0.1)"),
    (MAZE, {"horizon": 8, "step_cost": 0.3, "goal_reward": 7.1}, "cvar(0.4)"),
    (MAZE, {"rows": TWO_STARTS, "loss_probability": 0.6, "mean_loss": 0.9, "jitter": 0.49}, "cvar(0.3)"),
    (TRADING, {}, "cvar(0.1)"),
    (TRADING, {"horizon": 4, "units": 100, "persistence": 0.2, "volatility": 0.5, "start_std": 0}, "cvar(0.5)"),
    (PUT, {}, "cvar(0.2)"),
    (MAZE, {"mean_loss": 5.0}, "mean-cvar(0.1, weight=0.2)"),
    (PUT, {"horizon": 5, "start_price": 90, "strike": 100, "drift": 0.15, "units": 3}, "cvar(0.6)"),
]
PLAYED_SLOWLY = [
    (MAZE, {}, "quantile(0.05)"),
    (MAZE, {"rows": ("SXX.X.G",), "step_cost": 0, "horizon": 9}, "cvar(0.25)"),
    (MAZE, {"mean_loss": 0.001}, "cvar(0.01)"),
    (TRADING, {}, "cvar(0.5)"),
    (TRADING, {}, "cvar(0.01)"),
    (TRADING, {}, "quantile(0.2)"),
    (TRADING, {"horizon": 25, "persistence": 0.9, "start_std": 5}, "cvar(0.25)"),
    (PUT, {}, "quantile(0.2)"),
    (PUT, {"horizon": 30, "volatility": 0.8}, "cvar(0.3)"),
    (TRADING, {"horizon": 4}, "mean-cvar(0.1)"),
    (PUT, {"horizon": 5}, "mean-cvar(0.2)"),
]


def known(name, criterion, **constants):
    env = SUITE_ENVS[name](**constants)
    return env.known(parse_criterion(criterion), env.horizon)


def returns(env, policy, episodes):
    found = np.zeros(episodes)
    env.reset(seed=0)
    for episode in range(episodes):
        (observation, _), timestep, accrued, reward, done = env.reset(), 0, 0.0, 0.0, False
        while not done:
            action = policy(Situation(observation, timestep, [accrued], [reward], (), False))
            observation, reward, done, _, _ = env.step(action)
            timestep, accrued = timestep + 1, accrued + reward
        found[episode] = accrued
    return found


def assert_reaches(sample, criterion, value, accuracy):
    error = criterion.pseudo_values(sample).std() / math.sqrt(len(sample))
    assert criterion.of(sample) == pytest.approx(value, abs=3.5 * error + accuracy + 1e-9)


def assert_references_reach_their_values(name, constants, criterion, episodes):
    env, criterion = SUITE_ENVS[name](**constants), parse_criterion(criterion)
    risk, mean = env.known(criterion, env.horizon), env.known(MEAN, env.horizon)
    best = returns(env, env.reference(criterion, env.horizon), episodes)
    neutral = returns(env, env.reference(MEAN, env.horizon), episodes // 2)
    rng = np.random.default_rng(1)
    random = returns(env, lambda situation: int(rng.random() * env.action_space.n), episodes // 4)
    assert_reaches(best, criterion, risk.optimum, risk.accuracy)
    assert_reaches(neutral, criterion, risk.floor, risk.accuracy)
    assert_reaches(neutral, MEAN, mean.optimum, mean.accuracy)
    assert_reaches(random, MEAN, mean.floor, mean.accuracy)


@pytest.mark.parametrize(("name", "constants", "criterion"), PLAYED)
def test_reference_policies_reach_the_optimum_and_the_floor(name, constants, criterion):
    assert_references_reach_their_values(name, constants, criterion, 2000)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "constants", "criterion"), PLAYED + PLAYED_SLOWLY)
def test_reference_policies_reach_the_optimum_and_the_floor_closely(name, constants, criterion):
    assert_references_reach_their_values(name, constants, criterion, 40_000)


@pytest.mark.parametrize(
    ("name", "criterion", "optimum", "floor", "threshold", "digit"),
    [
        (MAZE, "cvar(0.05)", 6, -35.73, 6, 0.01),
        (TRADING, "cvar(0.1)", 0.645, -0.2898, 1.2, 0.001),
        (TRADING, "cvar(0.5)", 2.10, 1.81, 3.6, 0.01),
        (PUT, "cvar(0.2)", 0.0557, 0.0176, 0.12, 0.0001),
    ],
)
def test_the_defaults_have_their_stated_values(name, criterion, optimum, floor, threshold, digit):
    found = known(name, criterion)
    assert (found.optimum, found.floor) == pytest.approx((optimum, floor), abs=digit / 2)
    assert found.threshold == pytest.approx(threshold, rel=0.04)
    assert found.accuracy < 0.01 * (optimum - floor)


def test_the_best_means_match_their_formulas():
    assert known(MAZE, "mean").optimum == pytest.approx(16 - 4 - 0.2 * 20)
    assert known(TRADING, "mean").optimum == pytest.approx(10 * 0.4 * 1.25 * math.sqrt(2 / math.pi), abs=1e-4)
    # On a falling price it never pays to exercise early, so this is Black's formula.
    black = norm.cdf(1.15) - math.exp(-0.3) * norm.cdf(0.85)
    assert known(PUT, "mean").optimum == pytest.approx(black, abs=1e-5)


@pytest.mark.parametrize(("mean_loss", "alpha"), [(20, 0.05), (20, 1e-9), (1, 0.1), (0.001, 0.01)])
def test_the_maze_takes_the_better_of_its_two_ways(mean_loss, alpha):
    quantile = 12 - mean_loss * math.log(0.2 / alpha)
    shortcut = quantile - mean_loss
    found = known(MAZE, f"cvar({alpha})", mean_loss=mean_loss)
    assert (found.optimum, found.floor) == pytest.approx((max(shortcut, 6), shortcut), abs=found.accuracy, rel=1e-5)
    found = known(MAZE, f"quantile({alpha})", mean_loss=mean_loss)
    assert (found.optimum, found.floor) == pytest.approx((max(quantile, 6), quantile), abs=found.accuracy)


def test_a_put_that_is_only_held_has_the_lognormal_tail():
    z = norm.ppf(0.2)
    cvar = 1 - math.exp(-0.3) * (norm.cdf(0.3 + z) - norm.cdf(-0.85)) / 0.2 - norm.cdf(-1.15) / 0.2
    found = known(PUT, "cvar(0.2)", horizon=1)
    assert (found.optimum, found.floor) == pytest.approx((cvar, cvar), abs=found.accuracy)


@pytest.mark.parametrize(
    ("name", "criterion", "constants"),
    [
        (MAZE, "cvar(0.05)", {"step_cost": 1e-3, "goal_reward": 16e-3, "mean_loss": 20e-3}),
        (TRADING, "cvar(0.1)", {"volatility": 1e-3}),
        (PUT, "cvar(0.2)", {"units": 1e-3}),
    ],
)
def test_the_values_scale_with_the_rewards(name, criterion, constants):
    usual, small = known(name, criterion), known(name, criterion, **constants)
    assert (1000 * small.optimum, 1000 * small.floor) == pytest.approx((usual.optimum, usual.floor))


@pytest.mark.parametrize("name", NAMES)
def test_the_cvar_of_all_episodes_is_the_mean(name):
    found, mean = known(name, "cvar(1)", horizon=5), known(name, "mean", horizon=5)
    assert (found.optimum, found.floor) == pytest.approx((mean.optimum, mean.optimum), abs=1e-4)


def test_what_no_grid_can_hold_is_unknown():
    assert known(TRADING, "quantile(1)") is None
    assert known(TRADING, "cvar(0.1)", start_std=1e6) is None
    assert known(MAZE, "cvar(0.1)", horizon=10**9) is None
    with pytest.raises(InputError, match="not known for quantile"):
        SUITE_ENVS[PUT]().reference(parse_criterion("quantile(1)"), 10)


@pytest.mark.filterwarnings("ignore:.*A Box observation space m")  # prices have no bound
@pytest.mark.parametrize("name", NAMES)
def test_it_passes_the_checker_of_gymnasium(name):
    check_env(gymnasium.make(f"esrlab/{name}-v0").unwrapped, skip_render_check=True)


@pytest.mark.parametrize("name", NAMES)
def test_a_snapshot_holds_all_that_steps_change(name):
    env = SUITE_ENVS[name]()
    env.reset(seed=0)
    env.step(0)
    snapshot, futures = env.snapshot(), []
    for _ in range(2):
        env.restore(snapshot)
        env.np_random = np.random.default_rng(1)
        steps = [env.step(0) for _ in range(env.horizon - 1)]
        assert all(env.observation_space.contains(step[0]) for step in steps)
        assert [step[2] for step in steps] == [False] * (env.horizon - 2) + [True]
        futures.append([(step[0].tolist(), step[1]) for step in steps])
    assert futures[0] == futures[1]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("action", [-1, 4])
def test_an_action_out_of_range_is_refused(name, action):
    with pytest.raises(InputError, match=f"An action of {name} is from 0 to"):
        SUITE_ENVS[name]().step(action)


@pytest.mark.parametrize(
    ("name", "constant", "value"), [(MAZE, "jitter", 0.5), (TRADING, "persistence", 1), (PUT, "volatility", math.nan)]
)
def test_a_constant_out_of_bounds_is_refused(name, constant, value):
    with pytest.raises(InputError, match=f"Option '{constant}' of {name} must be a number"):
        SUITE_ENVS[name](**{constant: value})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (("S.G", ".."), "Row 2 of the maze has 2 cells, and row 1 has 3"),
        (("..G",), "no start"),
        ((), "no start"),
        (("S..",), "no goal"),
        (("S.G", "###", ".S."), "No goal can be reached from the start in row 3, column 2"),
        ("S.G/...", "Row 1 of the maze holds '/'"),
        ((1, 2), "must be a tuple, each item text"),
    ],
)
def test_a_bad_map_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        SUITE_ENVS[MAZE](rows=rows)
