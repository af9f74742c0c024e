"""Never regenerate these fixtures: they stand for the folders that users already have. `make.sh` there made them."""

import json
import shutil
from pathlib import Path

import pytest
from folders import event_files, records

from esrlab.agents import GraphMcts
from esrlab.agents.registry import blueprint
from esrlab.envs import make, solve
from esrlab.experiments import compare, evaluate, export, front, load_agent, run, tune
from esrlab.experiments.studies.migrations import as_tuned
from esrlab.trainers.migrations import as_begun

MADE_IN = "/tmp/studies"
STUDIES = ["every-agent", "cvar", "quantile", "continuous", "network", "user-code", "stocks"]
FARM = {"utility": "sqrt(crop) - cost", "horizon": 4}
PLANNERS = {"GraphMcts", "NluMcts", "Dmcts", "MyDmcts", "Counter", "Random", "FixedPolicy"}

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")


@pytest.fixture(autouse=True)
def stored_files(root, tmp_path):
    """A user's files, and all that was made from them, as if it had been made in this folder."""
    shutil.copytree(root / "tests/fixtures/format-2", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.rglob("*.json"):
        path.write_text(path.read_text().replace(MADE_IN, str(tmp_path)))


def read(path):
    return json.loads(Path(path).read_text())


def extend(out, more_episodes=0, seeds=1):
    record = read(f"{out}/study.json")
    settings = {key: record[key] for key in ("utility", "horizon", "discount", "n_exec", "bins")}
    settings |= {"criterion": record["criterion"] or "mean", "episodes": record["episodes"] + more_episodes}
    specs = [agent["spec"] for agent in record["agents"]]
    return compare(record["environment"], specs, seeds=seeds, jobs=1, out=out, **settings)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_reports_evaluates_and_extends_as_its_release_did(esrlab, name):
    stored, before, then = read(f"{name}/summary.json"), records(name), read("continued.json")[name]
    summary = json.loads(esrlab("report", name, "--json").stdout)
    for key in ("optimum", "random", "threshold", "winner", "missing"):
        assert summary[key] == stored[key]
    for new, old in zip(summary["agents"], stored["agents"], strict=True):
        assert new["criterion_per_seed"] == pytest.approx(old["criterion_per_seed"], rel=1e-12)

    played = evaluate(name, episodes=100, n_exec=0, jobs=1)
    assert [agent["mean_utility"] for agent in played["agents"]] == pytest.approx(then["evaluated"], rel=1e-5)

    longer = extend(name, more_episodes=10)
    assert not longer["missing"] and not longer["failures"]
    after = records(name)
    for agent in read(f"{name}/study.json")["agents"]:
        path = f"{agent['folder']}/seed-0/episodes.csv"
        assert after[path].startswith(before[path])
        assert len(event_files(Path(name, path).parent)) == 2  # continued, not restarted
        if agent["class"] in PLANNERS:
            assert after[path][len(before[path]) :].decode() == then["added"][agent["label"]]


def test_a_subclass_keeps_its_stored_options_in_new_seeds_too():
    assert not extend("stocks", seeds=2)["failures"]
    assert [load_agent("stocks", label, seed=1).replicates for label in ("dmcts", "MyDmcts")] == [500, 100]


def test_graph_mcts_explores_as_its_release_did_in_new_seeds_too():
    assert not extend("quantile", seeds=2)["failures"]
    assert load_agent("quantile", "graph-mcts", seed=1).legacy


class Heir(GraphMcts):
    pass


@pytest.mark.parametrize("agent", ["graph-mcts", Heir])
def test_a_tuning_keeps_graph_mcts_as_it_was_unless_it_joined_later(agent):
    plan, log = blueprint(agent, make("fishwood")), {"format": 2, "trials": {"old": [{}]}}
    assert as_tuned(plan, "old", log).options["legacy"] and not as_tuned(plan, "new", log).options["legacy"]
    log["trials"]["new"] = [{}]
    assert not as_tuned(plan, "new", log).options["legacy"] and as_begun(plan, {"width": 2048}).options["legacy"]


def test_a_study_files_grid_takes_more_episodes():
    before = records("grid")
    Path("study.toml").write_text(Path("study.toml").read_text().replace("episodes = 30", "episodes = 35"))
    grid = run("study.toml", jobs=1)
    assert len(grid["studies"]) == 2 and not grid["failures"]
    assert all(
        records("grid")[name].startswith(data) and records("grid")[name] != data for name, data in before.items()
    )


def test_a_tuning_takes_more_trials():
    before = read("tuning/tuning.json")["trials"]
    after = tune(
        "farm.csv", ["dmcts", "eupg(hidden=(8,))"], trials=3, episodes=10, seeds=1, jobs=1, out="tuning", **FARM
    )
    assert {label: trials[:2] for label, trials in after["trials"].items()} == before
    assert [len(trials) for trials in after["trials"].values()] == [3, 3]


def test_a_solutions_policy_plays_and_its_folder_can_be_written_again():
    stored = read("solved/solution.json")
    played = compare("farm.csv", "policy(file='solved/policy.csv')", episodes=2000, seeds=1, jobs=1, out="play", **FARM)
    assert played["agents"][0]["mean_utility"] == pytest.approx(stored["mean"], abs=0.03)
    solve(make("farm.csv", **FARM), criterion="cvar(0.3)", out="solved")
    again = read("solved/solution.json")
    assert stored.keys() <= again.keys()
    for key in ("optimum", "random", "mean", "threshold"):
        assert again[key] == pytest.approx(stored[key], rel=1e-9)


def test_a_fronts_folder_can_be_written_again():
    stored = read("front/front.json")
    again = front("farm.csv", utility="sqrt(crop) - k * cost", vary="k=0:5", horizon=3, out="front")
    assert stored.keys() <= again.keys()
    assert [policy["file"] for policy in again["policies"]] == [policy["file"] for policy in stored["policies"]]
    for new, old in zip(again["policies"], stored["policies"]):
        assert new["mean"] == pytest.approx(old["mean"])


@pytest.mark.slow
@pytest.mark.parametrize("study", ["continuous", "network"])
def test_a_stored_learner_is_exported_with_the_inputs_and_the_head_that_it_had(study):
    label = next(agent["label"] for agent in read(f"{study}/study.json")["agents"] if "esr-ppo" in agent["label"])
    assert export(study, label, out="policy.pt2")["same"] == 1000
