import numpy as np
import pytest
from exact import policy_outcomes
from generated import random_outcomes, write_table

from esrlab.agents import GraphMcts
from esrlab.envs import InputError, from_arrays, make, solve
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.experiments import compare, evaluate, load_agent
from esrlab.trainers import train


def value_of(agent, env, criterion):
    outcomes = policy_outcomes(env, agent)
    return parse_criterion(criterion).of(np.array(list(outcomes)), np.array(list(outcomes.values())))


def one_choice(lotteries, utility="reward", start=0):
    """`lotteries[state][action]` maps rewards to their chances."""
    rewards = sorted({reward for actions in lotteries for lottery in actions for reward in lottery})
    P, R = np.zeros((2, len(lotteries[0]), len(rewards), len(rewards)))
    R[:] = rewards
    for state in range(len(rewards)):
        for action, lottery in enumerate(lotteries[min(state, len(lotteries) - 1)]):
            P[action, state] = [lottery.get(reward, 0) for reward in rewards]
    return make(from_arrays(P, R, start=start), utility, 1)


# The first has the best mean, a 0.4-quantile of 1 and a CVaR of -1.75. At b = 1 it also falls short by less than the
# second, 1.1 to 1.4, so moving b to its quantile would keep it. The second has a quantile of 16 and a CVaR of 5.
TRAP = [[{-10: 0.1, 1: 0.4, 30: 0.5}, {-6: 0.2, 16: 0.8}]]


@pytest.mark.parametrize(
    "criterion, utility, value, threshold",
    [
        ("cvar(0.4)", "reward", 5, 16),
        ("cvar(0.4)", "1e-6 * reward", 5e-6, 16e-6),
        ("cvar(0.4)", "1e6 + reward", 1e6 + 5, 1e6 + 16),
        ("cvar(0.4)", lambda returns: 2 * returns[0], 10, 32),
        ("cvar(1)", "reward", 14.4, 30),
        ("quantile(0.4)", "reward", 16, 16),
        ("quantile(0.7)", "reward", 30, 30),
        ("mean-cvar(0.4, weight=0.8)", "reward", 0.8 * 5 + 0.2 * 11.6, 16),
        ("mean-cvar(0.4, weight=0.05)", "reward", 0.05 * -1.75 + 0.95 * 14.4, 1),
    ],
)
def test_it_passes_a_local_optimum_of_the_threshold(criterion, utility, value, threshold):
    env = one_choice(TRAP, utility)
    agent = train(env, "graph-mcts", criterion=criterion, episodes=100, n_exec=100).agent
    assert value_of(agent, env, criterion) == pytest.approx(value, rel=1e-9)
    assert agent.metrics()["threshold"] == pytest.approx(threshold, rel=1e-9)


def test_one_threshold_serves_all_starts():
    """The poor start's own CVaR would shun the gamble. That of all episodes takes in all of its outcomes."""
    poor, rich = [{0: 0.35, 10: 0.65}, {5: 1}], [{20: 1}, {20: 1}]
    env = one_choice([poor, rich], start=[0.5, 0.5, 0, 0])
    agent = train(env, "graph-mcts", criterion="cvar(0.6)", episodes=500, n_exec=10).agent
    assert agent.metrics()["threshold"] == 20
    assert value_of(agent, env, "cvar(0.6)") == pytest.approx((0.325 * 10 + 0.1 * 20) / 0.6)


@pytest.mark.parametrize("seed, criterion", [(0, "cvar(0.2)"), (1, "mean-cvar(0.3)"), (2, "cvar(0.5)")])
def test_it_comes_near_the_solver_on_generated_tables(tmp_path, seed, criterion):
    env = make(write_table(tmp_path / "t.csv", random_outcomes(seed, whole=seed < 2)), "a * b", 4)
    best = solve(env, criterion=criterion)
    agent = train(env, "graph-mcts", criterion=criterion, episodes=200, n_exec=50).agent
    assert value_of(agent, env, criterion) - best.random >= 0.95 * (best.optimum - best.random)


def test_a_forecast_that_is_thinned_stays_near_the_exact_one():
    agent = train("betting", "graph-mcts", episodes=200).agent
    (exact, chances), (thinned, shares) = (agent._forecast.returns(most) for most in (10_000, 50))
    assert len(thinned) <= 50 < len(exact) and shares.sum() == pytest.approx(1)
    assert thinned[:, 0] @ shares == pytest.approx(exact[:, 0] @ chances, rel=0.05)


def test_it_resumes_exactly_and_evaluations_leave_its_threshold(tmp_path):
    settings = {"criterion": "cvar(0.3)", "n_exec": 1}
    whole = train("betting", "graph-mcts", episodes=90, evaluations=2, eval_episodes=10, **settings)
    train("betting", "graph-mcts", episodes=35, out=tmp_path, **settings)
    resumed = train("betting", "graph-mcts", episodes=90, out=tmp_path, **settings)
    assert resumed.returns.tolist() == whole.returns.tolist()
    assert resumed.agent.metrics() == whole.agent.metrics() and "threshold" in whole.agent.metrics()


@pytest.mark.parametrize(
    "criterion, unaided, aim, threshold",
    [
        ("cvar(0.4)", True, "criterion", 16),
        ("cvar(0.4)", False, "threshold", 16),
        ("cvar(0.4, threshold=15)", True, "threshold", 15),
    ],
)
def test_it_takes_a_threshold_where_there_is_one_and_keeps_it_in_use(criterion, unaided, aim, threshold):
    env, settings = one_choice(TRAP), {"episodes": 50, "n_exec": 50, "evaluations": 1, "eval_episodes": 30}
    summary = compare(env, "graph-mcts", criterion=criterion, unaided=unaided, seeds=1, jobs=1, out="out", **settings)
    assert summary["agents"][0]["aim"] == aim
    agent = load_agent("out", "graph-mcts", env=env)
    assert agent.metrics()["threshold"] == threshold and value_of(agent, env, criterion) == pytest.approx(5)
    if aim == "criterion":
        assert -6 < evaluate("out", env=env, episodes=200, jobs=1)["agents"][0]["mean_utility"] < 13


class Neutral(GraphMcts):
    risk_aware = False


def test_a_subclass_may_stay_risk_neutral_and_cannot_load_a_threshold():
    env = one_choice(TRAP)
    neutral, aware = (
        train(env, agent, criterion="cvar(0.4)", episodes=50, n_exec=100).agent for agent in (Neutral, GraphMcts)
    )
    assert value_of(neutral, env, "mean") == pytest.approx(14.4) and "threshold" not in neutral.metrics()
    with pytest.raises(InputError, match="found its own threshold"):
        neutral.load_state_dict(aware.state_dict())


@pytest.mark.slow
def test_a_low_threshold_does_not_hide_a_better_one():
    """With this seed its first threshold is 5, which gives it no cause to reach the goal sooner."""
    maze = "guarded-maze(mean_loss=40, loss_probability=0.05, goal_reward=20)"
    result = train(maze, "graph-mcts(resolution=1)", criterion="cvar(0.05)", episodes=300, n_exec=0, seed=1)
    assert result.agent.metrics()["threshold"] == pytest.approx(10)
