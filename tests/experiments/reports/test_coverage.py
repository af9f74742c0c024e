"""The intervals' coverage, by the benchmark's own simulations, and their agreement with textbook ones."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from pages import ROOT
from scipy import stats

from esrlab.envs.utility.criterion import MEAN, Cvar, Quantile
from esrlab.experiments.reports import overall
from esrlab.experiments.reports.evaluated import evaluated, evaluated_pairs

simulated = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks/intervals.py")))


def pair_of(criterion, first, second):
    return evaluated_pairs(criterion, {"a": dict(enumerate(first)), "b": dict(enumerate(second))})[0]


def test_the_cvar_of_the_solved_betting_policy_is_covered():
    policy = simulated.Policy("betting", "cvar(0.2)")
    assert policy.truth == pytest.approx(8.662416)
    assert 0.93 <= simulated.evaluation_coverage(policy, seeds=3, studies=2000) <= 0.97


@pytest.mark.parametrize(
    "name, criterion, seeds",
    [("a loss in 200", "mean", 1), ("0 in 20%, else 1", "cvar(0.2)", 10), ("0 in 20%, else 1", "quantile(0.2)", 10)],
)
def test_rare_losses_and_biased_samples_are_covered(name, criterion, seeds):
    assert simulated.evaluation_coverage(simulated.Policy(name, criterion), seeds, studies=300) >= 0.92


def test_a_quantile_beside_a_gap_is_not_taken_for_a_lower_one():
    policies = [simulated.Policy(name, "quantile(0.2)") for name in ("0 in 20%, else 1", "normal")]
    assert simulated.false_positives(policies, seeds=10, studies=50) <= 0.06


@pytest.mark.parametrize("kind, problems, seeds", [("normal", 2, 3), ("seeds shared", 5, 2)])
def test_the_intervals_across_problems_cover_where_a_bootstrap_does_not(kind, problems, seeds):
    middle, mean, bootstrap = simulated.overall_coverage(kind, problems, seeds, studies=600)
    assert 0.92 < middle < 0.98 and 0.92 < mean < 0.98 and bootstrap < 0.88


def test_ordinary_means_get_students_interval_and_the_paired_test():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 5, 1000)) + rng.normal(size=(2, 5, 1))
    means = first.mean(axis=1), second.mean(axis=1)
    assert evaluated(MEAN, first).interval == pytest.approx(stats.ttest_1samp(means[0], 0).confidence_interval())
    assert evaluated(MEAN, first[:1]).interval == pytest.approx(stats.ttest_1samp(first[0], 0).confidence_interval())
    pair, test = pair_of(MEAN, first, second), stats.ttest_rel(*means)
    assert [pair["p_holm"], *pair["interval"]] == pytest.approx([test.pvalue, *test.confidence_interval()])
    value, interval = overall.mean_interval(first.T[:4])
    of_seeds = first[:, :4].mean(axis=1)
    assert [value, *interval] == pytest.approx([of_seeds.mean(), *stats.ttest_1samp(of_seeds, 0).confidence_interval()])


def test_one_seeds_median_has_the_interval_of_the_sign_tests_tables():
    """Of 100 values, it runs from the 40th to the 61st."""
    assert evaluated(Quantile(0.5), [np.arange(1.0, 101)]).interval == [40, 61]


@pytest.mark.parametrize("criterion", [MEAN, Cvar(0.2), Cvar(1.0), Quantile(0.2), Quantile(1.0)], ids=str)
@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_shared_luck_shows_a_small_gap_and_makes_copies_tie(criterion, unit):
    samples = [unit * np.random.default_rng(seed).random(1000 + seed) for seed in range(3)]
    found = evaluated(criterion, samples)
    assert found.interval[0] < found.value <= found.interval[1] and np.ptp(found.interval) < 0.2 * unit
    tie = pair_of(criterion, samples, samples)
    assert (tie["difference"], tie["p_holm"], tie["better"], tie["seeds_to_settle"]) == (0, 1, None, None)
    assert pair_of(criterion, samples, [own + 0.01 * unit for own in samples])["better"] == "b"


@pytest.mark.parametrize("criterion", [MEAN, Cvar(0.2), Quantile(0.2)], ids=str)
def test_a_few_episodes_that_agree_are_no_certainty(criterion):
    assert evaluated(criterion, [np.full(1000, 0.1)] * 2).interval == pytest.approx([0.1, 0.1])
    assert evaluated(criterion, [np.ones(1)]) == (1, None, [1]) and evaluated(criterion, []) == (None, None, [])
    assert pair_of(criterion, np.ones((3, 1)), np.zeros((3, 1)))["better"] is None
    assert pair_of(criterion, np.ones((3, 100)), np.zeros((3, 50)))["better"] == "a"


def test_across_problems_seeds_may_be_missing_or_agree_by_chance():
    value, (low, high) = overall.mean_interval([[0.1, 0.11, 0.09], [0.9, 0.91, 0.89, 0.9, 0.9]])
    assert value == pytest.approx(0.5) and 0.45 < low < value < high < 0.55
    assert overall.mean_interval([[1], [0, 1]]) == (0.75, None)
    assert np.ptp(overall.mean_interval([[1, 0], [0, 1]])[1]) > 1


def test_a_grid_is_ranked_by_its_evaluations():
    agent = {"label": "a", "criterion_value": 1, "criterion_interval": None, "criterion_per_seed": [1, 1], "score": 0.1}
    agent |= {
        "evaluation_value": 7,
        "evaluation_interval": None,
        "evaluation_per_seed": [6, 8],
        "evaluation_score": 0.7,
    }
    study = {"agents": [agent], "optimum": 10, "random": 0, "ranked_by": "evaluation"}
    assert overall.rank([study, study | {"optimum": None}])["agents"][0]["scores"] == [[0.6, 0.8], [6 / 7, 8 / 7]]
