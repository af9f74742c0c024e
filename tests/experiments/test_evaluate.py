import csv
import json
from pathlib import Path

import numpy as np
import pytest
from folders import contents

from esrlab.agents import Agent
from esrlab.envs import InputError, solve
from esrlab.experiments import compare, evaluate, load_agent


class Forgets(Agent):
    """It has no `state_dict`, and would fish for ever if it were taken to be training."""

    def act(self, situation):
        return 0 if self.training else int(self.rng.integers(2))


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_save_to_keeps_the_result_and_the_episodes_behind_it(esrlab):
    compare("fishwood", "random", episodes=5, seeds=2, jobs=1, out="out")
    before, plain = contents("out"), evaluate("out", episodes=30, jobs=1)
    printed = esrlab("evaluate", "out", "--episodes", 30, "--jobs", 1, "--save-to", "kept/first", "--json").stdout
    assert json.loads(printed) == json.loads(Path("kept/first/evaluation.json").read_text()) == plain
    assert contents("out") == before
    agent, episodes = plain["agents"][0], rows("kept/first/episodes-random.csv")
    assert list(episodes[0]) == ["seed", *rows("out/random/seed-0/episodes.csv")[0], "adjusted_utility"]
    for column, key in [("utility", "per_seed"), ("adjusted_utility", "adjusted_per_seed")]:
        means = [np.mean([float(row[column]) for row in episodes if row["seed"] == seed]) for seed in "01"]
        assert means == pytest.approx(agent[key])
    assert float(rows("kept/first/evaluated.csv")[0]["Mean utility"]) == agent["mean_utility"]

    again = evaluate("out", episodes=20, jobs=1, criterion="cvar(0.5)", save_to="kept/first")
    assert float(rows("kept/first/evaluated.csv")[0]["cvar(0.5)"]) == again["agents"][0]["criterion_value"]
    assert len(rows("kept/first/episodes-random.csv")) == 40


@pytest.mark.parametrize(
    "folder, cause",
    [("mine", "did not write it"), ("mine/evaluated.csv", "another --save-to"), ("x" * 300, "--save-to")],
)
def test_save_to_is_refused_before_any_play(folder, cause, monkeypatch):
    compare("fishwood", "random", episodes=5, seeds=1, jobs=1, out="out")
    Path("mine").mkdir()
    Path("mine/evaluated.csv").write_text("my own")
    monkeypatch.setattr("esrlab.experiments.evaluation.open_runner", lambda jobs: pytest.fail("It played"))
    with pytest.raises(InputError, match=cause):
        evaluate("out", save_to=folder)
    assert [path.read_text() for path in Path("mine").iterdir()] == ["my own"]


def test_an_agent_with_no_state_is_played_anew_with_a_caution():
    compare("fishwood", [Forgets, "random"], episodes=5, seeds=2, jobs=1, out="out")
    played = evaluate("out", episodes=200, jobs=1, classes=Forgets)
    new, random = played["agents"]
    assert new["seeds"] == [0, 1] and new["mean_utility"] == pytest.approx(random["mean_utility"], abs=0.2)
    (caution,) = played["cautions"]
    assert caution.startswith("Forgets has no state_dict()") and "a new one was played" in caution
    assert evaluate("out", episodes=200, jobs=1, classes=Forgets) == played


@pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")
def test_a_study_in_steps_with_labels_and_no_threshold_can_be_evaluated_and_loaded():
    agents = ["graph-mcts as =tree/1", "random as =tree_1"]
    settings = {"steps": 300, "evaluations": 1, "eval_episodes": 5, "seeds": 1, "jobs": 1}
    compare("betting", agents, criterion="cvar(0.2)", unaided=True, optimum=9, out="out", **settings)
    played = evaluate("out", episodes=50, n_exec=0, jobs=1, save_to="out")
    assert played["optimum"] == 9 and not played["failures"]
    assert [row["Agent"] for row in rows("out/evaluated.csv")] == ["'=tree/1", "'=tree_1"]
    assert len(list(Path("out").glob("episodes-*.csv"))) == 2
    by_mean = evaluate("out", episodes=5, n_exec=0, jobs=1, criterion="mean")
    assert by_mean["optimum"] == pytest.approx(solve("betting").optimum)  # the given one is the CVaR's
    task = load_agent("out", "=tree/1").task
    assert task.steps == 300 and task.utility([3]) == 8
