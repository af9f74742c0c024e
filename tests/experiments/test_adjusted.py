import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from exact import policy_value

from esrlab.agents import Agent
from esrlab.envs import EsrlabWarning, make, solve
from esrlab.envs.solver.policy.file import read_policy
from esrlab.experiments import compare, evaluate, run, tune
from esrlab.experiments.reports import inference, overall
from esrlab.experiments.studies import levels

SMALL = {"episodes": 40, "seeds": 3, "jobs": 1, "out": "out"}
GAMBLE = "state,action,next_state,probability,x\n=a,safe,b,1,4\n=a,+bold,b,0.5,0\n=a,+bold,b,0.5,6\nb,stop,end,1,0\n"


class First(Agent):
    def act(self, situation):
        return situation.actions[0]


class Last(Agent):
    def act(self, situation):
        return situation.actions[-1]


def test_with_exact_values_luck_is_gone_and_mistakes_are_named():
    Path("t.csv").write_text(GAMBLE)
    summary = compare("t.csv", [First, Last], utility="min(x, 5)", **SMALL)
    best, bold = summary["agents"]
    assert (summary["ranked_by"], summary["values"], summary["winner"]) == ("adjusted", "exact", "First")
    assert (best["adjusted_score"], best["mistakes"], bold["adjusted_per_seed"]) == (1, [], [2.5] * 3)
    assert len(set(bold["per_seed"])) > 1 and summary["raw_pairs"] != summary["pairs"]
    mistake = {"timestep": 0, "state": "=a", "accrued": {"x": 0}, "action": "+bold", "best": "safe"}
    assert bold["mistakes"] == [mistake | {"share_of_episodes": 1, "cost": 1.5}] and bold["regret_by_timestep"] == [1.5]
    assert "Where each agent loses" in Path("out/report.html").read_text()
    assert Path("out/Last/seed-0/mistakes.csv").read_text().splitlines()[1] == "32,0,'=a,0,'+bold,safe,1.5"


@pytest.mark.parametrize("spec, utility", [("fishwood", None), ("FrozenLake-v1", None), ("Taxi-v4", "min(reward, 8)")])
def test_the_best_policy_scores_1_in_every_episode(spec, utility):
    solve(env := make(spec, utility, 20), out="plan")
    agents = (
        compare(env, "policy(file='plan/policy.csv')", **SMALL)["agents"]
        + evaluate("out", episodes=9, jobs=1)["agents"]
    )
    assert [agent["adjusted_score"] for agent in agents] == [1, 1]


@pytest.mark.parametrize("spec, most", [("redeed", 0.9), ("bandit(means=((0, 0), (0.4, 0.4)))", 0.1)])
def test_rough_values_take_some_luck_out(spec, most):
    assert compare(spec, Last, **SMALL | {"episodes": 300, "seeds": 1})["values"] == "rough"
    raw, adjusted = (
        np.loadtxt(f"out/Last/seed-0/{n}.csv", delimiter=",", skiprows=1)[:, 1] for n in ("episodes", "adjusted")
    )
    assert adjusted.std() < most * raw.std() and adjusted.mean() == pytest.approx(raw.mean(), abs=raw.std() / 5)


def test_the_record_survives_extension_and_damage_and_values_are_computed_once(monkeypatch):
    calls, values_of = [], levels.values_of
    monkeypatch.setattr(levels, "values_of", lambda *given: calls.append(1) or values_of(*given))
    whole = compare("fishwood", "random", **SMALL | {"out": "whole"})
    compare("fishwood", "random", **SMALL | {"episodes": 35})
    Path("out/random/seed-1/adjusted.csv").write_text("episode")
    with pytest.warns(EsrlabWarning, match="adjusted.csv is damaged"):
        extended = compare("fishwood", "random", **SMALL)
    for key in ("adjusted_per_seed", "mistakes", "regret_by_timestep"):
        assert extended["agents"][0][key] == whole["agents"][0][key]
    assert len(calls) == 2
    Path("out/values.npz").write_text("")
    assert evaluate("out", episodes=5, jobs=1)["ranked_by"] == "raw"
    assert compare("fishwood", "random", **SMALL | {"seeds": 4})["ranked_by"] == "adjusted"


