"""Never regenerate these fixtures: they stand for the folders that users already have."""

import json
import shutil
from pathlib import Path

import pytest
from folders import records

from esrlab.experiments import compare, evaluate, tune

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
    assert all(len(list(folder.glob("events.*"))) == 2 for folder in out.glob("*/seed-*"))  # continued, not restarted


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
    assert all(len(list(folder.glob("events.*"))) == 2 for folder in out.glob("*/seed-0"))  # continued, not restarted
    assert all(is_as_good(new["per_seed"][0], old) for new, old in zip(longer["agents"], stored["agents"]))


def test_a_tuning_takes_more_trials(own):
    before = json.loads(Path("tuning/tuning.json").read_text())["trials"]["Counter"]
    settings = {"utility": "taste.py:balance", "episodes": 10, "seeds": 1, "jobs": 1, "out": "tuning"}
    after = tune("mine.py:Picker", "mine.py:Counter", trials=3, **settings)["trials"]["Counter"]
    assert len(after) == 3 and after[:2] == before
