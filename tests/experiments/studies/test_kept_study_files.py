"""What the commands that train do with the files that they find."""

import json
import os
import shutil
from pathlib import Path

import pytest
from folders import contents

from esrlab.agents import Agent
from esrlab.core.errors import EsrlabWarning, InputError
from esrlab.experiments import compare, reproduce, run, tune
from esrlab.experiments.paper import reproduction
from esrlab.experiments.reporting import rewrite_report
from esrlab.trainers import train

RUN = Path("out/random/seed-0")

pytestmark = pytest.mark.filterwarnings("error:.*changes of yours")


@pytest.fixture(autouse=True)
def one_small_experiment(monkeypatch):
    def experiment(lab):
        lab.compare("fishwood", ["random"], 5)
        lab.figures["curves"] = lab.figures["own"] = lambda figure: None

    monkeypatch.setattr("esrlab.experiments.output.figures._rendered", lambda figure, suffix: os.urandom(8))
    for name in ("plots.curves", "plots.curves_by_steps", "histograms.distributions", "plots.regrets"):
        monkeypatch.setattr(f"esrlab.experiments.reports.{name}", lambda given: lambda figure: None)
    monkeypatch.setitem(reproduction.EXPERIMENTS, "fishwood", experiment)


def study(episodes=5):
    return compare("fishwood", "random", episodes=episodes, seeds=1, jobs=1, out="out")


def grid(episodes=5):
    Path("s.toml").write_text(f'env = "fishwood"\nagents = "random"\nseeds = 1\nepisodes = {episodes}')
    return run("s.toml", jobs=1, out="out")


def paper():
    return reproduce("fishwood", quick=True, jobs=1, out="out")


def tuning():
    return tune("fishwood", "nlu-mcts", trials=1, episodes=2, seeds=1, jobs=1, out="out")


def backups():
    return {path.name: path.read_bytes() for path in Path("out").rglob("*.bak")}


def append(path, data=b"my note\n"):
    Path(path).write_bytes(edited := Path(path).read_bytes() + data)
    return edited


@pytest.mark.parametrize(
    "first, name, again",
    [
        (study, "ranking.csv", lambda: study(9)),
        (study, "report.html", lambda: rewrite_report(Path("out"))),
        (grid, "grid.json", lambda: grid(9)),
        (grid, "fishwood/curves.png", lambda: grid(9)),
        (paper, "verdicts.csv", paper),
        (paper, "fishwood/own.pdf", paper),
        (paper, "fishwood/ranking.tex", paper),
    ],
)
def test_an_edited_file_is_refused_before_any_run_and_a_deleted_one_is_written_again(first, name, again):
    first()
    append(f"out/{name}")
    before = contents("out")
    with pytest.raises(InputError, match=f"out/{name} has been changed"):
        again()
    assert contents("out") == before
    Path("out", name).unlink()
    again()
    assert Path("out", name).exists() and not backups()


@pytest.mark.parametrize(
    "command, name",
    [
        (study, "study.json"),
        (grid, "grid.json"),
        (paper, "verdicts.json"),
        (tuning, "tuning.json"),
        (lambda: train("fishwood", "random", episodes=5, out="out"), "run.json"),
    ],
)
def test_someone_elses_json_does_not_make_a_folder_ours(command, name):
    Path("out").mkdir()
    Path("out", name).write_text('{"title": "mine"}')
    with pytest.raises(InputError):
        command()
    assert contents("out") == {Path("out", name): b'{"title": "mine"}'}


@pytest.mark.parametrize("command, name", [(study, "study.json"), (tuning, "tuning.json")])
def test_an_edit_to_what_resuming_reads_is_kept(command, name):
    command()
    Path("out", name).write_text(edited := json.dumps(json.loads(Path("out", name).read_text()) | {"note": "mine"}))
    Path("out/values.npz").write_text("mine")
    with pytest.warns(EsrlabWarning, match="changes of yours"):
        command()
    assert backups() == {f"{name}.1.bak": edited.encode(), "values.npz.1.bak": b"mine"}