def test_a_study_is_ranked_raw_unless_every_run_is_adjusted(esrlab):
    compare("fishwood", First, **SMALL)
    Path("out/First/seed-2/adjusted.csv").unlink()
    summary = json.loads(esrlab("report", "out", "--json").stdout)
    assert summary["ranked_by"] == "raw" and summary["agents"][0]["adjusted_utility"] is None
    shutil.rmtree("out")
    assert compare("betting", First, criterion="cvar(0.5)", **SMALL)["ranked_by"] == "raw"


def test_observations_that_are_not_the_tables_states_are_not_adjusted():
    env = gymnasium.make("FrozenLake-v1")
    with pytest.warns(EsrlabWarning, match="luck is not taken out"):
        summary = compare(gymnasium.wrappers.TransformObservation(env, lambda s: 15 - s, None), "random", **SMALL)
    assert summary["ranked_by"] == "raw" and summary["optimum"]


def test_tuning_uses_it():
    tuned = tune("stocks", "graph-mcts", trials=1, **SMALL | {"seeds": 1, "episodes": 300})
    assert tuned["ranked_by"] == "adjusted" and tuned["agents"][0]["best_utility"] <= solve("stocks").optimum


def test_intervals_cover_the_truth():
    Path("rule.csv").write_text("state,action,wood from\n*,river,4\n*,woods,\n")
    truth = policy_value(env := make("fishwood"), read_policy(Path("rule.csv"), env.task))
    compare(env, "policy(file='rule.csv')", **SMALL | {"episodes": 3000, "seeds": 1})
    adjusted = np.loadtxt(next(Path("out").glob("*/*/adjusted.csv")), delimiter=",", skiprows=1)[:, 1]
    assert adjusted.mean() == pytest.approx(truth, abs=4 * adjusted.std() / 3000**0.5)
    studies = np.random.default_rng(0).choice(adjusted, (1000, 5, 200))
    intervals = np.array([inference.interval(each.mean(axis=1), each, 200) for each in studies])
    assert 0.93 < np.mean((intervals[:, 0] < adjusted.mean()) & (adjusted.mean() < intervals[:, 1])) < 0.97


def test_the_seeds_that_would_settle_a_gap_are_those_of_a_power_table():
    """A paired t-test needs 34 pairs for half a standard deviation, and 199 for a fifth (Cohen, 1988)."""
    needed = [inference.Estimate(gap, 5**-0.5, 5, 0).seeds_to_settle(0.05) for gap in (0.5, 0.2, 0.001)]
    assert needed == [34, 200, None]


def test_a_grid_ends_with_one_ranking():
    problems = '[[problems]]\nenv = ["stocks", "fishwood"]\n[[problems]]\nenv = "CartPole-v1"\nhorizon = 20'
    Path("s.toml").write_text(f'agents = ["random", "graph-mcts(resolution=1)"]\nepisodes = 30\nseeds = 2\n{problems}')
    ranking = run("s.toml", jobs=1, out="out")["overall"]
    best = ranking["agents"][0]
    assert best["label"].startswith("graph") and best["iqm"] == pytest.approx(np.sort(best["scores"], None)[1:5].mean())
    assert best["interval"][0] <= best["iqm"] <= best["interval"][1] and np.mean(best["scores"][2]) == pytest.approx(1)
    assert "1 problem with no optimum" in Path("out/index.html").read_text()


def test_profiles_weigh_problems_equally_and_resampling_keeps_to_each():
    scores = [np.array([0.0, 1, 1, 1]), np.array([5.0])]
    assert overall.profile(scores, np.array([-1, 0.5, 2])).tolist() == [1, 0.875, 0.5]
    assert (overall.resampled(scores)[:, 4] == 5).all() and overall.resampled(scores)[:, :4].max() == 1
