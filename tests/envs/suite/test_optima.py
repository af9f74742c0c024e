"""A reference policy that reaches the optimum in play is the test of both."""

import itertools
import math
from contextlib import closing

import numpy as np
import pytest
from scipy.optimize import minimize

from esrlab.envs import InputError, make
from esrlab.envs.suite import known, reference
from esrlab.envs.utility.criterion import MEAN, parse_criterion

SMALL_TAXI = "fair-taxi(size=3, origins=((0, 0), (2, 2)), destinations=((0, 1), (1, 0)), horizon=14)"


def played(env, policy, episodes):
    utilities = []
    with closing(env.open(0, 0)) as world:
        for episode in range(episodes):
            situation = world.reset(episode)
            while not situation.done:
                situation = world.step(policy(situation))
            utilities.append(world.utility())
    return np.array(utilities)


def assert_reaches(level, criterion, utilities):
    values = criterion.pseudo_values(utilities)
    assert abs(values.mean() - level) <= 4 * values.std() / len(values) ** 0.5 + 1e-6


@pytest.mark.parametrize(
    "spec, criterion, optimum, floor",
    [
        ("betting", "cvar(0.2)", pytest.approx(8.662416, abs=5e-7), pytest.approx(2.74, abs=5e-3)),
        ("fishwood", "mean", pytest.approx(1.5440, abs=5e-5), pytest.approx(1.10, abs=5e-3)),
        ("fair-taxi", "mean", pytest.approx(4.3228552363, abs=5e-11), pytest.approx(1.017220161, abs=5e-10)),
        ("stake", "mean", pytest.approx(0.2013551355, abs=5e-11), 0),
        ("recall", "mean", 1, pytest.approx(1 / 3)),
    ],
)
def test_the_levels_equal_those_of_independent_solvers(spec, criterion, optimum, floor):
    found = known(make(spec), parse_criterion(criterion))
    assert (found.optimum, found.floor, found.accuracy) == (optimum, floor, 0)


@pytest.mark.parametrize(
    "spec, criterion",
    [
        ("betting", "cvar(0.2)"),
        ("fishwood(fish=0.5)", "mean"),
        pytest.param("fishwood(horizon=6)", "cvar(0.8)", marks=pytest.mark.slow),
        ("fair-taxi", "mean"),
        (SMALL_TAXI, "mean"),
        ("recall", "mean"),
        ("recall(cues=5, horizon=1)", "cvar(0.1)"),
    ],
)
def test_the_reference_reaches_the_optimum_and_the_risk_neutral_policy_the_floor(spec, criterion):
    env, criterion = make(spec), parse_criterion(criterion)
    found, episodes = known(env, criterion), 1000 if criterion.is_risk else 60
    assert_reaches(found.optimum, criterion, played(env, reference(env, criterion), episodes))
    if criterion.is_risk:
        assert_reaches(found.floor, criterion, played(env, reference(env, MEAN), episodes))


class Luck:
    """Stands for the generator, and decides each bet."""

    def __init__(self, wins):
        self.random = iter([0.0 if won else 1.0 for won in wins]).__next__


def value_over_every_run_of_luck(env, policy, criterion):
    game, task = env.source.factory(), env.task
    utilities, chances = [], []
    for wins in itertools.product([True, False], repeat=task.horizon):
        situation = task.start(game.reset()[0])
        game.np_random = Luck(wins)
        while not situation.done:
            situation = task.after(situation, *game.step(policy(situation))[:3])
        utilities.append(task.utility(situation.accrued))
        chances.append(math.prod(game.chance if won else 1 - game.chance for won in wins))
    return criterion.of(np.array(utilities), np.array(chances))


@pytest.mark.parametrize("constants", ["", "chance=0.4, odds=3", "chance=0.3"])
@pytest.mark.parametrize(
    "criterion",
    [
        "mean",
        "cvar(1)",
        "cvar(0.7)",
        "cvar(0.4)",
        "cvar(0.01)",
        "mean-cvar(0.4, weight=0.2)",
        "mean-cvar(0.1, weight=0)",
    ],
)
def test_the_reference_stakes_are_worth_exactly_the_optimum(constants, criterion):
    env, criterion = make(f"stake({constants})", horizon=5), parse_criterion(criterion)
    found = known(env, criterion)
    naive = reference(env, MEAN) if criterion.is_risk else lambda situation: [0]
    for level, policy in ((found.optimum, reference(env, criterion)), (found.floor, naive)):
        assert value_over_every_run_of_luck(env, policy, criterion) == pytest.approx(level, abs=1e-6)


