import functools
from pathlib import Path

import numpy as np
import pytest

from esrlab.envs import InputError, make, solve
from esrlab.envs.suite import known
from esrlab.envs.utility.criterion import MEAN, Cvar, MeanCvar, parse_criterion
from esrlab.envs.utility.utility import Utility
from esrlab.experiments import compare, evaluate, load_agent, run, tune
from esrlab.experiments.reports.evaluated import evaluated
from esrlab.experiments.reports.histograms import marks
from esrlab.experiments.reports.risk import thin_tail

BLEND = "mean-cvar(0.2, weight=0.5)"


@pytest.mark.parametrize(
    "spec, text",
    [
        ("mean-cvar(0.2)", BLEND),
        (" Mean-CVaR(alpha=0.1, weight=1)", "mean-cvar(0.1, weight=1)"),
        ("mean-cvar(0.1, 0.25, threshold=-3)", "mean-cvar(0.1, weight=0.25, threshold=-3)"),
    ],
)
def test_its_text_reads_back_as_itself(spec, text):
    criterion = parse_criterion(spec)
    assert str(criterion) == text and parse_criterion(text) == criterion
    assert parse_criterion(criterion.title) == criterion.without_threshold()


@pytest.mark.parametrize(
    "spec, cause",
    [
        ("mean-cvar(0.1, weight=1.5)", "weight of the CVaR in mean-cvar must be a number, at least 0, at most 1"),
        ("mean-cvar(0.1, weight=None)", "weight of the CVaR"),
        ("mean-cvar(0)", "alpha of mean-cvar"),
        ("mean-cvar", r"Write .*mean-cvar\(0.2, weight=0.5\)"),
        ("mean_cvar(0.1)", "Did you mean 'mean-cvar'"),
    ],
)
def test_a_bad_spec_names_its_cause(spec, cause):
    with pytest.raises(InputError, match=cause):
        parse_criterion(spec)


def test_a_samples_value_is_the_weighted_sum_however_it_is_reached():
    criterion, sample = MeanCvar(0.25, weight=0.3), np.arange(8.0)
    value = pytest.approx(0.3 * 0.5 + 0.7 * 3.5)
    assert criterion.of(sample) == value and criterion.pseudo_values(sample).mean() == value
    assert max(b + criterion.payoff(sample, b).mean() / 0.25 for b in sample) == value
    assert marks(criterion, [sample]) == {"CVaR": 0.5, "quantile": 1, "mean": 3.5, "mean-CVaR": value}


@pytest.mark.parametrize("given", ["2 * x", lambda returns: 2 * returns[0]])
def test_the_reshaped_utility_and_its_text_agree(given):
    reshaped = MeanCvar(0.25, weight=0.3).utility_at(Utility(given, ["x"], {}), -2)
    assert reshaped.of_each([-3, 3]) == pytest.approx([0.3 * -18 + 0.7 * -6, 0.3 * -2 + 0.7 * 6])
    if isinstance(given, str):
        assert Utility(reshaped.text, ["x"], {}).of_each([-3, 3]) == pytest.approx(reshaped.of_each([-3, 3]))


@functools.cache
def best_on_betting(alpha, weight):
    """And its threshold, by an induction on the money alone. There is a column for each threshold."""
    money = np.arange(101)
    values = weight * (money + np.minimum(money[:, None] - money, 0) / alpha) + (1 - weight) * money[:, None]
    for _ in range(10):
        bets = [np.minimum(money, bet) for bet in range(6)]
        after = [[values[np.minimum(money + factor * bet, 100)] for factor in (1, 10, -1)] for bet in bets]
        values = np.max([0.7 * won + 0.05 * tenfold + 0.25 * lost for won, tenfold, lost in after], axis=0)
    return values[5].max(), values[5].argmax()


@pytest.mark.parametrize("alpha, weight", [(0.2, 0.5), (0.05, 0.9), (0.6, 0.1)])
def test_the_solver_agrees_with_an_induction_on_the_money(alpha, weight):
    solution = solve("betting", criterion=f"mean-cvar({alpha}, weight={weight})")
    assert solution.exact and not solution.cautions
    assert (solution.optimum, solution.threshold) == pytest.approx(best_on_betting(alpha, weight), rel=1e-12)


