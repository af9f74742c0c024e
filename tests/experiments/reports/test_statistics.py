import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from esrlab.envs import make, solve
from esrlab.experiments import compare
from esrlab.experiments.paper.verdicts import ahead, within
from esrlab.experiments.reports.inference import beats_optimum, interval, pairwise, winner
from esrlab.experiments.studies.results import last_fifth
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


def from_episodes(**samples):
    episodes = {label: dict(enumerate(np.array(rows, float))) for label, rows in samples.items()}
    finals = {label: {seed: last_fifth(row).mean() for seed, row in rows.items()} for label, rows in episodes.items()}
    return pairwise(finals, episodes)[0]


def test_a_gap_within_rounding_is_a_tie_and_a_real_one_is_not():
    rounding, real = (from_episodes(a=[[0.1 + gap] * 20] * 3, b=[[0.3] * 20] * 3) for gap in (0.2, 0.2000001))
    assert (rounding["difference"], rounding["better"], rounding["probability_better"]) == (0, None, 0.5)
    assert real["better"] == "a" and real["interval"] == pytest.approx([1e-7, 1e-7], rel=1e-6)


@pytest.mark.parametrize(
    "episodes", [[[0] * 16 + [1, 2, -2, 0], [0] * 16 + [0, 0, 0, 1], [0] * 16 + [2, 0, 0, -1]], [[1]] * 3]
)
def test_a_few_equal_gaps_by_chance_are_no_certainty(episodes):
    pair = from_episodes(a=episodes, b=np.zeros_like(episodes))
    assert pair["better"] is None and pair["p_holm"] > 0.1 and pair["holm_interval"][0] < 0 < pair["interval"][1]


def test_the_net_above_the_optimum_catches_a_cheat_and_spares_a_lucky_lottery():
    rng = np.random.default_rng(0)
    assert beats_optimum(1.0 * (np.arange(200) % 10 < 7), 0.5, 0, 1) and beats_optimum(np.array([7.1]), 7, 0, 7)
    assert not any(beats_optimum(1.0 * (rng.random(200) < 0.5), 0.5, 0, 1) for _ in range(100))
    assert not beats_optimum(np.ones(1000), 0.9, -999, 1)  # one episode in 10,000 loses 1,000


def test_an_agent_above_the_optimum_is_a_caution(esrlab):
    compare("fishwood", "graph-mcts", episodes=300, seeds=1, jobs=1, out="out")
    assert json.loads(Path("out/summary.json").read_text())["cautions"] == []
    Path("out/study.json").write_text(Path("out/study.json").read_text().replace('"optimum": 1.54', '"optimum": 1.14'))
    assert "Caution: graph-mcts does better than the optimum" in esrlab("report", "out").stdout
