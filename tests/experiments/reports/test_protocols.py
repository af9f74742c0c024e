"""Reports of studies with budgets of steps, frozen evaluations, aims and a given optimum."""

import csv
import html
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from esrlab.agents import Agent
from esrlab.envs import EsrlabWarning, InputError
from esrlab.envs.utility.criterion import MEAN, Cvar
from esrlab.experiments import compare, results, run
from esrlab.experiments.reporting import rewrite_report
from esrlab.experiments.reports import histograms, plots
from esrlab.experiments.studies.results import read_results

ODD = "_=1+1 <b>$x^$"
SMALL = {"n_exec": 0, "seeds": 3, "jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore:Scores use the given", "ignore:Simulated steps count")


class Steady(Agent):
    """Takes 1 at each of two steps."""

    def act(self, situation):
        return 0


class Explorer(Agent):
    """Takes 0 or 4, and may stop early, once it is frozen. In training it takes nothing."""

    def act(self, situation):
        return 2 if self.training else 1


class Aware(Steady):
    risk_aware = True


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "game.csv"
    rows = ["on,safe,on,1,1", "on,bet,on,0.5,4", "on,bet,off,0.5,0", "on,idle,on,0.3,0", "on,idle,off,0.7,0"]
    path.write_text("\n".join(["state,action,next_state,probability,gain", *rows]))
    return {"env": str(path), "utility": "gain", "horizon": 2}


@pytest.fixture(scope="module")
def frozen(tmp_path_factory, problem):
    out = tmp_path_factory.mktemp("frozen") / "out"
    agents = [Steady, Explorer, f"random as {ODD}"]
    compare(agent=agents, steps=300, evaluations=3, eval_episodes=200, out=out, **problem, **SMALL)
    return out


def summary_of(out):
    return json.loads(Path(out, "summary.json").read_text())


