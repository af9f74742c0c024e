import gymnasium
import numpy as np
import pytest
from exact import optimum_and_random, policy_value
from generated import Seasons, random_outcomes, write_table

from esrlab.envs import from_arrays, make, solve
from esrlab.trainers import train


def exact_score(env, agent="graph-mcts", **keywords):
    solution = solve(env)
    return (policy_value(env, train(env, agent, **keywords).agent) - solution.random) / (
        solution.optimum - solution.random
    )


@pytest.mark.parametrize(
    "spec, utility",
    [
        *(("fishwood", name) for name in (None, "u1", "u2", "u3", "u4")),
        ("fishwood", "1e6 * min(fish, wood // 2)"),
        ("fishwood", "1e6 + min(fish, wood // 2)"),
        ("random-momdp", None),
    ],
)
@pytest.mark.slow
def test_its_policy_is_near_the_optimum_after_1000_episodes(spec, utility):
    assert exact_score(make(spec, utility)) >= 0.98


@pytest.mark.parametrize("utility, least", [("risk-seeking", 0.98), ("risk-averse", 0.98), ("risk-neutral", 0.95)])
@pytest.mark.slow
def test_it_solves_stocks(utility, least):
    assert np.mean([exact_score(make("stocks", utility), seed=seed) for seed in range(10)]) >= least


@pytest.mark.parametrize("seed", range(4))
def test_it_solves_generated_tables(tmp_path, seed):
    table = write_table(tmp_path / "t.csv", random_outcomes(seed, whole=seed < 2))
    assert exact_score(make(table, "a * b", 6, [1, 0.9][seed % 2])) >= 0.98


def test_with_no_budget_it_learns_from_real_steps():
    assert exact_score(make("fishwood"), n_exec=0) >= 0.95


@pytest.mark.slow
def test_bins_keep_a_smooth_utility_accurate():
    assert exact_score(make("random-momdp", "r[0] * r[1]"), "graph-mcts(width=1)") >= 0.97


@pytest.mark.slow
def test_it_does_far_better_than_the_papers_planners_on_redeed():
    assert train("redeed", "graph-mcts", episodes=400).utilities[-200:].mean() > -1.9e21


@pytest.mark.slow
def test_it_notices_dynamics_that_change_over_time():
    env = make(Seasons(0), "min(a, b)", 8)
    optimum, random = optimum_and_random(Seasons(0).unrolled(8), (0, 0), min, 8, 2)
    auto, pooled = (train(env, agent, episodes=600) for agent in ("graph-mcts", "graph-mcts(share='stationary')"))
    scores = [(result.utilities[200:].mean() - random) / (optimum - random) for result in (auto, pooled)]
    assert auto.agent.metrics()["sharing_level"] == 1 and scores[0] > 0.9 > scores[1]


def test_a_large_binned_graph_stays_near_the_optimum_and_resumes_exactly(tmp_path):
    env = make("fishwood", horizon=50)
    whole = train(env, "graph-mcts(width=512)", episodes=60)
    assert whole.agent.graph.bins.any() and whole.agent.search.sweeper.settled_steps > 0
    assert policy_value(env, whole.agent) > 0.985 * solve(env).optimum
    train(env, "graph-mcts(width=512)", episodes=25, out=tmp_path)
    resumed = train(env, "graph-mcts(width=512)", episodes=60, out=tmp_path)
    assert resumed.returns.tolist() == whole.returns.tolist()


def test_a_large_binned_graph_settles_stays_good_and_resumes_exactly(tmp_path):
    env = make("fishwood", horizon=60)
    whole, solution = train(env, "graph-mcts", episodes=30), solve(env)
    assert whole.agent.graph.bins.any() and whole.agent.search.sweeper.settled_steps > 0
    assert (policy_value(env, whole.agent) - solution.random) / (solution.optimum - solution.random) > 0.7
    train(env, "graph-mcts", episodes=12, out=tmp_path)
    resumed = train(env, "graph-mcts", episodes=30, out=tmp_path)
    graphs = [each.agent.graph.nodes.state_dict()["rows"].tobytes() for each in (resumed, whole)]
    assert graphs[0] == graphs[1]