@pytest.mark.parametrize("alpha, weight", [(0.3, 1), (0.6, 1), (0.9, 1), (0.3, 0.2), (0.6, 0.5), (0.1, 0.1)])
def test_a_search_over_every_history_s_stake_finds_the_same_cvar(alpha, weight):
    """The variables are 7 stakes, the threshold, and each of the 8 outcomes' shortfall."""
    chances = np.array([math.prod(each) for each in itertools.product([0.7, 0.3], repeat=3)])

    def log_wealths(stakes):
        logs = np.zeros(1)
        for shares in (stakes[:1], stakes[1:3], stakes[3:7]):
            logs = (logs[:, None] + np.log1p(np.outer(shares, [1, -1]))).ravel()
        return logs

    best = minimize(
        lambda x: weight * (chances @ x[8:] / alpha - x[7]) - (1 - weight) * chances @ log_wealths(x),
        np.full(16, 0.1),
        bounds=[(0, 0.9)] * 7 + [(None, None)] + [(0, None)] * 8,
        constraints={"type": "ineq", "fun": lambda x: x[8:] - x[7] + log_wealths(x)},
        tol=1e-12,
    )
    criterion = parse_criterion(f"cvar({alpha})" if weight == 1 else f"mean-cvar({alpha}, weight={weight})")
    found = known(make("stake(chance=0.7)", horizon=3), criterion)
    assert found.optimum == pytest.approx(-best.fun, abs=1e-7)


def test_a_limit_under_kellys_share_is_staked_in_full():
    env = make("stake(most=0.1)")
    assert known(env, MEAN).optimum == pytest.approx(10 * (0.6 * math.log(1.1) + 0.4 * math.log(0.9)))
    assert known(env, parse_criterion("cvar(0.5)")) is None


@pytest.mark.parametrize("spec", ["stake(chance=0.01)", "stake(horizon=300)"])
def test_the_utility_of_stake_stays_finite_over_a_long_run_of_losses(spec):
    assert np.isfinite(played(make(spec), lambda situation: np.float32([0.9]), 10)).all()


@pytest.mark.parametrize(
    "spec, settings",
    [
        ("stake", {"utility": "gain"}),
        ("stake", {"utility": lambda returns: returns[0]}),
        ("stake", {"discount": 0.9}),
        ("fishwood", {"utility": "u1"}),
        ("FrozenLake-v1", {}),
    ],
)
def test_nothing_is_known_of_another_problem_than_the_one_defined(spec, settings):
    env = make(spec, **settings)
    assert known(env, MEAN) is None and reference(env, MEAN) is None


def test_recall_shows_nothing_of_the_cue_after_the_first_step():
    env, seen = make("recall"), set()
    with closing(env.open(0, 0)) as world:
        for episode in range(30):
            world.reset(episode)
            for _ in range(env.task.horizon - 1):
                situation = world.step(episode % 3)
                seen.add((situation.observation[0], *situation.accrued, *situation.reward, situation.done))
    assert seen == {(0, 0, 0, False)}


@pytest.mark.parametrize(
    "spec, message",
    [
        ("stak", "Did you mean 'stake'"),
        ("stake(odd=2)", "Did you mean 'odds'"),
        ("stake(most=1)", "at most 0.99"),
        ("stake(horizon=5000)", "the longest horizon is"),
        ("recall(cues=1)", "at least 2"),
        ("fair-taxi(size=3)", "each from 0 to 2"),
        ("fair-taxi(origins=((0, 0),))", "a cell for each"),
        ("fair-taxi(origins=(0, 0, 1))", r"a cell is \(row, column\)"),
        ("fair-taxi(origins=((0, 0), (0, 0), (1, 1)))", "same cell"),
    ],
)
def test_bad_constants_name_their_cause(spec, message):
    with pytest.raises(InputError, match=message):
        make(spec)
