"""Work that the last release began on inputs that are now refused, or read otherwise. `make.sh` made the fixtures."""

import json
import shutil
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter
from folders import records

from esrlab.core.errors import tolerating
from esrlab.envs import EsrlabWarning, InputError, make, solve
from esrlab.envs.dynamics.environment import Source
from esrlab.experiments import compare, evaluate, load_agent, run, tune
from esrlab.trainers import train

HEADER = ["state", "action", "next_state", "probability", "profit"]
AS_READ_THEN = "goes on with its inputs as they were read then"

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")


@pytest.fixture(autouse=True)
def stored_files(root, tmp_path):
    shutil.copytree(root / "tests/fixtures/format-2-misread", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.rglob("*.json"):
        path.write_text(path.read_text().replace("/tmp/misread", str(tmp_path)))


def extend(env="hidden.xlsx", out="hidden", agent="graph-mcts", **more):
    return compare(env, agent, **{"horizon": 3, "episodes": 12, "seeds": 1, "jobs": 1, "out": out} | more)


def is_cautioned(result):
    return sum(AS_READ_THEN in caution for caution in result["cautions"]) == 1


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_study_of_a_hidden_sheet_goes_on_with_that_sheet_again_and_again(jobs):
    before = records("hidden")
    for episodes, seeds in [(12, 1), (14, 2)]:
        summary = extend(episodes=episodes, seeds=seeds, jobs=jobs)
        assert is_cautioned(summary) and not summary["failures"] and summary["format"] == 3
        assert summary["agents"][0]["per_seed"] == [300] * seeds
    assert all(records("hidden")[name].startswith(data) for name, data in before.items())
    assert AS_READ_THEN in Path("hidden/report.html").read_text()
    assert is_cautioned(evaluate("hidden", episodes=2, jobs=jobs))


def test_a_new_study_of_that_workbook_reads_the_visible_sheet():
    for episodes in (2, 4):
        summary = extend(out="new", episodes=episodes)
        assert summary["optimum"] == 10 and not summary["cautions"]


def test_a_problem_that_was_made_beforehand_is_read_again():
    assert extend(make("hidden.xlsx", horizon=3))["agents"][0]["per_seed"] == [300]


def test_it_is_evaluated_and_loaded_with_the_caution():
    played = evaluate("hidden", episodes=2, jobs=1)
    assert is_cautioned(played) and played["agents"][0]["mean_utility"] == 300
    with pytest.warns(EsrlabWarning, match=AS_READ_THEN):
        assert load_agent("hidden").task.state_names == ("shop",)


def test_a_workbook_that_was_edited_is_still_refused():
    book = openpyxl.load_workbook("hidden.xlsx")
    book["Draft"]["E2"] = 101
    book.save("hidden.xlsx")
    with pytest.raises(InputError, match="holds a different study"):
        extend()


def as_if_stored_earlier(out):
    for path in Path(out).rglob("*.json"):
        data = json.loads(path.read_text())
        if path.name in ("study.json", "run.json"):
            del data.get("settings", data)["begun_earlier"]
            path.write_text(json.dumps(data | {"format": 2}))


def test_a_caution_of_an_earlier_misreading_stays_with_the_study(monkeypatch):
    settings = {"env": "fishwood", "out": "old", "agent": "random"}
    with monkeypatch.context() as patch:
        patch.setattr(Source, "earlier_misreading", lambda self, task: "miscounted the fish")
        assert not extend(**settings)["cautions"]
        as_if_stored_earlier("old")
        (caution,) = extend(**settings, episodes=13)["cautions"]
    assert "an earlier release, which miscounted the fish" in caution
    assert extend(**settings, episodes=14)["cautions"] == [caution]


@pytest.mark.parametrize(
    "move, profit, then",
    [
        ("mall", "=2+3", 6),  # the stored 0
        ("mall", "=LEN(A4)+1", 6),
        ("mall\r", 5, 6),  # an end state, mall_x000D_
        ("#N/A", 5, 6),
        ("mall", "12.000", 24),
    ],
)
def test_each_earlier_reading_is_kept_with_an_objection(move, profit, then):
    with xlsxwriter.Workbook("t.xlsx") as book:
        sheet = book.add_worksheet()
        rows = [["shop", "stay", "shop", 1, 2], ["shop", "move", move, 1, 0], ["mall", "stay", "mall", 1, profit]]
        for number, row in enumerate([HEADER, *rows]):
            sheet.write_row(number, 0, row)
    with tolerating() as objections:
        assert solve(make("t.xlsx", horizon=3)).optimum == then
    assert len(objections) == 1 and "t.xlsx" in objections[0]


def test_a_workbook_that_was_read_rightly_raises_no_objection():
    book = openpyxl.Workbook()
    for row in [[*HEADER, "note"], ["shop", "stay", "shop", 1, 1.125, "both"], ["shop", "go", "end", "100%", 1]]:
        book.active.append(row)
    book.active.merge_cells("F2:F3")
    book.save("t.xlsx")
    with tolerating() as objections:
        assert solve(make("t.xlsx", horizon=2)).optimum == 2.25
    assert not objections


def test_a_report_has_the_caution_and_needs_no_workbook(esrlab):
    assert is_cautioned(json.loads(esrlab("report", "hidden", "--json").stdout))
    Path("hidden.xlsx").unlink()
    assert json.loads(esrlab("report", "hidden", "--json").stdout)["optimum"] == 300


def test_a_grid_goes_on_with_an_error_value_that_a_new_one_refuses():
    for old, new in [(10, 11), (11, 12)]:
        Path("study.toml").write_text(Path("study.toml").read_text().replace(f"= {old}", f"= {new}"))
        grid = run("study.toml", jobs=1)
        assert is_cautioned(grid) and "cell C3" in grid["cautions"][0] and grid["studies"][0]["episodes"] == new
    with pytest.raises(InputError, match="cell C3"):
        run("study.toml", jobs=1, out="new")


def test_a_tuning_goes_on_with_it():
    for trials in (2, 3):
        log = tune("error.xlsx", "dmcts", horizon=3, trials=trials, episodes=5, seeds=1, jobs=1, out="tuning")
        assert is_cautioned(log) and len(log["trials"]["dmcts"]) == trials


def test_a_single_run_goes_on():
    for episodes in (12, 14):
        with pytest.warns(EsrlabWarning, match=AS_READ_THEN):
            env = make("hidden.xlsx", horizon=3)
            result = train(env, "graph-mcts", episodes=episodes, out="hidden/graph-mcts/seed-0")
        assert result.utilities.tolist() == [300] * episodes


OBJECTING = """
from pathlib import Path

from esrlab.agents import Agent
from esrlab.core.errors import object_to


class Objecting(Agent):
    def __init__(self, task, rng):
        super().__init__(task, rng)
        if Path("stricter").exists():
            object_to("It is out of fashion.")

    def act(self, situation):
        return situation.actions[0]
"""


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_an_objection_is_tolerated_where_the_runs_are_played(jobs):
    Path("mine.py").write_text(OBJECTING)
    settings = {"env": "fishwood", "agent": "mine.py:Objecting", "jobs": jobs}
    extend(**settings, out="old")
    as_if_stored_earlier("old")
    Path("stricter").touch()
    summary = extend(**settings, out="old", seeds=3)
    assert not summary["failures"] and "out of fashion" in summary["cautions"][0]
    with pytest.raises(InputError, match="out of fashion"):
        extend(**settings, out="new")
