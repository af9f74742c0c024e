from pathlib import Path

import numpy as np
import pytest
from exact import criterion_of

from esrlab.agents import Agent
from esrlab.envs import InputError, solve
from esrlab.envs.utility.criterion import CRITERIA
from esrlab.experiments import compare, evaluate, load_agent, run, tune
from esrlab.experiments.reports.training import criterion_keys

SMALL = {"episodes": 50, "seeds": 2, "jobs": 1}


class Timid(Agent):
    def act(self, situation):
        return 0


def test_agents_are_ranked_by_the_criterion_and_episodes_keep_the_users_utility():
    solve("betting", out="mean"), solve("betting", criterion="cvar(0.2)", out="cvar")
    agents = ["policy(file='mean/policy.csv')", "policy(file='cvar/policy.csv')"]
    summary = compare("betting", agents, criterion="cvar(0.2)", episodes=1500, seeds=4, jobs=1, out="out")
    bold, careful = summary["agents"]
    assert summary["winner"] == careful["label"] and bold["final_utility"] > careful["final_utility"]
    assert (summary["criterion"], summary["threshold"]) == ("cvar(0.2)", 14) and not summary["cautions"]
    assert careful["criterion_interval"][0] < summary["optimum"] < careful["criterion_interval"][1]
    rows = np.loadtxt(next(Path("out").glob("*cvar*/seed-0/episodes.csv")), delimiter=",", skiprows=1)
    values, counts = np.unique(rows[-300:, 1], return_counts=True)
    assert (rows[:, 1] == 5 + rows[:, 2]).all()
    assert careful["criterion_per_seed"][0] == pytest.approx(criterion_of(dict(zip(values, counts / 300)), "cvar", 0.2))
    assert "threshold is the solver&#39;s" in Path("out/report.html").read_text()
    assert evaluate("out", episodes=20, jobs=1)["optimum"] == summary["optimum"]
    assert evaluate("out", episodes=20, jobs=1, criterion="quantile(0.2)")["optimum"] == 21


@pytest.mark.parametrize("utility", [None, lambda r: 5 + r[0]])
@pytest.mark.parametrize("criterion, paid", [("cvar(0.2, threshold=10)", [-15, 10]), ("quantile(0.2)", [0, 1])])
def test_agents_are_given_the_thresholds_utility(utility, criterion, paid):
    summary = compare("betting", "graph-mcts", utility=utility, criterion=criterion, out="out", **SMALL)
    assert "too few episodes in the tail" in summary["cautions"][0]
    assert load_agent("out", utility=utility).task.utility.of_each([0, 16]).tolist() == paid


def test_a_study_keeps_its_criterion():
    compare("betting", Timid, criterion="cvar(0.2)", out="out", **SMALL)
    assert compare("betting", Timid, criterion="cvar(0.2)", out="out", **SMALL | {"seeds": 3})["seeds"] == 3
    with pytest.raises(InputError, match="criterion was 'cvar"):
        compare("betting", Timid, out="out", **SMALL)


def test_without_a_table_a_threshold_may_be_given_or_left_out():
    summary = compare("CartPole-v1", Timid, criterion="cvar(0.5)", n_exec=0, **SMALL)
    assert summary["threshold"] is None and any("Timid maximised the mean" in note for note in summary["notes"])
    summary = compare("CartPole-v1", Timid, criterion="cvar(0.5, threshold=20)", n_exec=0, **SMALL)
    assert 8 <= summary["agents"][0]["criterion_value"] < summary["agents"][0]["final_utility"]


def test_tuning_and_study_files_take_a_criterion():
    tuned = tune("betting", "nlu-mcts", criterion="quantile(0.1)", trials=1, **SMALL | {"seeds": 1})
    assert "quantile(0.1)" in tuned["command"] and tuned["agents"][0]["best_utility"].is_integer()
    Path("s.toml").write_text('env = "betting"\nagents = "random"\nepisodes = 10\ncriterion = ["mean", "cvar(0.02)"]')
    assert [round(study["optimum"]) for study in run("s.toml", jobs=1)["studies"]] == [42, 5]


@pytest.mark.parametrize("kind, truth", [("cvar", -1.3998), ("quantile", -0.8416)])
def test_intervals_cover_the_truth(kind, truth):
    samples = np.random.default_rng(0).normal(size=(300, 5, 200))
    intervals = [criterion_keys(CRITERIA[kind](0.2), each, 200)["criterion_interval"] for each in samples]
    assert 0.91 < np.mean([low < truth < high for low, high in intervals]) < 0.99


@pytest.mark.slow
def test_graph_mcts_reaches_the_best_cvar():
    summary = compare("betting", "graph-mcts", criterion="cvar(0.2)", episodes=3000, seeds=5)
    low, high = summary["agents"][0]["criterion_interval"]
    assert 7.5 < low < summary["optimum"] < high
