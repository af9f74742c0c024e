import numpy as np
import pytest
from exact import policy_value

from esrlab.agents import GraphMcts
from esrlab.envs import from_arrays, make, solve
from esrlab.trainers import train

TAXI = "fair-taxi(size=5, origins=((0, 0), (3, 2), (1, 4)), destinations=((0, 3), (3, 3), (4, 1)))"


def corridor(length=8):
    """A step forwards costs 1, and the far end pays 5 a step. Going back to the start is free."""
    P, R = np.zeros((2, 2, length + 1, length + 1))
    for state in range(length + 1):
        P[0, state, 0] = P[1, state, min(state + 1, length)] = 1
    R[1], R[1, length] = -1, 5
    return make(from_arrays(P, R, start=0), "reward", length + 4)


def scores(env, agent, seeds, **settings):
    solution = solve(env)
    values = np.array([policy_value(env, train(env, agent, seed=seed, **settings).agent) for seed in range(seeds)])
    return (values - solution.random) / (solution.optimum - solution.random)


def test_at_equal_episodes_more_budget_is_no_worse():
    for n_exec in (0, 1, 2, 8):
        assert scores(corridor(), "graph-mcts", 6, episodes=30, n_exec=n_exec).min() > 0.99, n_exec


def test_earlier_releases_stop_short_of_the_corridors_end():
    """They take a step that was tried only at the horizon to end the episode."""
    assert scores(corridor(), "graph-mcts(legacy=True)", 6, episodes=30, n_exec=2).min() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("n_exec", [0, 2])
def test_every_seed_finds_the_safe_way_through_the_maze(n_exec):
    settings = {"criterion": "cvar(0.05, threshold=6)", "episodes": 300, "evaluations": 1, "eval_episodes": 20}
    for seed in range(6):
        result = train("guarded-maze", "graph-mcts(resolution=1)", n_exec=n_exec, seed=seed, **settings)
        assert result.evaluation_utilities.min() == 6, seed


@pytest.mark.slow
def test_long_episodes_do_not_prolong_exploring():
    assert train(TAXI, "graph-mcts", steps=60_000, n_exec=0, evaluations=0).utilities[-200:].mean() > 3.6  # of 3.83


@pytest.mark.slow
def test_a_large_graph_is_swept_until_its_policy_collects_its_value(tmp_path):
    whole = train(TAXI, "graph-mcts", episodes=27, n_exec=2)
    assert policy_value(make(TAXI), whole.agent) > 3.7
    train(TAXI, "graph-mcts", episodes=10, n_exec=2, out=tmp_path)
    assert train(TAXI, "graph-mcts", episodes=27, n_exec=2, out=tmp_path).returns.tolist() == whole.returns.tolist()


def test_a_state_from_an_earlier_release_goes_on_as_it_began_whatever_the_options():
    """A user's own code may make the agent, and pass it no `legacy`."""
    trained = train("fishwood", "graph-mcts(legacy=True)", episodes=5).agent
    loaded = GraphMcts(trained.task, np.random.default_rng(0))
    loaded.load_state_dict({name: part for name, part in trained.state_dict().items() if name != "bellman"})
    assert loaded.state_dict()["bellman"] == trained.state_dict()["bellman"] == {"is_legacy": True, "count_weight": 1}
