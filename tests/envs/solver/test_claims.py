"""What the solver claims is what its policy earns, and each figure says how sure it is."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from browser import CELLS, in_browser
from exact import criterion_of, policy_outcomes
from generated import random_outcomes, write_table

from esrlab.envs import EsrlabWarning, make, solve
from esrlab.envs.solver import methods, verification
from esrlab.envs.solver.bounded.refinement import Refinement
from esrlab.envs.solver.exact import graph
from esrlab.envs.solver.policy import file, merging
from esrlab.envs.solver.policy.thinning import thinned
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.experiments.reports.scores import level_keys
from esrlab.experiments.reports.sentences import levels_sentence
from esrlab.experiments.studies.levels import Oracle


def table(objectives, *rows):
    Path("t.csv").write_text("\n".join([f"state,action,next_state,probability,{objectives}", *rows]))
    return "t.csv"


def gamble():
    """For x >= 4 in three steps the optimum is 0.75, by a policy that looks at x."""
    return make(table("x", "s,safe,s,1,1", "s,bold,s,0.5,3", "s,bold,s,0.5,0"), "x >= 4", 3)


# Ties


@pytest.mark.parametrize("prize", [3e9, 3e20, 3e40])
@pytest.mark.parametrize("criterion", ["cvar(0.5)", "quantile(0.5)"])
def test_a_vast_prize_outside_the_tail_does_not_sway_the_choice(prize, criterion):
    path = table("x", "s,long shot,end,0.5,6", f"s,long shot,end,0.5,{prize}", "s,sure,end,1,7")
    found = solve(path, criterion=criterion).as_dict()
    assert (found["optimum"], found["exact"], found["mean"], found["cautions"]) == (7, True, 7, [])
    assert [(each["action"], each["value"]) for each in found["first_decision"]["options"]] == [
        ("sure", 7),
        ("long shot", 6),
    ]


@pytest.mark.parametrize("limit", [10**7, 1])
@pytest.mark.parametrize("criterion", ["cvar(0.5)", "quantile(0.5)"])
def test_a_tie_goes_to_the_higher_mean_however_slight_its_lead(monkeypatch, criterion, limit):
    monkeypatch.setattr(graph, "MAX_NODES", limit)
    rows = ["s,flat,end,1,7", "s,upside,end,0.999999999,7", "s,upside,end,0.000000001,8", "s,ruin,end,1,-9000"]
    found = solve(make(table("x", *rows), "x^3"), criterion=criterion).as_dict()
    assert (found["optimum"], found["first_decision"]["action"]) == (343, "upside")


def test_the_cvar_of_all_episodes_counts_a_vast_prize_that_is_very_rare():
    path = table("x", "s,lottery,end,0.999999999999,1", "s,lottery,end,1e-12,1e15", "s,sure,end,1,1000.95")
    found = solve(path, criterion="cvar(1)")
    assert found.exact and (found.optimum, found.mean, found.random) == pytest.approx((1001, 1001, 1000.975), rel=1e-12)


def test_a_steep_utility_gets_a_policy_that_earns_its_cvar(examples):
    env = make(examples / "treatment.csv", "1-exp(cost-good_months)", 6)
    found = solve(env, criterion="cvar(0.2)")
    assert found.exact and found.optimum == pytest.approx(-2.78452, abs=1e-5)
    assert criterion_of(policy_outcomes(env, found.policy), "cvar", 0.2) == pytest.approx(found.optimum, rel=1e-9)


def test_a_thin_tail_takes_few_thresholds(monkeypatch):
    env, inductions = make(write_table(Path("t.csv"), random_outcomes(1, whole=False)), "a * b", 4), []
    original = graph.Graph.solve
    monkeypatch.setattr(graph.Graph, "solve", lambda *arguments: inductions.append(1) or original(*arguments))
    found = solve(env, criterion="cvar(1e-14)")
    assert found.exact and found.optimum == pytest.approx(min(policy_outcomes(env, found.policy)))
    assert len(inductions) < 150


# The check


def test_a_fault_in_the_printed_rules_is_caught(monkeypatch):
    assert solve(gamble()).exact
    cell = file._cell
    monkeypatch.setattr(file, "_cell", lambda limit: cell(limit + 5 * (limit > 0)))
    found = solve(gamble())
    earned = criterion_of(policy_outcomes(gamble(), verification.as_exported(found.policy)), "mean")
    assert found.bounds == (earned, 0.75) and earned < 0.75 and not found.exact
    assert found.status["optimum"] == "bounded" and f"earns {earned:g}, and not the 0.75" in found.cautions[0]


def test_a_fault_in_the_ranking_of_actions_is_caught_in_a_study_too(monkeypatch):
    env = make(table("x", "s,sure,end,1,7", "s,long shot,end,0.5,6", "s,long shot,end,0.5,20"), "x^2")
    original = graph.Graph.solve

    def with_the_wrong_policy(self, subproblem):
        wrong = original(self, subproblem._replace(mean_weight=1.0))
        return wrong._replace(values=original(self, subproblem).values)

    monkeypatch.setattr(graph.Graph, "solve", with_the_wrong_policy)
    found = solve(env, criterion="cvar(0.5)").as_dict()
    assert (found["exact"], found["bounds"], found["first_decision"]) == (False, [36, 49], None)
    with pytest.warns(EsrlabWarning, match="earns 36, and not the 49"):
        assert not Oracle(env, parse_criterion("cvar(0.5)"), 10).levels.exact


def test_an_optimum_that_its_own_policy_beats_is_caught(monkeypatch):
    linear = methods.solve_linear
    monkeypatch.setattr(methods, "solve_linear", lambda model: lowered(linear(model), 1))
    found = solve(make(table("x", "s,a,s,1,1", "s,b,s,1,2"), horizon=3))
    assert (found.optimum, found.bounds, found.status["optimum"]) == (6, None, "estimate")


def lowered(found, amount):
    return replace(found, optimum=found.optimum - amount, bounds=(found.optimum - amount,) * 2)


def test_rules_that_leave_a_situation_out_are_caught(monkeypatch):
    whole = merging._without_idle_axes
    monkeypatch.setattr(merging, "_without_idle_axes", lambda task, axes, rules: whole(task, axes, rules[1:]))
    found = solve(gamble())
    assert not found.exact and "has no rule" in found.cautions[0]


@pytest.mark.slow
def test_a_fault_is_caught_where_outcomes_must_be_binned(monkeypatch):
    env = make(write_table(Path("t.csv"), random_outcomes(3, whole=False)), "-(a - 6)^2", 25, 0.9)
    sound = solve(env)
    assert sound.status == {"optimum": "bounded", "random": "bounded", "mean": "estimate"} and not sound.cautions
    assert "checked against an estimate" in sound.as_dict()["notes"][0]
    cell = file._cell
    monkeypatch.setattr(file, "_cell", lambda limit: cell(limit * 2))
    faulty = solve(env)
    assert faulty.bounds is None and faulty.cautions


def test_it_says_when_the_check_cannot_be_made(monkeypatch):
    monkeypatch.setattr(verification, "MAX_SITUATIONS", 2)
    assert solve(make(table("x", "s,a,s,1,1"), horizon=3)).cautions == [verification.UNCHECKED]


# Statuses


def test_an_exact_optimum_does_not_vouch_for_the_other_figures(esrlab, monkeypatch):
    monkeypatch.setattr(graph, "MAX_NODES", 1000)
    rewards = {"hold": (1.03, 1.37), "play": (-4.19, 4.83)}
    path = table("x", *(f"s,{action},s,0.5,{x}" for action, pair in rewards.items() for x in pair))
    words = "solve", path, "--horizon", 30, "--discount", 0.97, "--utility", "x >= 16"
    found = json.loads(esrlab(*words, "--json").stdout)
    draws = np.random.default_rng(0).choice(np.ravel(list(rewards.values())), (200_000, 30))
    sampled = np.mean(draws @ 0.97 ** np.arange(30) >= 16)
    assert found["status"] == {"optimum": "exact", "random": "bounded", "mean": "exact"} and found["optimum"] == 1
    assert found["random"] == pytest.approx(sampled, abs=0.004) and np.ptp(found["random_bounds"]) < 0.002
    assert [each["status"] for each in found["first_decision"]["options"]] == ["exact", "bounded"]
    assert "proven to lie" in esrlab(*words).stdout.splitlines()[1]
    levels = Oracle(make(path, "x >= 16", 30, 0.97), parse_criterion("mean"), 10).levels
    assert levels_sentence(level_keys(levels)).endswith("(an estimate).")


@pytest.fixture
def far_apart(monkeypatch):
    monkeypatch.setattr(graph, "MAX_NODES", 100)
    monkeypatch.setattr(Refinement, "exact_grid", lambda *_: None)
    monkeypatch.setattr(Refinement, "_affordable_cells", lambda *_: None)
    rows = ["s,left,s,0.4,1,0", "s,left,s,0.6,0,0", "s,right,s,0.4,0,1", "s,right,s,0.6,0,0"]
    return table("a,b", *rows), "a >= 30 and b >= 30", 150


def test_bounds_that_are_far_apart_give_no_optimum_and_no_decision(esrlab, far_apart):
    words = "solve", far_apart[0], "--utility", far_apart[1], "--horizon", far_apart[2]
    found = json.loads(esrlab(*words, "--json", "--out", "out").stdout)
    assert (found["optimum"], found["first_decision"]) == (None, None) and np.ptp(found["bounds"]) > 0.9
    assert "shorter --horizon" in found["cautions"][0]
    for text in (esrlab(*words).stdout, Path("out/report.html").read_text()):
        assert "No first decision" in text and "First decision" not in text and "0.5 " not in text
    assert found["random"] is None
    with pytest.warns(EsrlabWarning, match="only the middle"):
        assert solve(make(*far_apart)).optimum == pytest.approx(np.mean(found["bounds"]))


# Bins


@pytest.mark.parametrize("dimensions", [1, 2, 5])
def test_bins_keep_their_probability_and_their_mean(dimensions):
    rng = np.random.default_rng(0)
    points = rng.integers(0, 4, (2000, dimensions)) * 1e5 ** np.arange(dimensions)
    probabilities, bins = rng.random(2000) ** 9, np.arange(2000) // 50
    kept, after = thinned(points, probabilities, bins, rng)
    assert np.bincount(bins[kept]).max() <= dimensions + 1
    for column in (np.ones(2000), *points.T):
        assert np.bincount(bins[kept], after * column[kept]) == pytest.approx(np.bincount(bins, probabilities * column))


def test_thinning_leaves_each_points_expected_probability():
    probabilities, copies = np.array([0.1, 0.4, 0.05, 0.15, 0.3]), 20_000
    points, bins = np.tile([0.0, 1, 3, 4, 9], copies)[:, None], np.arange(5 * copies) // 5
    kept, after = thinned(points, np.tile(probabilities, copies), bins, np.random.default_rng(0))
    assert np.bincount(kept % 5, after) / copies == pytest.approx(probabilities, abs=0.006)


@pytest.mark.slow
def test_a_binned_cohort_keeps_its_means_and_its_early_deaths(monkeypatch):
    monkeypatch.setattr(verification, "WORK", 2_000_000)
    moves = np.array([[0.8, 0.1997, 0.0003], [0.4, 0.57, 0.03]])  # from fit and ill, to those and dead
    rewards, names = np.array([[1, 1500], [0.6, 9000]]), ["fit", "ill", "dead"]
    rows = [f"{names[s]},wait,{names[to]},{p},{rewards[s, 0]},{rewards[s, 1]}" for (s, to), p in np.ndenumerate(moves)]
    found = solve(make(table("years,cost", *rows), "50000 * years - cost", 50, 0.97), out="out")
    means = sum(np.linalg.matrix_power(0.97 * moves[:, :2], t)[0] for t in range(50)) @ rewards
    with Path("out/distribution.csv").open() as text:
        listed = np.array(list(csv.reader(text))[1:], float)
    assert len(listed) <= 10_000 and listed[:, 0] @ listed[:, 2:] == pytest.approx(means, rel=1e-10)
    assert found.mean == pytest.approx(means @ [50000, -1], rel=1e-12) and found.status["mean"] == "exact"
    assert listed[0] == pytest.approx([0.0003, 48500, 1, 1500])
    cells, text = in_browser(Path("out/report.html").absolute(), f"[{CELLS}, document.body.innerText]")
    assert cells.count(f"{found.mean:,.0f}") == 2 and f"{means[1]:,.0f}" in cells and "returns are exact" in text
