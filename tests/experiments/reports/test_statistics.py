import numpy as np
import pytest
from scipy import stats

from esrlab.envs import make, solve
from esrlab.experiments.paper.verdicts import ahead, within
from esrlab.experiments.reports.inference import interval, pairwise, winner
from esrlab.trainers import train


def by_seed(**samples):
    return {label: dict(enumerate(values)) for label, values in samples.items()}


@pytest.fixture(scope="module")
def finals():
    """Means of 20 random Fishwood episodes: what a short run's final utility is."""
    return train("fishwood", "random", episodes=60_000).utilities.reshape(-1, 20).mean(axis=1)


def test_intervals_cover_the_truth_about_95_times_in_100(finals):
    truth = solve(make("fishwood")).random
    covered = [low <= truth <= high for low, high in map(interval, finals.reshape(-1, 5))]
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("copies", [2, 4])
def test_copies_of_one_agent_are_seldom_called_different(finals, copies):
    studies = [pairwise(by_seed(**dict(zip("abcd", study)))) for study in finals.reshape(-1, copies, 5)]
    assert np.mean([any(pair["better"] for pair in pairs) for pairs in studies]) < 0.09


def test_pairs_follow_the_paired_t_test_and_holms_steps():
    luck, noise = np.arange(8) * 100.0, np.array([1, -1, 1, -1, 1, -1, 1, -1])
    samples = {"a": luck + 4 + np.sort(noise), "b": luck + 0.3 + noise, "c": luck}
    pairs = pairwise(by_seed(**samples))
    raw = np.array([stats.ttest_rel(*map(samples.get, pair["agents"])).pvalue for pair in pairs])
    assert sorted(pair["p_holm"] for pair in pairs) == pytest.approx(np.maximum.accumulate(np.sort(raw) * [3, 2, 1]))
    assert pairs[0]["interval"] == pytest.approx(stats.ttest_rel(samples["a"], samples["b"]).confidence_interval())
    assert [pair["better"] for pair in pairs] == ["a", "a", None] and winner("abc", pairs) == "a"
    assert [pair["holm_interval"][0] > 0 for pair in pairs] == [True, True, False]


def test_ties_count_half_and_two_seeds_name_no_winner():
    assert pairwise(by_seed(a=[1, 2, 3, 4], b=[0, 2, 9, 0]))[0]["probability_better"] == 2.5 / 4
    assert pairwise(by_seed(a=[1, 1, 1], b=[1, 1, 1]))[0]["p_holm"] == 1
    assert winner("ab", pairwise(by_seed(a=[9, 9], b=[0, 0]))) is None


def test_verdicts_follow_their_rules():
    found = by_seed(high=[5, 6, 7.1], low=[1, 2.1, 3], wild=[-9, 20, 4], few=[0])
    orders = [[("high", "low")], [("low", "high")], [("high", "low"), ("high", "wild")], [("high", "few")]]
    assert [ahead(found, order).verdict for order in orders] == ["replicated", "not replicated", *["inconclusive"] * 2]
    verdicts = [within({"x": [0.9, 1, 1.1]}, "x", low, None).verdict for low in (0.5, 2, 0.95)]
    assert verdicts == ["replicated", "not replicated", "inconclusive"]
