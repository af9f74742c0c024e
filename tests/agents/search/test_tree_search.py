import numpy as np
import plain
import pytest
from scipy import stats

from esrlab.envs import EsrlabWarning, make
from esrlab.experiments.paper.bootstrap_experiments import _fresh, _replicate, _update
from esrlab.trainers import train


class Arms:
    start, actions, horizon = 0, (0, 1, 2), 1
    means = ((0.31, 0), (0.52, 0), (0.77, 0))
    step = staticmethod(lambda state, action, rng: (0, Arms.means[action]))
    utility = staticmethod(lambda accrued: accrued[0])


def visits(agent):
    chances = agent.tree.chances.rows[: agent.tree.chances.size]
    return chances["visits"][np.argsort(chances["action"])].tolist()


def test_nlu_mcts_visits_each_arm_exactly_as_the_plain_version_does():
    reference = plain.NluMcts(Arms, 0)
    reference.episode(n_exec=500)
    agent = train(make(f"bandit(means={Arms.means}, variance=0)", "r[0]"), "nlu-mcts", episodes=1, n_exec=500).agent
    assert visits(agent) == [reference.start[action].visits for action in Arms.actions]


@pytest.mark.slow
def test_dmcts_spreads_its_visits_as_the_plain_version_does():
    env, ours, theirs = make(f"bandit(means={Arms.means}, variance=0)", "r[0]"), [], []
    for seed in range(150):
        reference = plain.Dmcts(Arms, seed)
        reference.episode(n_exec=150)
        theirs.append([reference.start[action].visits for action in Arms.actions])
        ours.append(visits(train(env, "dmcts", episodes=1, n_exec=150, seed=seed).agent))
    assert (stats.ttest_ind(ours, theirs).pvalue > 0.001).all()


@pytest.mark.parametrize("name, reference", [("nlu-mcts", plain.NluMcts), ("dmcts", plain.Dmcts)])
@pytest.mark.slow
def test_planners_learn_fishwood_as_the_plain_versions_do(name, reference):
    ours = [train("fishwood", name, episodes=500, seed=seed).utilities.mean() for seed in range(30)]
    theirs = [
        np.mean([agent.episode(2) for _ in range(500)]) for agent in (reference(plain.Fishwood, k) for k in range(6))
    ]
    assert stats.ttest_ind(ours, theirs).pvalue > 0.001


@pytest.mark.parametrize("name, expected", [("nlu-mcts", 1.516), ("dmcts", 1.485)])
@pytest.mark.slow
def test_planners_reach_the_known_fishwood_figures(name, expected):
    finals = [train("fishwood", name, episodes=10_000, seed=seed).utilities[-2000:].mean() for seed in range(6)]
    assert np.mean(finals) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("updates", [1, 9, 64, 65, 300])
def test_each_replicate_takes_each_update_on_a_fair_coin(updates):
    bootstrap, arms = _fresh(2000, 1, np.random.default_rng(0))
    _update(bootstrap, arms, 0, np.zeros(updates))
    heads = np.array([1 / _replicate(bootstrap, arms, 0, j) - 1 for j in range(2000)])  # alpha stays 1
    assert heads.mean() == pytest.approx(updates / 2, abs=4 * (updates / 4 / 2000) ** 0.5)
    assert heads.var() == pytest.approx(updates / 4, rel=0.15)


def test_replicates_keep_their_past_when_a_node_becomes_busy():
    bootstrap, arms = _fresh(50, 1, np.random.default_rng(0))
    _update(bootstrap, arms, 0, np.zeros(64))
    before = [1 / _replicate(bootstrap, arms, 0, j) for j in range(50)]
    _update(bootstrap, arms, 0, np.zeros(1))
    assert {round(1 / _replicate(bootstrap, arms, 0, j) - before[j]) for j in range(50)} == {0, 1}


@pytest.mark.parametrize("name", ["nlu-mcts", "dmcts"])
def test_normalize_makes_the_scale_irrelevant(name):
    envs = [make("stocks", f"{factor} * max(0, profit)^2") for factor in (1, 1024)]
    small, large = (train(env, f"{name}(normalize=True)", episodes=100).returns.tolist() for env in envs)
    assert small == large


@pytest.mark.parametrize("name", ["nlu-mcts", "dmcts", "graph-mcts"])
def test_at_the_memory_limit_a_planner_stops_growing_warns_once_and_goes_on(name):
    env = make("random-momdp(states=3000)")
    with pytest.warns(EsrlabWarning) as caught:
        result = train(env, f"{name}(memory_mb=0.1)", episodes=1500, n_exec=10)
    assert sum("memory_mb=0.1" in str(warning.message) for warning in caught) == 1
    assert result.agent.metrics()["tree_size"] < 0.1e6 / 24
    assert result.utilities[-500:].mean() > 1.15 * train(env, "random").utilities.mean()


@pytest.mark.parametrize("name", ["nlu-mcts", "dmcts", "graph-mcts"])
@pytest.mark.slow
def test_outcomes_that_never_repeat_are_warned_of_and_resolution_cures_it(name, recwarn):
    env = make("bandit(means=((0, 1), (1, 0)))", "min(r)", horizon=6)
    binned = train(env, f"{name}(resolution=1)", episodes=400)
    assert not recwarn and binned.utilities[-100:].mean() > 2.8
    with pytest.warns(EsrlabWarning, match="resolution="):
        train(env, name, episodes=400)
