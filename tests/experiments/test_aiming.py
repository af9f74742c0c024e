"""The one decision pays 1 for certain, or 0 or 4 at even odds. The gamble's mean is 2, and its cvar(0.25) is 0."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from folders import contents

from esrlab.agents import Agent, option
from esrlab.envs import EsrlabWarning, InputError
from esrlab.experiments import compare, evaluate, load_agent
from esrlab.experiments.execution import trade_off
from esrlab.experiments.reporting import rewrite_report

SAFE, GAMBLE = 0, 1
TABLE = """state,action,probability,next state,money
start,safe,1,end,1
start,gamble,0.5,end,0
start,gamble,0.5,end,4
"""
USUAL = {"criterion": "cvar(0.25)", "steps": 10, "evaluations": 1, "eval_episodes": 400, "n_exec": 0, "seeds": 2}


class Chooses(Agent):
    """Loading puts its first aim back, so it must be aimed after that."""

    risk_aware = True
    bold_from: float = option(0.7)

    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self.alpha = task.criterion.alpha

    def act(self, situation):
        return GAMBLE if self.alpha >= self.bold_from else SAFE

    def aim_at(self, criterion):
        if criterion.name == "quantile":
            raise InputError("No quantiles, please.")
        self.alpha = criterion.alpha

    def state_dict(self):
        return {"alpha": self.alpha}

    def load_state_dict(self, state):
        self.alpha = state["alpha"]


class Aided(Chooses):
    risk_aware = False


class Breaks(Chooses):
    def aim_at(self, criterion):
        raise RuntimeError("a slip")


@pytest.fixture(autouse=True)
def only_the_trade_off_is_drawn(monkeypatch):
    Path("bet.csv").write_text(TABLE)
    for name in ("plots.evaluation_curves", "plots.curves", "plots.curves_by_steps", "histograms.distributions"):
        monkeypatch.setattr(f"esrlab.experiments.reports.{name}", lambda results: lambda figure: None)


def study(*agents, **settings):
    settings = USUAL | {"jobs": 1, "out": "out"} | settings
    return compare("bet.csv", list(agents or [Chooses, "random"]), horizon=1, **settings)


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_an_aim_changes_the_play_and_a_criterion_only_the_judging():
    study()
    before = contents("out")
    judged = evaluate("out", criterion="mean", episodes=400, jobs=1)
    aimed = evaluate("out", aim="cvar(0.8)", episodes=400, jobs=1)
    both = evaluate("out", aim="mean", criterion="cvar(0.25)", episodes=400, jobs=1, n_exec=2)
    assert (judged["aim"], judged["optimum"], judged["agents"][0]["criterion_value"]) == (None, 2, 1)
    assert (aimed["aim"], aimed["criterion"], aimed["optimum"]) == ("cvar(0.8)", "cvar(0.8)", pytest.approx(1.5))
    assert aimed["agents"][0]["criterion_value"] == pytest.approx(0.3 * 4 / 0.8, abs=0.25)
    assert (both["aim"], both["optimum"], both["agents"][0]["criterion_value"]) == ("mean", 1, 0)
    assert contents("out") == before


def test_an_agent_that_was_not_aimed_is_marked_everywhere(esrlab):
    study()
    shown = esrlab("evaluate", "out", "--aim", "cvar(0.8)", "--episodes", 20, "--jobs", 1, "--save-to", "kept").stdout
    assert any(line.startswith("random") and line.strip().endswith("not aimed") for line in shown.splitlines())
    assert "random was not aimed, and played as it was trained. It has no method aim_at" in shown
    saved = json.loads(Path("kept/evaluation.json").read_text())
    assert [agent["aimed_at"] for agent in saved["agents"]] == ["cvar(0.8)", None]
    assert [row["Aimed at"] for row in rows("kept/evaluated.csv")] == ["cvar(0.8)", "not aimed"]
    assert [rows(f"kept/episodes-{name}.csv")[0]["aimed_at"] for name in ("Chooses", "random")] == ["cvar(0.8)", ""]


def test_an_aim_that_cannot_be_taken_is_refused():
    study()
    with pytest.raises(InputError, match="(?s)No saved agent can be aimed.*Chooses: No quantiles.*random: It has no"):
        evaluate("out", aim="quantile(0.5)", jobs=1, save_to="kept")
    assert not Path("kept").exists()
    with pytest.raises(InputError, match="finds its own threshold"):
        evaluate("out", aim="cvar(0.5, threshold=1)", jobs=1)
    with pytest.raises(InputError, match="random cannot be aimed"):
        load_agent("out", "random", aim="mean")
    with pytest.raises(InputError, match="No quantiles"):
        load_agent("out", "Chooses", aim="quantile(0.5)")


def test_a_loaded_agent_has_the_task_of_its_aim_with_no_stale_threshold():
    assert study(Aided)["threshold"] == 1
    aimed, same, plain = (load_agent("out", aim=aim) for aim in ("mean", "cvar(0.25)", None))
    assert [str(agent.task.criterion) for agent in (aimed, same, plain)] == ["mean", "cvar(0.25)", "cvar(0.25)"]
    assert [agent.task.utility([4]) for agent in (aimed, same, plain)] == [4, 1, 1]
    assert [agent.act(agent.task.start("start")) for agent in (aimed, plain)] == [GAMBLE, SAFE]
    assert evaluate("out", aim="mean", episodes=400, jobs=1)["agents"][0]["mean_utility"] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("criterion", ["cvar(0.2)", "mean-cvar(0.2, weight=0.9)"])
def test_the_report_shows_what_each_aim_gives(criterion):
    found = study(criterion=criterion)["trade_off"]
    assert [point["alpha"] for point in found["points"]] == [0.1, 0.2, 0.5, 0.75, 1]
    assert [point["cvar"] for point in found["points"]] == [1, 1, 1, 0, 0]
    assert (found["cvar"], found["optimal_mean"], found["optimal_cvar"]) == ("cvar(0.2)", 2, 1)
    assert [point["label"] for point in found["references"]] == ["random"]
    assert found["steps"] == 2 * 400 / 2
    played = evaluate("out", aim="mean", episodes=40, jobs=1)["agents"][0]["mean_utility"]
    assert [point["mean"] for point in found["points"]] == pytest.approx([1, 1, 1, played, played])
    assert len(rows("out/trade_off.csv")) == 5 and "What caution costs" in Path("out/report.html").read_text()


def test_a_run_is_played_again_only_if_it_has_changed(monkeypatch):
    played, play = [], trade_off._play_each_aim
    monkeypatch.setattr(trade_off, "_play_each_aim", lambda *given: played.append(given[1].seed) or play(*given))
    first = study(Chooses, seeds=1)["trade_off"]
    assert rewrite_report(Path("out"))["trade_off"] == first and played == [0]
    Path("out/aims.json").write_text('{"runs": [3]}')
    with pytest.warns(EsrlabWarning, match="aims.json"):
        assert rewrite_report(Path("out"))["trade_off"] == first and played == [0, 0]
    study(Chooses, seeds=2)
    study(Chooses, seeds=2, steps=20)
    assert played == [0, 0, 1, 0, 1]


def test_an_agent_that_is_run_anew_under_its_label_loses_its_old_trade_off():
    study(f"{__name__}:Chooses as mine", seeds=1)
    shutil.rmtree("out/mine")
    found = study(f"{__name__}:Chooses(bold_from=2) as mine", seeds=1)["trade_off"]
    assert [point["mean"] for point in found["points"]] == [1] * 5


def test_measuring_leaves_the_records_as_they_are():
    study(Chooses)
    unsaved = study(Chooses, save="never", out="unsaved")["trade_off"]
    assert not unsaved["points"] and "--save always" in unsaved["notes"][0]
    for name in ("episodes.csv", "evaluations.csv", "evaluation_episodes.csv"):
        assert Path("out/Chooses/seed-1", name).read_bytes() == Path("unsaved/Chooses/seed-1", name).read_bytes()


@pytest.mark.parametrize("settings", [{"criterion": "mean"}, {"evaluations": 0, "eval_episodes": None}])
def test_other_studies_have_no_trade_off(settings):
    assert study(Chooses, seeds=1, **settings)["trade_off"] is None and not Path("out/aims.json").exists()


def test_a_fault_in_aiming_costs_the_study_nothing_and_fails_an_evaluation():
    with pytest.warns(EsrlabWarning, match="(?s)Breaks failed when it was aimed.*a slip"):
        summary = study(Breaks, seeds=1)
    assert not summary["failures"] and summary["agents"][0]["evaluation_value"] == 1
    assert "a slip" in evaluate("out", aim="mean", episodes=5, jobs=1)["failures"][0]["cause"]


@pytest.mark.slow
def test_deep_dmcts_is_aimed_by_its_threshold_in_workers_too():
    found = study("deep-dmcts", steps=1500, seeds=1, jobs=2)["trade_off"]
    assert [point["cvar"] for point in found["points"]][::4] == [1, 0]
    cautious, bold = load_agent("out"), load_agent("out", aim="mean")
    assert [agent.act(agent.task.start("start")) for agent in (cautious, bold)] == [SAFE, GAMBLE]
    searched = evaluate("out", aim="mean", n_exec=5, episodes=100, jobs=1)
    assert searched["agents"][0]["mean_utility"] > 1.3
    assert searched == evaluate("out", aim="mean", n_exec=5, episodes=100, jobs=2)
