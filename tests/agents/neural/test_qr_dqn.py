"""qr-dqn's three attitudes to risk, on a problem that is worked by hand.

A coin pays 0 or 10. Then comes a choice: nothing, or a gamble on -4 or +8. The mean of the worst 60% of episodes is

    never gamble          returns 0, 0, 10, 10     (0.5 * 0 + 0.1 * 10) / 0.6              = 5/3
    always gamble         returns -4, 6, 8, 18     (0.25 * -4 + 0.25 * 6 + 0.1 * 8) / 0.6  = 13/6
    gamble when behind    returns -4, 8, 10, 10    (0.25 * -4 + 0.25 * 8 + 0.1 * 10) / 0.6 = 10/3, the optimum

The gamble has a mean of 2, so a neutral agent always takes it. Its own CVaR is (0.5 * -4 + 0.1 * 8) / 0.6 = -2, so an
iterated one never does.
"""

from pathlib import Path

import numpy as np
import pytest

from esrlab.agents.registry import blueprint
from esrlab.envs import InputError, make, solve
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.trainers import train

STAY, GAMBLE = "stay", "gamble"


def gamble(unit=1, utility=None):
    rows = [("coin", "toss", "choice", 0.5, 0), ("coin", "toss", "choice", 0.5, 10), ("choice", STAY, "choice", 1, 0)]
    rows += [("choice", GAMBLE, "choice", 0.5, -4), ("choice", GAMBLE, "choice", 0.5, 8)]
    lines = [f"{state},{action},{to},{chance},{pay * unit}\n" for state, action, to, chance, pay in rows]
    Path("gamble.csv").write_text("state,action,next_state,probability,pay\n" + "".join(lines))
    return make("gamble.csv", utility, horizon=2)


def choices(agent, unit=1):
    """When behind, and when ahead."""
    task, agent.training = agent.task, False
    start = task.start("coin", ["toss"])
    situations = [task.after(start, "choice", pay * unit, actions=[STAY, GAMBLE]) for pay in (0, 10)]
    return [task.action_names[agent.act(situation)] for situation in situations]


def trained(env, agent, criterion="cvar(0.6)", n_exec=0):
    return train(env, agent, criterion=criterion, steps=4000, n_exec=n_exec, evaluations=0).agent


def test_the_solver_agrees_with_the_arithmetic():
    assert solve(gamble(), criterion="cvar(0.6)").optimum == pytest.approx(10 / 3)


@pytest.mark.parametrize(
    "risk, expected", [("neutral", [GAMBLE, GAMBLE]), ("iterated", [STAY, STAY]), ("static", [GAMBLE, STAY])]
)
def test_each_variant_finds_its_own_answer(risk, expected):
    assert choices(trained(gamble(), f"qr-dqn(risk='{risk}')")) == expected


@pytest.mark.parametrize("unit, utility, n_exec", [(0.001, None, 0), (1000, "pay + 50000", 2)])
def test_the_static_one_finds_the_threshold_in_any_units_and_with_executions(unit, utility, n_exec):
    env = gamble(unit, utility)
    agent = trained(env, "qr-dqn", n_exec=n_exec)
    assert choices(agent, unit) == [GAMBLE, STAY]
    assert agent.metrics()["threshold"] == pytest.approx(env.task.utility([10 * unit]), abs=unit)


@pytest.mark.parametrize("criterion", ["mean", "mean-cvar(0.6, weight=0.1)"])
def test_where_the_mean_counts_most_it_always_gambles(criterion):
    assert choices(trained(gamble(), "qr-dqn", criterion)) == [GAMBLE, GAMBLE]


def test_a_criterion_that_it_cannot_pursue_is_refused_by_name():
    with pytest.raises(InputError, match=r"qr-dqn\(risk='static'\) cannot pursue the criterion quantile\(0.2\)"):
        trained(gamble(), "qr-dqn", "quantile(0.2)")


def test_only_the_neutral_one_is_marked_as_risk_neutral():
    env = gamble().for_study(criterion=parse_criterion("cvar(0.6)"))
    aims = [blueprint(f"qr-dqn(risk='{risk}')", env).aim_in(env) for risk in ("neutral", "iterated", "static")]
    assert aims == ["mean", "criterion", "criterion"]


@pytest.mark.parametrize("n_exec", [0, 2])
def test_it_resumes_exactly_under_a_cvar(n_exec, tmp_path):
    settings = {"criterion": "cvar(0.2)", "n_exec": n_exec}
    train("betting", "qr-dqn(warmup=20)", episodes=15, out=tmp_path / "run", **settings)
    resumed, whole = (
        train("betting", "qr-dqn(warmup=20)", episodes=30, out=out, **settings) for out in (tmp_path / "run", None)
    )
    assert np.array_equal(resumed.returns, whole.returns) and resumed.agent.threshold == whole.agent.threshold != 0
    assert np.array_equal(resumed.agent.online.flat, whole.agent.online.flat)
