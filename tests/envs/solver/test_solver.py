import contextlib

import gymnasium
import pytest
from exact import optimum_and_random
from generated import random_outcomes, write_table
from scipy.stats import norm

from esrlab.envs import InputError, make, solve


@pytest.mark.parametrize(
    "spec, utility, horizon, optimum, random",
    [
        ("fishwood", None, None, 1.5439601400, 1.0954056387),
        ("fishwood", "u1", None, 4.225, 2.3212008553),
        ("fishwood", "u2", None, 6360.52625, 823.7485156250),
        ("fishwood", "u3", None, 0.8123038573, 0.5847308528),
        ("fishwood", "u4", None, 74.36, 27.125),
        ("fishwood(fish=0.1, wood=0.9)", None, 200, 16.2066115702, 9.95),
        ("stocks", "risk-seeking", None, 7795.8, 1381.42421875),
        ("stocks", "risk-neutral", None, 9.0, -0.1875),
        ("stocks", "risk-averse", None, 12.544846643, 12.044372501),
        # Two arms have a mean of 0 on one objective, where E[max(x, 0)] is sigma / sqrt(2 pi).
        ("bandit", None, None, 1.0, (1 + 2 * 6.25 * 0.09 + 2 * 6.25 * 0.8 * (0.0005 / 6.283185307179586) ** 0.5) / 5),
    ],
)
def test_it_matches_known_values(spec, utility, horizon, optimum, random):
    solution = solve(make(spec, utility, horizon))
    assert solution.optimum == pytest.approx(optimum, abs=1e-9, rel=0)
    assert solution.random == pytest.approx(random, abs=1e-7 if spec == "bandit" else 1e-9, rel=0)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "text, utility", [("min(a, b)", min), ("2 * a - b / 4 + 7", lambda r: 2 * r[0] - r[1] / 4 + 7)]
)
def test_it_agrees_with_plain_recursion_on_generated_tables(tmp_path, seed, text, utility):
    outcomes, discount = random_outcomes(seed, whole=seed < 4), [1.0, 0.9][seed % 2]
    solution = solve(make(write_table(tmp_path / "t.csv", outcomes), text, 4, discount))
    assert (solution.optimum, solution.random) == pytest.approx(
        optimum_and_random(outcomes, 0, utility, 4, 2, discount)
    )


@pytest.mark.parametrize("text, utility", [(None, sum), ("sqrt(reward)", lambda r: r[0] ** 0.5)])
def test_it_agrees_with_plain_recursion_on_frozen_lake(text, utility):
    table = gymnasium.make("FrozenLake-v1").unwrapped.P
    solution = solve(make("FrozenLake-v1", text, 40, 0.95))
    assert (solution.optimum, solution.random) == pytest.approx(optimum_and_random(table, 0, utility, 40, 1, 0.95))


def test_a_published_table_is_not_trusted_when_a_wrapper_changes_rewards():
    doubled = gymnasium.wrappers.TransformReward(gymnasium.make("FrozenLake-v1"), lambda reward: 2 * reward - 1)
    with pytest.raises(InputError, match="differ from its table"):
        solve(make(doubled))


def test_it_refuses_what_has_no_table():
    with pytest.raises(InputError, match="no transition table"):
        solve(make("CartPole-v1"))


SIGMA = 0.0005**0.5


@pytest.mark.parametrize(
    "utility, exact",
    [
        ("r[0] > 0.41 and r[1] > 0.41", norm.sf(0.01, scale=SIGMA) ** 2),
        ("r[0] + r[1] > 0.83", norm.sf(0.03, scale=SIGMA * 2**0.5)),
        ("0.41 < r[0] < 0.4101", norm.sf(0.01, scale=SIGMA) - norm.sf(0.0101, scale=SIGMA)),
    ],
)
def test_a_threshold_on_noisy_rewards_is_right_to_the_digits_given(utility, exact):
    optimum = solve(make("bandit(means=((0.4, 0.4),))", utility)).optimum
    digits = len(repr(optimum).partition(".")[2])
    assert digits >= 6 and abs(optimum - exact) <= 10**-digits


def test_over_several_steps_noise_gives_fewer_digits_or_a_refusal():
    arm = "bandit(means=((0.4,),))"
    assert solve(make(arm, "r[0]^2", 2)).optimum == pytest.approx(0.64 + 2 * SIGMA**2, abs=1e-9)
    for threshold in (0.78, 0.81, 0.83, 0.86):
        with contextlib.suppress(InputError):
            optimum = solve(make(arm, f"r[0] > {threshold}", 2)).optimum
            digits = len(repr(optimum).partition(".")[2])
            assert abs(optimum - norm.sf(threshold - 0.8, scale=SIGMA * 2**0.5)) <= 10**-digits
