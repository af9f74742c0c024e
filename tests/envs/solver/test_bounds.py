"""The bounds hold the exact value, and the policy that is written reaches the lower one."""

from dataclasses import replace

import numpy as np
import pytest
from exact import criterion_of, optimum_and_random, policy_outcomes
from generated import random_outcomes, write_table
from hypothesis import given, settings
from hypothesis import strategies as st

from esrlab.envs import InputError, make, solve
from esrlab.envs.solver import methods
from esrlab.envs.solver.bounded.refinement import Refinement
from esrlab.envs.solver.criteria import SEARCHES
from esrlab.envs.solver.exact import graph
from esrlab.envs.solver.model import Model
from esrlab.envs.solver.optimum import answer_on
from esrlab.envs.solver.policy.file import read_policy, rules_table
from esrlab.envs.solver.policy.merging import policy_of
from esrlab.envs.utility import intervals
from esrlab.envs.utility.axes import Axes
from esrlab.envs.utility.criterion import CRITERIA as CLASSES
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.envs.utility.utility import Utility

UTILITIES = [
    *("a", "3 - 2 * b + a / 3", "sqrt(a)", "-(a - 3)^2", "min(a, b)", "a % 2 - b // 1.5", "a * b - abs(a - 2)"),
    *("1 if 2 < a <= 3 or b == 4 else 0", "-exp(b / 2 - a)", "a - b^2 / 4", "(a + 1) / (b + 1)", "tanh(a - b) + a^b"),
]
CRITERIA = ["mean", "mean", "cvar(0.3)", "quantile(0.3)", "cvar(1)", "quantile(0.9)"]


@settings(max_examples=50)
@given(st.integers(0, 10**6))
def test_on_any_grid_the_bounds_hold_and_the_exported_policy_reaches_the_lower(tmp_path_factory, seed):
    assert_that_the_bounds_hold(tmp_path_factory, seed, UTILITIES, CRITERIA)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 12)) for seed in range(100)])
def test_so_they_do_for_mean_cvar(tmp_path_factory, seed):
    """Two cases in three have a linear utility, whose grid takes short cuts."""
    criteria = ["mean-cvar(0.3)", "mean-cvar(0.05, weight=0.1)", "mean-cvar(0.8, weight=0.9)"]
    assert_that_the_bounds_hold(tmp_path_factory, seed, UTILITIES[:2] if seed % 3 else UTILITIES, criteria)


