import json
import shlex
from pathlib import Path

import pytest
from folders import records

from esrlab.envs import InputError
from esrlab.experiments import compare, run, tune
from esrlab.experiments.studies.file import read_study_file

GRID = """# café
environment = "treatment.csv"
utility = ["good_months", "-cost"]
horizon = 3
episodes = 5
seeds = 1
agents = ["random", { name = "flat_monte_carlo.py:FlatMonteCarlo", stickiness = [0.0, 0.5] }]
"""


def test_a_grid_runs_every_combination_with_paths_relative_to_its_file(examples):
    (examples / "grid.toml").write_text(GRID)
    result = run("examples/grid.toml", jobs=1)
    assert [study["utility"] for study in result["studies"]] == ["good_months", "-cost"]
    assert len(Path("examples/runs/grid/grid.csv").read_text().splitlines()) == 1 + 2 * 3
    compare("examples/treatment.csv", "random", utility="-cost", horizon=3, episodes=5, seeds=1, jobs=1, out="alone")
    assert records("alone").items() <= records(result["studies"][1]["out"]).items()


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_may_be_saved_in_any_usual_way(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(GRID)
    (tmp_path / "b.toml").write_bytes(GRID.replace("horizon", " Horizon ").replace("\n", "\r\n").encode(encoding))
    assert read_study_file(tmp_path / "a.toml") == read_study_file(tmp_path / "b.toml")


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("episodes", "episods", "Did you mean 'episodes'"),
        ("= 5", "= 'five'", "--episodes must be"),
        ("= 3", "= ", "line 4"),
        ('"-cost"', '"-cots"', "Did you mean 'cost'"),
        ("[0.0, 0.5]", "[]", "empty list"),
        ('environment = "treatment.csv"', "", "needs an environment"),
    ],
)
def test_a_bad_study_file_is_refused_before_anything_runs(examples, old, new, message):
    (examples / "grid.toml").write_text(GRID.replace(old, new))
    with pytest.raises(InputError, match=f"grid.toml.*{message}"):
        run("examples/grid.toml")
    assert not (examples / "runs").exists()


@pytest.mark.slow
def test_tuning_dmcts_beats_its_default_on_fresh_seeds(esrlab):
    result = tune("fishwood", "dmcts", trials=12, episodes=10_000, seeds=2, jobs=1)
    words = shlex.split(result["command"])[1:]
    summary = json.loads(esrlab(*words, "--agent", "dmcts", "--seeds", 10, "--jobs", 1, "--json").stdout)
    assert summary["pairs"][0]["better"] == result["agents"][0]["spec"]


def test_every_agent_gets_the_same_trials_and_a_resumed_search_is_the_same(examples):
    agents = ["nlu-mcts(normalize=True)", "examples/flat_monte_carlo.py:FlatMonteCarlo"]
    settings = {"episodes": 5, "seeds": 1, "jobs": 1}
    tune("fishwood", agents, trials=3, out="resumed", **settings)
    resumed, whole = (tune("fishwood", agents, trials=13, out=out, **settings) for out in ("resumed", "whole"))
    assert resumed["trials"] == whole["trials"] and [agent["trials"] for agent in whole["agents"]] == [13, 13]
    assert [list(history[-1]["choice"]) for history in whole["trials"].values()] == [["exploration"], ["stickiness"]]
    with pytest.raises(InputError, match="episodes was 5"):
        tune("fishwood", agents, trials=13, out="whole", **settings | {"episodes": 6})


def test_a_missing_extra_gives_the_install_command(esrlab, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "optuna", None)
    result = esrlab("tune", "fishwood")
    assert result.exit_code == 2 and 'pip install ".[tune]"' in result.stderr
