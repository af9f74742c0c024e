import math
from decimal import Decimal
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from esrlab.envs import make, solve
from esrlab.envs.dynamics.rewards import as_typed
from esrlab.envs.utility.utility import Utility
from esrlab.trainers import train

DECIMALS = st.builds(lambda units, places: Decimal(units).scaleb(-places), st.integers(-9999, 9999), st.integers(0, 4))


def table(*rows, columns="x"):
    with open("t.csv", "w") as file:
        file.write("\n".join([f"state,action,next_state,probability,{columns}", *rows]))
    return "t.csv"


def chain(*rewards):
    return table(*(f"s{i},go,s{i + 1},1,{reward}" for i, reward in enumerate(rewards)))


@given(DECIMALS, DECIMALS.filter(bool), st.integers(-30, 30))
def test_expressions_give_the_answers_of_decimal_arithmetic(a, b, n):
    x, y = Fraction(a), Fraction(b)
    expected = {
        "a + b": x + y,
        "a - b": x - y,
        "a * b": x * y,
        "a // b": x // y,
        "a % b": x % y,
        "floor(a / b)": math.floor(x / y),
        f"ceil(b * {n} / b)": n,
        f"b * {n} // b": n,
        f"b * {n} % b": 0,
        f"b * {n} == {b * n:f}": 1,
        "sqrt(a^2) >= abs(a) >= a / 3 * 3": 1,
    }
    found = {text: Utility(text, "ab", {})([float(a), float(b)]) for text in expected}
    assert found == {text: float(value) for text, value in expected.items()}


@pytest.mark.parametrize(
    "rewards, discount, utility, expected",
    [
        ([0.1] * 10, 1, "x >= 1", 1),
        ([0.1] * 10, 1, "floor(x)", 1),
        ([0.1] * 3, 1, "ceil(10 * x)", 3),
        ([0.1] * 3, 1, lambda r: r[0] <= 0.3, 1),
        ([0.01] * 500, 1, "x == 5", 1),
        (["1/7"] * 7, 1, "x >= 1", 1),
        ([1e9, 0.1, 0.2, -1e9], 1, "x == 0.3", 1),
        ([1e6, 1e-7, -1e6], 1, "x == 1e-7", 1),
        ([0.1, 0.2, 1e-7], 1, "x <= 0.3", 0),
        ([1e-12, 2e-12], 1, "x == 3e-12", 1),
        ([1, 1, 1, 0.1], 0.9, "x == 2.7829", 1),
    ],
)
def test_the_solver_play_and_task_after_agree_on_decimals(rewards, discount, utility, expected):
    env = make(chain(*rewards), utility, discount=discount)
    now = env.task.start("s0")
    for i, reward in enumerate(rewards):
        now = env.task.after(now, f"s{i + 1}", float(Fraction(str(reward))))
    found = solve(env).optimum, train(env, "random", episodes=1).utilities[0], env.task.utility(now.accrued)
    assert found == (expected,) * 3


def test_a_budget_of_three_tenths_buys_three():
    env = make(table("s,buy,s,1,1,0.1", "s,skip,s,1,0,0", columns="gain,cost"), "gain if cost <= 0.3 else 0", 5)
    assert solve(env).optimum == train(env, "graph-mcts", episodes=50).utilities[-1] == 3


def test_equal_returns_merge_so_dollars_solve_as_cents_do():
    cents = [(0, 70, 70), (0, 10, 50), (1, 90, 80), (1, 70, 50), (2, 80, 60), (2, 40, 90)]
    dollars = table(*(f"s,a{action},s,0.5,{x / 100},{y / 100}" for action, x, y in cents), columns="x,y")
    assert solve(make(dollars, "min(x, y)", 40)).optimum == pytest.approx(27.925320956, abs=1e-9)


@given(st.floats(width=32, min_value=2.0**-40, max_value=2.0**70))
def test_a_float32_is_read_as_its_shortest_decimal(number):
    assert as_typed(np.float32(-number)) == float(str(np.float32(-number)))


@pytest.mark.parametrize(
    "form",
    [np.float32, np.float16, lambda x: np.float32([x]), lambda x: [np.float32(x)], lambda x: float(np.float32(x))],
)
def test_narrow_rewards_meet_their_thresholds(form):
    lake = gymnasium.wrappers.TransformReward(gymnasium.make("FrozenLake-v1"), lambda _: form(8.2))
    env = make(lake, "reward == 8.2", horizon=1)
    assert train(env, "random", episodes=2, n_exec=0).utilities.tolist() == [1, 1]
    assert env.task.after(env.task.start(0), 1, form(8.2)).accrued == 8.2


def test_a_treasure_of_8_2_is_at_least_8_2():
    assert train(make("deep-sea-treasure-v0", "r[0] >= 8.2", 3), "graph-mcts", episodes=60).utilities[-1] == 1