def rows_of(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def drawn(drawing):
    drawing(figure := Figure(layout="constrained"))
    return figure


def test_the_last_evaluation_ranks_and_training_keeps_its_keys(frozen):
    summary = summary_of(frozen)
    steady, explorer, _ = summary["agents"]
    assert (summary["ranked_by"], summary["winner"], summary["optimum"]) == ("evaluation", "Explorer", 3)
    assert steady["final_utility"] == 2 and explorer["final_utility"] < 0.2  # its last episode is played out frozen
    assert summary["raw_pairs"][0]["better"] == "Steady" and summary["pairs"][0]["better"] == "Explorer"
    assert explorer["evaluation_per_seed"] == pytest.approx([3, 3, 3]) and explorer["evaluation_raw_mean"] != 3
    assert explorer["evaluation_score"] == pytest.approx(1) and explorer["evaluation_episodes"] == [200] * 3
    played = [pd.read_csv(path).steps.sum() for path in frozen.glob("Explorer/*/evaluation_episodes.csv")]
    assert explorer["evaluation_steps"] == sum(played) and steady["total_steps"] == 900 and not summary["cautions"]


def test_every_view_names_the_protocol_and_the_budget(frozen, esrlab):
    out = shutil.copytree(frozen, "out")
    printed, page = esrlab("report", out).stdout, Path("out/report.html").read_text()
    assert all("frozen evaluation" in text and "300 steps" in text for text in (printed, page))
    assert printed.index("Explorer") < printed.index("Steady") and "Final utility" not in printed
    assert ODD in printed and html.escape(ODD) in page and ODD not in page
    for name in ("ranking", "pairwise", "cost"):
        first = rows_of(f"out/{name}.csv")[0]
        assert (first["Protocol"], first["Budget"]) == ("last frozen evaluation", "300 steps")
        assert "Protocol: last frozen evaluation. Budget: 300 steps." in Path(f"out/{name}.tex").read_text()
    first = rows_of("out/ranking.csv")[0]
    assert first["Agent"] == "Explorer" and float(first["Training final utility"]) < 0.2 and "Score" not in first


def test_figures_show_the_evaluations(frozen):
    found, curve = read_results(frozen), results(frozen).evaluations.query("agent == 'Explorer'")
    figure = drawn(plots.evaluation_curves(found))
    points = curve.groupby(curve.groupby("seed").cumcount())[["steps", "criterion_value"]].mean()
    assert figure.axes[0].lines[1].get_xydata() == pytest.approx(points.to_numpy())
    assert ODD in [text.get_text() for text in figure.legends[0].get_texts()]
    explorer = drawn(histograms.distributions(found)).axes[2]
    mean = summary_of(frozen)["agents"][1]["evaluation_raw_mean"]
    assert [line.get_xdata()[0] for line in explorer.lines] == pytest.approx([0, 0, mean])


def test_marks_are_the_histograms_unless_a_table_has_them():
    samples = [np.array([8.0]), np.arange(10.0)]
    assert histograms.marks(MEAN, samples) == pytest.approx({"CVaR": 0.5, "quantile": 1, "mean": 6.25})
    assert histograms.marks(Cvar(0.2), samples) == pytest.approx({"CVaR": 4.25, "quantile": 4.5, "mean": 6.25})


def test_seeds_with_different_evaluations_meet_at_shares_of_their_runs():
    few, many = np.array([[1, 50, 0, 1.0], [2, 100, 0, 3]]), np.array([[1, 30, 0, 0.0], [2, 90, 0, 4], [3, 120, 0, 5]])
    steps, values = plots._over_seeds([few, many])
    assert steps.tolist() == [55, 110] and values.tolist() == [[1, 3], [2, 5]]


def test_runs_that_are_unfinished_or_damaged_are_named(frozen):
    out = Path(shutil.copytree(frozen, "out"))
    for name in ("Steady/seed-0/evaluation_episodes.csv", "Steady/seed-1/episodes.csv"):
        (out / name).write_bytes(b"".join((out / name).read_bytes().splitlines(keepends=True)[:-5]))
    (out / "Steady/seed-2/run.json").unlink()
    summary = rewrite_report(out)
    assert [line.split(", ")[2] for line in summary["missing"]] == [
        "has no sound last evaluation",
        "has 145 sound episodes of 150",
        "has 150 sound episodes but has not finished its 300 steps",
    ]
    assert summary["agents"][0]["evaluation_value"] is None and summary["winner"] is None
    with pytest.warns(EsrlabWarning, match="Steady, seed 1, has 145 sound"):
        assert len(results(out).episodes.query("agent == 'Steady'")) == 445
    (out / "study.json").write_text("{")
    guessed = rewrite_report(out)
    explorer = next(agent for agent in guessed["agents"] if agent["label"] == "Explorer")
    assert (guessed["ranked_by"], guessed["steps"], explorer["seeds"]) == ("evaluation", 300, [0, 1, 2])


def test_without_evaluations_each_run_is_judged_by_its_own_last_fifth(problem):
    summary = compare(agent=["random", Steady], steps=500, evaluations=0, out="out", **problem, **SMALL)
    random, episodes = summary["agents"][0], results("out").episodes.query("agent == 'random'")
    assert summary["ranked_by"] == "adjusted" and len(set(random["episodes_per_seed"])) > 1
    finals = [own.tail(len(own) // 5) for _, own in episodes.groupby("seed")]
    assert random["per_seed"] == pytest.approx([own.utility.mean() for own in finals])
    adjusted = np.mean([own.adjusted_utility.mean() for own in finals])
    assert summary["pairs"][0]["difference"] == pytest.approx(adjusted - summary["agents"][1]["adjusted_utility"])
    assert sum(random["regret_by_timestep"]) == pytest.approx(3 - adjusted, rel=1e-4)
    assert random["evaluation_value"] is None and not Path("out/evaluation.png").exists()


@pytest.mark.parametrize(
    "options, aim, told",
    [
        ({"criterion": "cvar(0.2)"}, "threshold", "solver's b=2"),
        ({"criterion": "cvar(0.2, threshold=1.5)"}, "threshold", "given b=1.5"),
        ({"criterion": "cvar(0.2)", "unaided": True}, "mean", "risk-neutral"),
    ],
)
def test_the_report_says_what_each_agent_was_told(problem, esrlab, options, aim, told):
    sizes = {"episodes": 400, "evaluations": 1, "eval_episodes": 20}
    summary = compare(agent=[Explorer, Aware], out="out", **sizes, **options, **problem, **SMALL)
    assert [agent["aim"] for agent in summary["agents"]] == [aim, "criterion"]
    assert [agent["evaluation_value"] for agent in summary["agents"]] == [0, 2]
    assert "of the 20 that count" in summary["cautions"][0] and "3 times the --eval-episodes" in summary["cautions"][0]
    for text in (esrlab("report", "out").stdout, html.unescape(Path("out/report.html").read_text())):
        assert told in text and "Aimed at" in text and "the criterion" in text


@pytest.mark.parametrize("criterion", ["mean", "cvar(0.2)"])
@pytest.mark.parametrize("optimum, is_passed", [(1.999, False), (1.8, True)])
def test_a_given_optimum_is_marked_and_passing_it_gets_a_caution(problem, criterion, optimum, is_passed):
    sizes = {"episodes": 5, "evaluations": 1, "eval_episodes": 100}
    summary = compare(agent=Steady, optimum=optimum, criterion=criterion, out="out", **sizes, **problem, **SMALL)
    assert summary["optimum_is_given"] and "(given, not solved)" in Path("out/report.html").read_text()
    score = (summary["agents"][0]["evaluation_value"] - summary["random"]) / (optimum - summary["random"])
    assert summary["agents"][0]["evaluation_score"] == pytest.approx(score)
    assert any("better than the given optimum" in caution for caution in summary["cautions"]) == is_passed


def test_unequal_steps_are_shown(problem):
    over = compare(agent=Steady, steps=5, evaluations=0, out="over", **problem, **SMALL)
    assert "past their 5 steps: Steady by up to 20%" in over["notes"][-1]
    short = compare(agent=Steady, steps=500, episodes=10, evaluations=0, out="short", **problem, **SMALL)
    assert "Steady after as few as 20" in short["cautions"][0]


def test_a_grid_shows_its_evaluations():
    Path("s.toml").write_text('env = "betting"\nagents = "random"\nseeds = 1\nsteps = 60\neval_episodes = 20')
    value = run("s.toml", jobs=1, out="out")["studies"][0]["agents"][0]["evaluation_value"]
    (row,) = rows_of("out/grid.csv")
    assert (float(row["Evaluation value"]), row["Budget"]) == (value, "60 steps")
    with pytest.raises(InputError, match="holds several studies"):
        results("out")


def test_frames_hold_the_files(frozen):
    episodes, evaluations = frames = results(frozen)
    assert frames.episodes is frames["episodes"] is episodes and frames["evaluations"] is evaluations
    for name, frame in dict(frames).items():
        stored = pd.read_csv(frozen / f"Explorer/seed-1/{name}.csv")
        own = frame.query("agent == 'Explorer' and seed == 1").reset_index()
        pd.testing.assert_frame_equal(own[stored.columns], stored)
        assert list(frame.agent.unique()) == ["Steady", "Explorer", ODD] and frame.seed.dtype == np.int64


@pytest.mark.parametrize("name", ["format-1", "format-2/cvar"])
def test_frames_of_earlier_studies_have_no_evaluations(root, frozen, name):
    episodes, evaluations = results(root / "tests/fixtures" / name)
    stored = summary_of(root / "tests/fixtures" / name)["agents"]
    means = episodes.groupby("agent", sort=False).utility.mean()
    assert means.to_dict() == pytest.approx({agent["label"]: agent["mean_utility"] for agent in stored})
    assert evaluations.empty and evaluations.dtypes.equals(results(frozen).evaluations.dtypes)