def assert_that_the_bounds_hold(tmp_path_factory, seed, utilities, criteria):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("bounds")
    table = write_table(folder / "t.csv", random_outcomes(seed, 4, whole=rng.random() < 0.4))
    env = make(table, str(rng.choice(utilities)), int(rng.integers(1, 7)), float(rng.choice([1, 1, 0.9, 0.3])))
    model = Model(env.source.transitions(), env.task, criterion := parse_criterion(str(rng.choice(criteria))))
    exact = answer_on(model, graph.Graph(model), 10)
    grid = Refinement(model, 10).grid(rng.choice([4, 15, 60]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("esrlab.envs.solver.bounded.reachable.MAX_POINTS", rng.choice([1, 1000]))
        bounded = answer_on(model, grid, 10 if grid.is_exact else 0.02, rng.choice([0, 0.3]))
        for found in (exact, bounded):
            (folder / "policy.csv").write_text(rules_table(policy_of(model, found.decisions())).csv())
            outcomes = policy_outcomes(env, read_policy(folder / "policy.csv", env.task))
            rounding = 1e-7 * (1 + np.abs(list(outcomes)).max())
            value = criterion_of(outcomes, criterion.name, criterion.alpha, getattr(criterion, "weight", None))
            assert found.bounds[0] - rounding <= value <= exact.optimum + rounding <= found.bounds[1] + 2 * rounding
            assert found.lowest - rounding <= min(outcomes) <= max(outcomes) <= found.highest + rounding
    assert exact.exact and (bounded.exact or not grid.is_exact)
    for (low, high), (value, _) in zip(bounded.first_action_bounds, exact.first_action_bounds, strict=True):
        assert low - rounding <= value <= high + rounding


@pytest.mark.parametrize("seed", range(4))
def test_a_criterion_is_the_best_over_all_thresholds(tmp_path, seed):
    outcomes = random_outcomes(seed)
    env, thresholds = make(write_table(tmp_path / "t.csv", outcomes), "a * b", 4), range(65)

    def best(pay):
        return np.array([optimum_and_random(outcomes, 0, lambda r, b=b: pay(r[0] * r[1], b), 4, 2) for b in thresholds])

    cvar, quantile = solve(env, criterion="cvar(0.3)"), solve(env, criterion="quantile(0.3)")
    assert (cvar.optimum, cvar.random) == pytest.approx(best(lambda u, b: b + min(u - b, 0) / 0.3).max(axis=0))
    assert [quantile.optimum, quantile.random] == list((best(lambda u, b: u >= b) > 0.7).sum(axis=0) - 1)


@pytest.mark.parametrize(
    "text",
    [*UTILITIES, "a^-1", "a^-2", "a^3", "a^0.5", "2^a", "log(a)", "not a", "a and b", "a % b", "ceil(a) != floor(b)"],
)
def test_intervals_and_axes_agree_with_the_utility(text):
    rng, utility = np.random.default_rng(0), Utility(text, "ab", {})
    low = rng.integers(-8, 9, (3000, 2)) / 2
    high = low + rng.choice([0, 0.3, 1, 3], low.shape)
    points = np.round(low + rng.choice([0, 0.17, 0.5, 1], low.shape) * (high - low), 9)
    values, (least, most) = utility.of_each(points, forgive=True), intervals.bounds(utility.code, low, high.round(9))
    known, axes = np.isfinite(values), Axes(utility, np.ones(2, bool))
    assert (least <= values)[known].all() and (values <= most)[known].all()
    assert np.array_equal(least[single := known & (low == high).all(axis=1)], most[single])
    assert axes.utility_at(axes.of(points))[known] == pytest.approx(values[known])


def test_objectives_that_only_add_up_share_an_axis():
    assert Axes(Utility("a - b^2 / 4 - c / 10", "abc", {}), np.ones(3, bool)).names == ["b", "a - 0.1 * c"]
    assert Axes(Utility("a - b^2 / 4 - c / 10", "abc", {}), np.ones(3, bool), for_mean=True).names == ["b"]


@pytest.fixture
def blown_up(tmp_path, monkeypatch):
    """A table, and its exact solver; then the graph's limit is lowered."""
    path = write_table(tmp_path / "t.csv", random_outcomes(3, whole=False))
    exact = solve(make(path, "-(a - 4)^2", 6, 0.9))
    monkeypatch.setattr(graph, "MAX_NODES", 100)
    return path, exact


@pytest.mark.parametrize("tolerance", [0.05, 0.001])
def test_bounds_are_narrowed_to_the_tolerance(blown_up, tolerance):
    path, exact = blown_up
    found = solve(make(path, "-(a - 4)^2", 6, 0.9), tolerance=tolerance)
    assert not found.exact and found.bounds[0] <= found.mean <= exact.optimum + 1e-9 <= found.bounds[1]
    assert np.ptp(found.bounds) <= tolerance * (found.optimum - found.random)
    assert found.random == pytest.approx(exact.random, abs=np.ptp(found.bounds))


def test_it_says_when_the_limits_come_first(blown_up, monkeypatch):
    monkeypatch.setattr(methods, "SECONDS", 0.1)
    found = solve(make(blown_up[0], "-(a - 4)^2", 6, 0.9), tolerance=1e-9)
    assert found.bounds[0] < blown_up[1].optimum < found.bounds[1]
    assert "limits of time and memory" in found.as_dict()["notes"][0]


def test_if_the_finest_grid_gives_wider_bounds_the_narrowest_are_kept(blown_up, monkeypatch):
    gaps = []

    def worse_from_the_third(*arguments, **keywords):
        found = answer_on(*arguments, **keywords)
        gaps.append(found.gap)
        return replace(found, bounds=(found.bounds[0], found.bounds[1] + 10 * gaps[0])) if len(gaps) > 2 else found

    monkeypatch.setattr("esrlab.envs.solver.bounded.refinement.answer_on", worse_from_the_third)
    monkeypatch.setattr(Refinement, "_affordable_cells", lambda self, cells, *_: 2 * cells if len(gaps) < 3 else None)
    found = solve(make(blown_up[0], "-(a - 4)^2", 6, 0.9), tolerance=1e-9)
    assert len(gaps) == 3 and np.ptp(found.bounds) == gaps[1] and not found.cautions


def test_a_python_utility_gets_an_estimate(blown_up):
    found = solve(make(blown_up[0], lambda r: -((r[0] - 4) ** 2), 6, 0.9), tolerance=0.2)
    assert found.bounds is None and not found.exact and "estimate" in found.as_dict()["notes"][0]
    assert found.optimum == pytest.approx(blown_up[1].optimum, abs=0.1 * (found.optimum - found.random))


def test_a_utility_that_is_undefined_is_not_bounded(blown_up, monkeypatch):
    monkeypatch.setattr(methods, "SECONDS", 0.5)
    with pytest.raises(InputError, match="undefined or infinite"):
        solve(make(blown_up[0], "log(a - 4)", 6, 0.9))


@pytest.mark.parametrize("criterion", ["mean", "cvar(0.25)"])
def test_whole_rewards_stay_exact_without_the_graph(monkeypatch, criterion):
    exact = solve("fishwood", criterion=criterion)
    monkeypatch.setattr(graph, "MAX_NODES", 100)
    found = solve("fishwood", criterion=criterion)
    assert found.exact and (found.optimum, found.random) == pytest.approx((exact.optimum, exact.random))


@pytest.mark.parametrize("limit", [10**7, 100])
@pytest.mark.parametrize(
    "spec, criterion, optimum, threshold, mean",
    [
        ("betting", "mean", 41.6186465465, None, 41.6186465465),
        ("betting", "cvar(0.2)", 8.662416294, 14, 24.513524),
        ("betting", "cvar(0.02)", 5, 5, 5),
        ("betting", "quantile(0.2)", 21, 21, None),
        ("fishwood", "cvar(0.25)", 0.7491430465, 1, None),
    ],
)
def test_criteria_match_known_values(monkeypatch, limit, spec, criterion, optimum, threshold, mean):
    monkeypatch.setattr(graph, "MAX_NODES", limit)
    found = solve(spec, criterion=criterion)
    assert found.exact and found.optimum == pytest.approx(optimum, abs=1e-9) and found.threshold == threshold
    assert found.mean == pytest.approx(mean or found.mean, abs=1e-6)


@pytest.mark.parametrize(
    "words, cause",
    [
        (["--criterion", "cvar(0)"], "above 0, at most 1"),
        (["--criterion", "quantile(20)"], "above 0, at most 1"),
        (["--criterion", "cvar"], "Write mean, cvar(0.2)"),
        (["--criterion", "cvar(print(1))"], "Cannot read"),
        (["--criterion", "qantile(0.1)"], "Did you mean 'quantile'"),
        (["--tolerance", "0"], "above 0"),
        (["--utility", "CVaR(winnings, alpha=0.2)"], '--criterion "cvar(0.2)"'),
    ],
)
def test_bad_input_is_named(esrlab, words, cause):
    result = esrlab("solve", "betting", *words)
    assert result.exit_code == 2 and cause in result.output


def test_every_criterion_has_a_search():
    assert set(SEARCHES) == set(CLASSES.values())


@pytest.mark.parametrize("kind", [kind for kind in CLASSES.values() if kind.pays_by_shortfall])
def test_a_payoff_has_the_shape_that_its_criterion_declares(kind):
    criterion = kind(0.25)
    at_minus_3, at_minus_2, at_minus_1, at_0, at_5 = payoffs = criterion.payoff(np.array([4.0, 5, 6, 7, 12]), 7.0)
    assert at_5 - at_0 == 5 * criterion.slope_above_threshold
    assert at_0 == at_5 or kind.name == "mean-cvar"
    assert list(payoffs) == list(criterion.payoff(np.array([-3.0, -2, -1, 0, 5]), 0.0))
    assert kind.is_linear_below_threshold == (at_minus_2 - at_minus_3 == at_0 - at_minus_1 > 0)
    assert kind.jumps_at_threshold == (at_minus_3 == at_minus_1 < at_0)
    assert kind.is_linear_below_threshold or kind.jumps_at_threshold