def test_an_edit_made_while_the_runs_play_is_kept_beside_the_new_report(monkeypatch):
    study()
    monkeypatch.setattr("esrlab.experiments.execution.conduct.long_wait", lambda _: edit.append(append("out/cost.csv")))
    edit = []
    with pytest.warns(EsrlabWarning, match="cost.csv.1.bak"):
        study(9)
    assert backups() == {"cost.csv.1.bak": edit[0]}
    assert json.loads(Path("out/summary.json").read_text())["episodes"] == 9


def test_a_report_that_cannot_be_drawn_leaves_the_last_one_whole(monkeypatch):
    study()
    before = {name: Path("out", name).read_bytes() for name in ("summary.json", "ranking.csv", "curves.png")}
    monkeypatch.setattr("esrlab.experiments.reports.pages.render_page", lambda *given, **keywords: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        study(9)
    assert before == {name: Path("out", name).read_bytes() for name in before}


def test_a_report_from_before_the_record_is_kept_once(root):
    shutil.copytree(root / "tests/fixtures/format-2/quantile", "out")
    edited = append("out/ranking.csv")
    with pytest.warns(EsrlabWarning, match="ranking.csv.1.bak"):
        rewrite_report(Path("out"))
    kept = backups()
    rewrite_report(Path("out"))
    assert backups() == kept and kept["ranking.csv.1.bak"] == edited and "cost.csv.1.bak" not in kept


@pytest.mark.slow
@pytest.mark.parametrize("command", [study, grid])
def test_a_study_killed_before_any_of_its_renames_resumes(monkeypatch, command):
    moments, replace = [], os.replace

    def watched(source, target):
        moments.append(shutil.copytree("out", f"moment-{len(moments)}"))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        command(5)
        command(9)
    (whole,) = [path.read_bytes() for path in Path("out").rglob("episodes.csv")]
    for moment in moments:
        shutil.rmtree("out")
        os.rename(moment, "out")
        assert not command(9)["failures"] and not backups()
        assert [path.read_bytes() for path in Path("out").rglob("episodes.csv")] == [whole]


@pytest.mark.parametrize(
    "name, edit",
    [
        ("episodes.csv", lambda data: data.replace(b"utility", b"Utility")),
        ("episodes.csv", lambda data: data + b"total,12\n"),
        ("adjusted.csv", lambda data: data[:-20]),
        ("checkpoint.zip", lambda data: b"mine"),
        ("run.json", lambda data: data.replace(b"{", b'{"note": "mine",', 1)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*The run starts again")
def test_an_edit_in_a_runs_folder_is_kept_when_the_run_goes_on(name, edit):
    study()
    (RUN / name).write_bytes(edited := edit((RUN / name).read_bytes()))
    mine = [RUN / "notes.txt", RUN / "events.out.tfevents.1700000000.laptop.7.0"]
    for path in mine:
        path.write_text("mine")
    with pytest.warns(EsrlabWarning, match=f"{name}.1.bak"):
        study(9)
    assert backups() == {f"{name}.1.bak": edited} and [path.read_text() for path in mine] == ["mine"] * 2
    assert (RUN / "episodes.csv").read_bytes().count(b"\n") == 10


class Stoppable(Agent):
    """It saves no state, so its run has no checkpoint."""

    steps_left = [0]

    def act(self, situation):
        self.steps_left[0] -= 1
        if self.steps_left[0] == 0:
            raise KeyboardInterrupt
        return 0


@pytest.mark.parametrize("is_edited", [False, True])
def test_lines_that_no_checkpoint_covers_are_kept_only_if_they_were_edited(monkeypatch, is_edited):
    monkeypatch.setattr("esrlab.trainers.folder.differences", lambda *given: [])  # the counter is part of the agent
    Stoppable.steps_left[0] = 40
    with pytest.raises(KeyboardInterrupt):
        train("fishwood", Stoppable, episodes=9, out="out")
    written = Path("out/episodes.csv").read_bytes()
    assert b"\n1," in written
    if is_edited:
        Path("out/episodes.csv").write_bytes(edited := written.replace(b"\n1,", b"\n1,7"))
        with pytest.warns(EsrlabWarning, match="episodes.csv.1.bak"):
            train("fishwood", Stoppable, episodes=9, out="out")
    else:
        train("fishwood", Stoppable, episodes=9, out="out")
    assert backups() == ({"episodes.csv.1.bak": edited} if is_edited else {})
