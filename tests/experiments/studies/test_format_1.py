"""Never regenerate these fixtures: they stand for the folders that users already have."""

import json
import shutil
from pathlib import Path

import pytest
from folders import event_files, records

from esrlab.envs import InputError, make
from esrlab.experiments import compare, evaluate, load_agent, tune

MADE_IN = "/tmp/studies"  # where the references in format-1-own lead


def test_a_format_1_study_opens_reports_evaluates_and_extends(root, esrlab):
    out = Path(shutil.copytree(root / "tests/fixtures/format-1", "out"))
    stored, before = json.loads((out / "summary.json").read_text()), records(out)
    summary = json.loads(esrlab("report", out, "--json").stdout)
    assert not summary["missing"] and [a["per_seed"] for a in summary["agents"]] == [
        a["per_seed"] for a in stored["agents"]
    ]
    scores = {agent["label"]: agent["score"] for agent in evaluate(out, episodes=300, n_exec=0, jobs=1)["agents"]}
    assert len(scores) == 9 and scores.pop("random") < 0.3 and min(scores.values()) > 0.5, scores
    specs = [agent["spec"] for agent in json.loads((out / "study.json").read_text())["agents"]]
    settings = {name: stored[name] for name in ("utility", "horizon", "seeds")}
    assert not compare(stored["environment"], specs, episodes=stored["episodes"] + 5, jobs=1, out=out, **settings)[
        "missing"
    ]
    assert all(records(out)[name].startswith(data) for name, data in before.items())
    assert all(len(event_files(folder)) == 2 for folder in out.glob("*/seed-*"))  # continued, not restarted


@pytest.fixture
def own(root, tmp_path):
    """A user's files, and the studies made from them, as if they had been made in this folder."""
    shutil.copytree(root / "tests/fixtures/format-1-own", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*/study.json"):
        path.write_text(path.read_text().replace(MADE_IN, str(tmp_path)))


@pytest.mark.parametrize("name", ["discounted", "threshold", "user-code", "mo-gymnasium"])
def test_a_study_of_a_users_own_problem_reports_evaluates_and_extends(own, esrlab, name):
    out = Path(name)
    record, stored = (json.loads((out / file).read_text()) for file in ("study.json", "summary.json"))
    before, summary = records(out), json.loads(esrlab("report", out, "--json").stdout)
    assert not summary["missing"]
    assert [agent["per_seed"] for agent in summary["agents"]] == [agent["per_seed"] for agent in stored["agents"]]

    def is_as_good(value, old):
        return value - stored["random"] > 0.7 * (old["final_utility"] - stored["random"])

    played = evaluate(out, episodes=200, n_exec=0, jobs=1)
    assert all(is_as_good(new["mean_utility"], old) for new, old in zip(played["agents"], stored["agents"]))

    settings = {key: record[key] for key in ("utility", "horizon", "discount", "n_exec")}
    specs = [agent["spec"] for agent in record["agents"]]
    longer = compare(
        record["environment"], specs, episodes=record["episodes"] + 10, seeds=2, jobs=1, out=out, **settings
    )
    assert not longer["missing"] and not longer["failures"]
    assert all(records(out)[run].startswith(data) for run, data in before.items())
    assert all(len(event_files(folder)) == 2 for folder in out.glob("*/seed-0"))  # continued, not restarted
    assert all(is_as_good(new["per_seed"][0], old) for new, old in zip(longer["agents"], stored["agents"]))


def test_a_tuning_takes_more_trials(own):
    before = json.loads(Path("tuning/tuning.json").read_text())["trials"]["Counter"]
    settings = {"utility": "taste.py:balance", "episodes": 10, "seeds": 1, "jobs": 1, "out": "tuning"}
    after = tune("mine.py:Picker", "mine.py:Counter", trials=3, **settings)["trials"]["Counter"]
    assert len(after) == 3 and after[:2] == before


def test_a_released_study_that_rounding_misled_gets_the_true_optimum_and_a_caution(own):
    assert evaluate("threshold", episodes=1, jobs=1)["optimum"] == 3
    settings = {"utility": "gain if cost <= 0.3 else 0", "horizon": 5, "seeds": 1, "jobs": 1, "out": "threshold"}
    for episodes in (100, 200):
        summary = compare("shop.csv", "graph-mcts", episodes=episodes, **settings)
        assert summary["optimum"] == 3 and "took the optimum to be 2" in summary["cautions"][0]
    assert summary["agents"][0]["final_utility"] == 3


def test_a_released_tree_still_knows_its_float32_outcomes(own):
    """Its nodes are found by the rewards' hashes. Without them the second step would be random."""
    assert evaluate("user-code", episodes=50, n_exec=0, jobs=1)["agents"][2]["mean_utility"] == pytest.approx(1.3)


def test_an_edit_that_format_1_could_not_see_is_refused_by_the_stored_returns(own):
    Path("taste.py").write_text(Path("taste.py").read_text().replace("0.5", "0.25"))
    Path("user-code/study.json").write_text(
        json.dumps(
            json.loads(Path("user-code/study.json").read_text())
            | {"utility_fingerprint": make("mine.py:Picker", "taste.py:balance").task.utility.fingerprint.split()[0]}
        )
    )
    with pytest.raises(InputError, match="utility .* has changed"):
        evaluate("user-code")


def test_a_released_learner_keeps_its_algorithm_in_new_seeds_too(own):
    record = json.loads(Path("discounted/study.json").read_text())
    settings = {key: record[key] for key in ("utility", "horizon", "discount", "episodes")}
    for seeds in (1, 2):
        compare(
            "farm.csv", [agent["spec"] for agent in record["agents"]], seeds=seeds, jobs=1, out="discounted", **settings
        )
    assert load_agent("discounted", record["agents"][3]["label"], seed=1).trace == 0
    assert load_agent("discounted", record["agents"][4]["label"], seed=1).gamma == 1