@pytest.mark.parametrize("weight, other", [(1, "cvar(0.2)"), (1 - 1e-9, "cvar(0.2)"), (1e-9, "mean"), (0, "mean")])
def test_at_the_ends_of_the_weight_it_is_the_cvar_or_the_mean(weight, other):
    spec, env = f"mean-cvar(0.2, weight={weight:.15g})", make("betting", horizon=5)
    blend, plain = solve(env, criterion=spec), solve(env, criterion=other)
    assert blend.exact and blend.as_dict()["criterion"] == spec
    assert (blend.optimum, blend.random) == pytest.approx((plain.optimum, plain.random), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["guarded-maze", "mean-reversion", "american-put", "stake"])
@pytest.mark.parametrize("weight, other", [(1, Cvar(0.2)), (0, MEAN)])
def test_so_it_is_for_the_problems_that_have_no_table(name, weight, other):
    env = make(name, horizon=8)
    blend, plain = known(env, MeanCvar(0.2, weight=weight)), known(env, other)
    assert blend.optimum == pytest.approx(plain.optimum, abs=blend.accuracy + plain.accuracy + 1e-9)


def test_the_solved_policy_earns_the_optimum_in_play_and_agents_get_its_threshold():
    optimum, threshold = best_on_betting(0.2, 0.5)
    solve("betting", criterion=BLEND, out="plan")
    assert "0.5 times the mean utility of the worst 20% of episodes" in Path("plan/report.html").read_text()
    agents = ["policy(file='plan/policy.csv')", "random"]
    summary = compare("betting", agents, criterion="mean-cvar(0.2)", episodes=1500, seeds=4, jobs=1, out="out")
    assert (summary["criterion"], summary["threshold"]) == (BLEND, threshold) and not summary["cautions"]
    for agent, level in zip(summary["agents"], (optimum, summary["random"])):
        assert agent["criterion_interval"][0] < level < agent["criterion_interval"][1]
    paid = load_agent("out", "random").task.utility.of_each([-5, 95])
    assert paid == pytest.approx([0.5 * (threshold - threshold / 0.2), 0.5 * threshold + 50])
    other = evaluate("out", episodes=20, jobs=1, criterion="mean-cvar(0.05, weight=0.9)")
    assert other["optimum"] == pytest.approx(best_on_betting(0.05, 0.9)[0])


@pytest.mark.slow
def test_with_no_weight_agents_maximise_the_mean_and_the_study_can_be_extended():
    settings = {"criterion": "mean-cvar(0.2, weight=0)", "episodes": 20, "jobs": 1, "out": "out"}
    compare("betting", "nlu-mcts", seeds=1, **settings)
    summary = compare("betting", "nlu-mcts", seeds=2, **settings)
    assert summary["threshold"] is None and summary["optimum"] == pytest.approx(best_on_betting(0.2, 0)[0])
    with pytest.raises(InputError, match="criterion was 'mean-cvar"):
        compare("betting", "nlu-mcts", seeds=2, **settings | {"criterion": BLEND})


@pytest.mark.slow
def test_tuning_and_study_files_take_it():
    tuned = tune("betting", "nlu-mcts", criterion=BLEND, trials=1, episodes=50, seeds=1, jobs=1)
    assert BLEND in tuned["command"]
    criteria = ["mean-cvar(0.2, weight=0.1)", "mean-cvar(0.2, weight=0.9)"]
    Path("s.toml").write_text(f'env = "betting"\nagents = "random"\nepisodes = 10\ncriterion = {criteria}')
    optima = [study["optimum"] for study in run("s.toml", jobs=1)["studies"]]
    assert optima == pytest.approx([best_on_betting(0.2, weight)[0] for weight in (0.1, 0.9)])


def test_its_intervals_are_those_of_the_cvar_and_of_the_mean_at_the_ends_and_cover_the_truth_between():
    studies = np.random.default_rng(0).normal(size=(300, 5, 100))
    for weight, plain in ((0, MEAN), (1, Cvar(0.1))):
        assert evaluated(MeanCvar(0.1, weight=weight), studies[0]) == evaluated(plain, studies[0])
    intervals = [evaluated(MeanCvar(0.1, weight=0.4), samples).interval for samples in studies]
    assert 0.92 < np.mean([low < 0.4 * -1.75498 < high for low, high in intervals]) < 0.99


def test_a_thin_tail_is_cautioned_against_if_it_has_any_weight():
    assert thin_tail(MeanCvar(0.1), 50) and not thin_tail(MeanCvar(0.1, weight=0), 50)
