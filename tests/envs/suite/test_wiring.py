"""The problems that have no table work wherever a built-in problem does."""

import warnings

import gymnasium
import pytest
from gymnasium.utils.env_checker import check_env

from esrlab.envs import EsrlabWarning, InputError, make, solve
from esrlab.envs.suite import SUITE_ENVS, Known
from esrlab.envs.suite.stake import Stake
from esrlab.envs.utility.criterion import MEAN, parse_criterion
from esrlab.experiments import compare, evaluate, load_agent
from esrlab.experiments.checking import check
from esrlab.experiments.studies import levels
from esrlab.trainers import train

# A share is between 0 and 1, and a normal draw has no bounds.
UNAVOIDABLE = {"stake": "symmetric and normalized", "mean-reversion": "infinity", "american-put": "infinity"}


@pytest.fixture(autouse=True)
def few_random_episodes(monkeypatch):
    utilities_of = levels.utilities_of
    monkeypatch.setattr(levels, "utilities_of", lambda env, steps, *more: utilities_of(env, 500, *more))


@pytest.mark.parametrize("name", SUITE_ENVS)
def test_each_passes_gymnasiums_checker(name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        check_env(gymnasium.make(f"esrlab/{name}-v0").unwrapped)
    assert [str(each.message) for each in caught if UNAVOIDABLE.get(name, "\0") not in str(each.message)] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SUITE_ENVS, "fair-taxi"])
def test_each_passes_the_checks_that_a_study_spares_it(name):
    found = check(name)
    assert found["passed"] and not found["cautions"], found


@pytest.mark.parametrize("name", SUITE_ENVS)
def test_the_horizon_reaches_the_environment_however_it_is_given(name):
    ways = make(name, horizon=30), make(f"esrlab/{name}-v0(horizon=30)"), make(make(name, horizon=2), horizon=30)
    assert {(env.task.horizon, env.source.factory().horizon, env.fingerprint) for env in ways} == {
        (30, 30, make(name).fingerprint)
    }


@pytest.mark.parametrize("name", SUITE_ENVS)
def test_every_constant_is_checked(name):
    for constant in SUITE_ENVS[name].declared():
        with pytest.raises(InputError, match=f"'{constant}' of {name} must be"):
            make(f"{name}({constant}=-1e300)")


def test_they_are_listed(esrlab):
    shown = esrlab("list").stdout
    assert all(f"{name}: " in shown for name in [*SUITE_ENVS, "fair-taxi"]) and "cues=3" in shown


def test_solve_says_where_the_optimum_is():
    with pytest.raises(InputError, match="esrlab compare stake"):
        solve("stake")


def test_a_study_takes_the_optimum_and_can_be_resumed_evaluated_and_loaded():
    settings = {"seeds": 1, "jobs": 1, "out": "out"}
    compare("stake(chance=0.7)", "nlu-mcts", episodes=2, **settings)
    study = compare("stake(chance=0.7)", "nlu-mcts", episodes=4, **settings)
    assert study["optimum"] == pytest.approx(0.822829, abs=1e-6) and study["exact"] and not study["cautions"]
    assert study["random"] != 0 and study["random_is_estimate"]  # not the floor
    assert evaluate("out", episodes=3, jobs=1)["optimum"] == study["optimum"]
    agent = load_agent("out", "nlu-mcts")
    assert agent.task.action_space.contains(agent.act(agent.task.start([0.0])))


def test_an_optimum_from_a_grid_is_shown_with_its_accuracy(esrlab, monkeypatch):
    monkeypatch.setattr(Stake, "known", lambda *given: Known(0.5, 0.0, 0.002))
    words = "compare stake --agent random --episodes 2 --seeds 1 --jobs 1 --out out"
    assert "Optimum 0.5000 (to within about 0.002)" in esrlab(*words.split()).stdout
    stored = evaluate("out", episodes=2, jobs=1)
    assert (stored["exact"], stored["bounds"], stored["optimum_accuracy"]) == (False, None, 0.002)


def test_there_is_no_optimum_for_another_utility_and_no_threshold_for_agents():
    assert levels.Oracle(make("stake", "gain"), MEAN, 1).levels.optimum is None
    oracle = levels.Oracle(make("stake"), parse_criterion("cvar(0.5)"), 1)
    assert oracle.levels.optimum > 0 and oracle.with_criterion(unaided=False).threshold is None


def test_a_run_outlasts_a_rewriting_of_the_problem_but_not_a_change_of_a_constant(monkeypatch):
    train("stake", "random", episodes=2, out="run")
    step = Stake.step
    monkeypatch.setattr(Stake, "step", lambda self, action: step(self, action))
    assert len(train("stake(chance=0.6)", "random", episodes=3, out="run").utilities) == 3
    with pytest.raises(InputError):
        train("stake(chance=0.61)", "random", episodes=4, out="run")
    monkeypatch.setattr(Stake, "chance", type(Stake.chance)(0.61, "A new default."))
    with pytest.raises(InputError, match="defined differently"):
        train("stake", "random", episodes=4, out="run")


def test_recall_is_not_simulated_without_a_caution():
    settings = {"episodes": 2, "seeds": 1, "jobs": 1}
    study = compare("recall", "random", **settings, out="plain")
    assert study["n_exec"] == 0 and not study["cautions"]
    with pytest.warns(EsrlabWarning, match="holds the cue"):
        assert compare("recall", "nlu-mcts", n_exec=2, **settings)["reveals_hidden_state"]
    assert "holds the cue" in str(evaluate("plain", episodes=2, n_exec=2, jobs=1)["cautions"])


@pytest.mark.slow
def test_workers_give_the_same_results():
    one, two = (compare("stake", "nlu-mcts", episodes=5, seeds=2, jobs=jobs, out=f"out{jobs}") for jobs in (1, 2))
    assert one["agents"][0]["criterion_value"] == two["agents"][0]["criterion_value"]
