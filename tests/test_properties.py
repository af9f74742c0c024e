"""Generated problems, in every form, against brute force in `Fraction`s."""

import contextlib
from fractions import Fraction

import pytest
from fractional import FAITHFUL, Problem, Published
from gymnasium import wrappers

from esrlab.agents.registry import BUILT_IN
from esrlab.envs import InputError, make, solve
from esrlab.trainers import train

SEEDS = [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 5)) for seed in range(15)]


@pytest.fixture(autouse=True)
def shorter_audits(monkeypatch):
    monkeypatch.setattr("esrlab.envs.gym.checks.audit.STEPS", 300)


@pytest.mark.filterwarnings("error::esrlab.envs.EsrlabWarning")
@pytest.mark.parametrize(
    "seed, form",
    [
        pytest.param(seed, form, marks=[pytest.mark.slow] * (seed >= 5 or number not in (0, 1 + seed % 3)))
        for seed in range(15)
        for number, form in enumerate(FAITHFUL)
    ],
)
def test_the_solver_and_every_agents_play_agree_with_brute_force(seed, form):
    problem = Problem(seed)
    env = make(FAITHFUL[form](problem), problem.text, problem.horizon, float(problem.discount))
    optimum, random, utilities = problem.levels({0: 1} if form == "table" else problem.start)
    solution = solve(env)
    assert (solution.optimum, solution.random) == pytest.approx((optimum, random), abs=1e-12)
    for agent in sorted(BUILT_IN.keys() - {"policy"}):
        result = train(env, agent + "(warmup=20)" * ("c51" in agent), episodes=15, seed=seed)
        assert result.utilities.tolist() == [float(utilities[tuple(returns)]) for returns in result.returns.tolist()]


@pytest.mark.parametrize("seed", SEEDS)
def test_behind_a_wrapper_that_changes_one_reward_it_is_the_true_optimum_or_a_refusal(seed):
    problem = Problem(seed)
    env = wrappers.TransformReward(Published(problem), lambda reward: reward + 5 * (reward == -0.3))
    for rows in (rows for actions in problem.outcomes.values() for rows in actions.values()):
        rows[:] = [(p, to, tuple(x + 5 * (x == Fraction("-0.3")) for x in r), ends) for p, to, r, ends in rows]
    env, optimum = make(env, problem.text, problem.horizon, float(problem.discount)), problem.levels(problem.start)[0]
    with contextlib.suppress(InputError):
        assert solve(env).optimum == pytest.approx(optimum, abs=1e-12)