def test_with_many_outcomes_bins_get_finer_with_the_data_and_a_linear_utility_needs_one():
    rng = np.random.default_rng(0)
    dense = from_arrays(rng.dirichlet(np.ones(10), (5, 10)), rng.normal(size=(5, 10, 10)))

    def last_bins(utility, episodes):
        return train(make(dense, utility, 20), "graph-mcts", episodes=episodes).agent.graph.bins[19]

    assert last_bins("2 * reward", 5) == 1 < last_bins("tanh(reward)", 5) < last_bins("tanh(reward)", 200)


def test_a_threshold_on_returns_that_never_repeat_keeps_fine_bins():
    """Bins make room for the likely returns. Where none turn out to be likely, they must get that room back."""
    rng = np.random.default_rng(0)
    dense = from_arrays(rng.dirichlet(np.ones(10), (5, 10)), rng.normal(size=(5, 10, 10)))
    graph = train(make(dense, "reward > 6", 20), "graph-mcts", episodes=6).agent.graph
    assert not graph.keeps_likely[10] and 10 * graph.bins[10] > 2048 / 2  # its 10 states fill half the width


def wearing_machine():
    """Running it wears it, and at last costs 20 a step. A repair costs 1."""
    P, R = np.zeros((2, 8, 8)), np.zeros((2, 8, 8))
    for state in range(8):
        P[0, state, state] += 0.3
        P[0, state, min(state + 1, 7)] += 0.7
        P[1, state, 0] += 0.7
        P[1, state, state] += 0.3
    R[1] -= 1
    R[:, :, 7] -= 20
    return from_arrays(P, R, start=0)


def test_with_wide_bins_no_node_beats_jensens_inequality():
    graph = train(make(wearing_machine(), "-reward^2", 80, 0.9), "graph-mcts(width=32)", episodes=5).agent.graph
    values, finals = graph.nodes.state_dict()["rows"]["value"], graph.finals.state_dict()["rows"][:, 0]
    assert graph.bins.any() and np.nanmax(values + finals**2) < 1e-6


def test_just_past_a_cap_a_node_takes_the_action_that_pays_more():
    pay = np.random.default_rng(0).uniform(size=6) + np.array([0, 0.5])[:, None, None] + np.zeros((2, 6, 6))
    env = make(from_arrays(np.full((2, 6, 6), 1 / 6), pay), "min(reward, 12)", 20)
    graph = train(env, "graph-mcts(width=64)", episodes=20).agent.graph
    nodes, finals = graph.nodes.state_dict()["rows"], graph.finals.state_dict()["rows"][:, 0]
    capped = (nodes["value"] == 12) & (finals < 15)
    assert capped.sum() > 10 and nodes["greedy"][capped].mean() > 0.9


class Echo(gymnasium.Env):
    """The second step pays for repeating the first reward, which the observation does not show."""

    horizon = 2
    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.first = None
        return 0, {}

    def step(self, action):
        if self.first is None:
            self.first = int(self.np_random.integers(2))
            return 0, self.first, False, False, {}
        return 0, 10 * (action == self.first), False, False, {}


def test_it_notices_outcomes_that_depend_on_the_accrued_return():
    result = train(Echo, "graph-mcts", episodes=200)
    assert result.agent.metrics()["sharing_level"] == 2 and result.utilities[100:].min() >= 10


@pytest.mark.parametrize(
    "spec, utility", [("FrozenLake-v1", None), ("deep-sea-treasure-concave-v0", "r[0] * 0.9 ** -r[1]")]
)
def test_the_horizon_is_not_mistaken_for_a_change_of_dynamics(spec, utility):
    result = train(make(spec, utility, 25), "graph-mcts", episodes=150)
    assert result.agent.metrics()["sharing_level"] == 0
    assert utility is None or result.utilities[-1] == pytest.approx(124 * 0.9**19)
