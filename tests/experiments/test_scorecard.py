import csv
import json
import runpy
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from browser import CELLS, WIDTHS, in_browser
from pages import Page

from esrlab.agents import Agent
from esrlab.core.output.tables import Table
from esrlab.envs import InputError, make, suite
from esrlab.envs.utility.criterion import MEAN, parse_criterion
from esrlab.experiments import evaluate, load_agent, results, scorecard, scoring
from esrlab.experiments.cli.scorecard import _parts
from esrlab.experiments.suite import scores, shipped
from esrlab.experiments.suite.findings import finding
from esrlab.experiments.suite.noise import episode_noise
from esrlab.experiments.suite.problems import FULL, PROBES, QUICK, Size, chosen_problems

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")
ONE = {"jobs": 1, "out": "card"}


@pytest.fixture
def tiny(monkeypatch):
    """A five-hundredth of the steps, and no figures."""
    monkeypatch.setattr(scoring, "FULL", Size(0.002, 0.2, 20))
    monkeypatch.setattr("esrlab.experiments.suite.problems.episode_noise", partial(episode_noise, steps=500))
    monkeypatch.setattr("esrlab.experiments.suite.files.figure_files", lambda stem, draw: {f"{stem}.png": b""})


class Remembers(Agent):
    def __init__(self, task, rng):
        if len(task.objectives) > 1:
            raise InputError("It takes <one> objective.")
        self.cue = 0

    def act(self, situation):
        if situation.timestep == 0:
            self.cue = round(situation.observation[0]) - 1
        return self.cue


def test_a_built_in_agent_that_refuses_only_in_play_has_not_taken_the_problem(tiny):
    card = scorecard("c51", problem="stake", **ONE)
    found = card["problems"][0]["agents"][0]
    assert found["status"] == "not taken" and "undefined for the reward" in found["reason"] and not card["failures"]


class Crashes(Agent):
    def act(self, situation):
        return 1 // (len(self.task.objectives) - 1) - 1


class Simulates(Agent):
    needs_simulator = True

    def plan(self, situation, simulator):
        while simulator.executions_left:
            simulator.restart()
            simulator.step(0)

    def act(self, situation):
        return 0


def by_label(card, name):
    (problem,) = (each for each in card["problems"] if each["name"] == name)
    return {each["label"]: each for each in problem["agents"]}


def test_scores_are_those_of_the_evaluations_and_a_problem_not_taken_counts_0(tiny):
    card = scorecard([Remembers, "random as =r", Simulates], problem=["recall", "fishwood"], seeds=2, **ONE)
    recall, fishwood = by_label(card, "recall"), by_label(card, "fishwood")
    assert [(each["optimum"], each["floor"]) for each in card["problems"]] == [
        pytest.approx((1, 1 / 3)),
        pytest.approx((1.5440, 1.095), abs=1e-3),
    ]
    assert recall["Remembers"]["score"] == pytest.approx(1) and "close to the optimum" in recall["Remembers"]["finding"]
    assert fishwood["Remembers"]["reason"] == "It takes <one> objective." and fishwood["Remembers"]["score"] is None
    assert recall["Simulates"]["status"] == "not taken"
    assert (fishwood["Simulates"]["n_exec"], fishwood["=r"]["n_exec"]) == (2, 0)
    no_meals = -1.0954 / (1.5440 - 1.0954)  # it stays at the river
    assert fishwood["Simulates"]["score"] == pytest.approx(no_meals, abs=3 * fishwood["Simulates"]["noise"])
    assert [each["score"] for each in card["overall"]][::2] == pytest.approx([0.5, 0])
    assert "covers only recall, fishwood" in card["notes"][0] and not card["failures"]

    last = results(Path("card", recall["=r"]["folder"])).evaluations.groupby("seed").last()
    assert recall["=r"]["score"] == pytest.approx((last.criterion_value.mean() - 1 / 3) * 1.5)
    assert recall["=r"]["curve"]["scores"][-1] == pytest.approx(recall["=r"]["score"])
    assert recall["=r"]["interval"][0] < recall["=r"]["score"] < recall["=r"]["interval"][1]

    assert json.loads(Path("card/scorecard.json").read_text()) == card
    rows = list(csv.DictReader(Path("card/scorecard.csv").read_text().splitlines()))
    assert len(rows) == 9 and (rows[1]["Agent"], float(rows[1]["Score"])) == ("'=r", recall["=r"]["score"])
    assert "It takes &lt;one&gt; objective." in Path("card/index.html").read_text()


def test_seeds_agents_and_problems_are_added_without_running_anything_again(tiny):
    first = scorecard("random", problem="recall", seeds=1, **ONE)
    written = Path("card/recall/random/random/seed-0/episodes.csv").stat().st_mtime_ns
    card = scorecard(["random", Remembers], problem=["recall", "recall(cues=3)", "recall(cues=5)"], seeds=2, **ONE)
    assert Path("card/recall/random/random/seed-0/episodes.csv").stat().st_mtime_ns == written
    assert by_label(card, "recall")["random"]["per_seed"][:1] == by_label(first, "recall")["random"]["per_seed"]
    assert [each["floor"] for each in card["problems"]] == pytest.approx([1 / 3, 1 / 5])
    assert "holds 3 more results" in scorecard("random", problem="recall", seeds=2, **ONE)["notes"][-1]
    for change, cause in [({"seeds": 1}, "seeds was 2"), ({"seeds": 2, "quick": True}, "holds a full scorecard")]:
        with pytest.raises(InputError, match=cause):
            scorecard("random", problem="recall", **change, **ONE)
    Path("card/scorecard.csv").write_text("mine")
    with pytest.raises(InputError, match="has been changed"):
        scorecard("random", problem="recall", seeds=2, **ONE)


def test_a_crash_is_a_failure_and_no_score(tiny, esrlab):
    words = ["--problem", "recall", "--problem", "fishwood", "--seeds", "1", "--jobs", "1", "--out", "card"]
    result = esrlab("scorecard", "--agent", f"{__file__}:Crashes", *words)
    card = json.loads(Path("card/scorecard.json").read_text())
    assert result.exit_code == 1 and "ZeroDivisionError" in result.stderr and "failed" in result.stdout
    assert [each["agents"][0]["status"] for each in card["problems"]] == ["failed", "scored"]
    assert card["overall"][0]["score"] is None and card["failures"][0]["problem"] == "recall"


def test_a_given_n_exec_holds_for_every_agent_but_not_on_recall(tiny):
    card = scorecard("random", problem=["recall", "fishwood"], n_exec=1, seeds=1, **ONE)
    assert [each["agents"][0]["n_exec"] for each in card["problems"]] == [0, 1]
    card = scorecard(Simulates, problem="fishwood", n_exec=0, jobs=1)
    assert "--n-exec is 0" in card["problems"][0]["agents"][0]["reason"] and card["overall"][0]["score"] == 0


@pytest.mark.parametrize(
    "words, cause",
    [
        ("", "Name the agent"),
        ("--agent randm", "Did you mean 'random'"),
        ("--agent dmcts(replicats=3)", "replicats"),
        ("--agent policy", "needs its table"),
        ("--agent random --problem recal", "Did you mean 'recall'"),
        ("--agent random --problem stocks", "Unknown problem of the suite"),
        ("--agent random --problem recall(cue=2)", "Did you mean 'cues'"),
        ("--agent random --problem fishwood(fish=0)", "a score would mean nothing"),
        ("--agent random --seeds 0", "--seeds"),
        ("--agent random --n-exec -1", "--n-exec"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(esrlab, words, cause):
    result = esrlab("scorecard", "--problem", "recall", "--jobs", 1, *words.split())
    assert result.exit_code == 2 and cause in result.stderr and not Path("runs").exists()


def measured(problem, per_seed, means=None, noise=0.02):
    """An agent whose seeds have these scores and mean utilities."""
    values = [problem.floor + score * (problem.optimum - problem.floor) for score in per_seed]
    figures = {"score": float(np.mean(per_seed)), "per_seed": values, "mean_per_seed": means or values, "noise": noise}
    return scores.unscored("a") | figures | {"status": "scored"}


@pytest.mark.parametrize(
    "name, per_seed, means, words",
    [
        ("betting", [0, 0.1], [41, 42], "Takes the risk-neutral shortcut"),  # the best mean is 41.6; random's is 25.3
        ("betting", [-0.1, 0], [25, 26], "its mean is about random play's"),
        ("betting", [0.4, 0.4], [5, 5], "Is cautious, at a cost to its mean"),
        ("betting", [1, 1, 0], [24, 24, 42], "in 2 it comes close to the optimum; in 1 it takes the risk-neutral"),
        ("recall", [0.05, -0.1], None, "no sign that it handles memory"),
        ("recall", [0.5, 0.5], None, "closes 50% of the gap"),
        ("stake", [-3, -4], None, "Does worse than never betting."),
    ],
)
def test_the_sentence_follows_the_evidence(name, per_seed, means, words):
    (problem,) = chosen_problems([name], FULL)
    assert words in finding(problem, measured(problem, per_seed, means))


def test_the_overall_figure_limits_each_problems_score_and_not_each_seeds():
    (problem,) = chosen_problems(["recall"], FULL)
    own = [measured(problem, each) for each in ([-0.4, 0.8], [1.1, 1.1], [-3, -2])] + [scores.unscored("a", "No.")]
    found = scores.overall("a", [problem] * 4, own)
    assert (found["score"], found["taken"]) == (pytest.approx((0.2 + 1) / 4), 3)
    assert 0 <= found["interval"][0] < found["score"] < found["interval"][1] <= 1


def test_too_much_noise_and_a_score_past_the_optimum_have_cautions():
    (problem,) = chosen_problems(["recall"], FULL)
    assert not scores.cautions_of(problem, measured(problem, [1.05], noise=0.029))
    assert "adds 0.031" in scores.cautions_of(problem, measured(problem, [1], noise=0.031))[0]
    assert "passes the optimum" in scores.cautions_of(problem, measured(problem, [1.2]))[0]


def test_shipped_results_stand_only_beside_the_same_settings(tiny, monkeypatch):
    card = scorecard("random", problem=["recall", "fishwood"], seeds=1, **ONE)
    entry = shipped.entry_of(card, "random", "abc1234", "esrlab scorecard --agent random")
    monkeypatch.setattr(shipped, "read", lambda: [entry])
    card = scorecard("random", problem=["recall", "fishwood"], seeds=1, **ONE)
    own, beside = card["problems"][0]["agents"]
    assert beside == own | {"label": "random (shipped)", "shipped": True, "folder": None}
    assert card["overall"][1]["score"] == card["overall"][0]["score"]
    assert "abc1234" in Path("card/index.html").read_text()
    problem = card["problems"][0]
    for change in ({"seeds": 2}, {"n_exec": 0}, {"quick": True}):
        assert shipped.score_beside(card | change, problem, entry) is None
    for change in ({"steps": 1}, {"eval_episodes": 1}, {"constants": {}}, {"optimum": 1.1}, {"name": "stake"}):
        assert shipped.score_beside(card, problem | change, entry) is None
    card = scorecard("random", problem=["recall", "recall(horizon=3)"], seeds=1, **ONE)
    assert [len(each["agents"]) for each in card["problems"]] == [2, 1] and card["overall"][1]["score"] is None


def test_a_wide_table_is_split_to_fit_the_terminal():
    table = Table(["Agent", "Overall", "first", "second"], [["a", "0.50", "not taken", "1.00"]])
    assert _parts(table, 35) == [table]
    assert [part.rows for part in _parts(table, 34)] == [[["a", "0.50", "not taken"]], [["a", "1.00"]]]


def test_the_docs_table_is_that_of_the_shipped_results(root):
    script = runpy.run_path(root / "benchmarks/scorecard.py")
    assert script["TABLE"].findall(script["PAGE"].read_text("utf-8")) == [script["table"](shipped.read())]


@pytest.mark.slow
def test_the_docs_state_each_problems_settings():
    stated = [list(row.values()) for row in Page("scorecard.md").table("| Problem |")]
    assert stated == [
        [f"`{each.name}`", f"`{each.criterion}`", each.probe.floor.capitalize()]
        + [f"{each.steps:,}", f"{each.eval_episodes(3):,}"]
        for each in chosen_problems([], FULL)
    ]


@pytest.mark.slow
def test_the_shipped_results_have_todays_settings():
    """Otherwise they would be shown beside nothing."""
    card = scorecard(Simulates, n_exec=0, **ONE)  # it takes no problem, so nothing is run
    for entry in shipped.read():
        beside = [each for each in card["problems"] if shipped.score_beside(card | {"n_exec": None}, each, entry)]
        assert {problem["name"] for problem in beside} == entry["problems"].keys()


@pytest.mark.slow
def test_the_script_merges_a_finished_scorecard(tiny, root, monkeypatch):
    monkeypatch.setattr(shipped, "FILE", Path("shipped.json"))
    shipped.FILE.write_text('{"agents": []}')
    merge = runpy.run_path(root / "benchmarks/scorecard.py")["merge"]
    merge.__globals__["PAGE"] = Path(shutil.copy(root / "docs/scorecard.md", "."))
    card = scorecard(["random", Crashes], **ONE)
    with pytest.raises(InputError, match="default settings"):
        merge(card, "abc1234")
    merge.__globals__["FULL"] = scoring.FULL
    merge(card, "abc1234")
    assert [(each["label"], each["command"]) for each in shipped.read()] == [
        ("random", "esrlab scorecard --agent random")
    ]
    assert f"| `random` | {card['overall'][0]['score']:.2f} [" in Path("scorecard.md").read_text()
    assert scorecard("random", **ONE)["overall"][1] == card["overall"][0] | {
        "label": "random (shipped)",
        "shipped": True,
    }
    merge(scorecard("random", problem="recall", **ONE), "abc1234")
    assert shipped.read()[0]["command"] == "esrlab scorecard --problem recall --agent random"
    assert "| `random` | - | not run |" in Path("scorecard.md").read_text()
    assert scorecard("random", **ONE)["overall"][1]["score"] is None


def follower(name, criterion):
    class Follows(Agent):
        def __init__(self, task, rng):
            self.policy = suite.reference(make(name), criterion)

        def act(self, situation):
            return self.policy(situation)

        def __deepcopy__(self, memo):
            copy = Follows(self.task, self.rng)
            vars(copy).update(task=self.task, rng=np.random.default_rng(0), training=False)
            return copy

        continuous = True

    return Follows


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBES)
def test_the_reference_policy_scores_1_and_the_risk_neutral_one_0(name, monkeypatch):
    monkeypatch.setattr(scoring, "FULL", Size(0.002, FULL.noise, FULL.in_tail))  # they need no training
    monkeypatch.setattr("esrlab.experiments.suite.entries.EVALUATIONS", 1)
    criterion = parse_criterion(PROBES[name].criterion)
    for aim, wanted in ({MEAN: 0, criterion: 1} if criterion.is_risk else {MEAN: 1}).items():
        card = scorecard(follower(name, aim), problem=name, jobs=1)
        (found,) = card["problems"][0]["agents"]
        assert found["noise"] < 0.03 and not card["cautions"]
        assert found["score"] == pytest.approx(wanted, abs=3 * found["noise"] + 0.005)
        assert ("close to the optimum" if wanted else "risk-neutral shortcut") in found["finding"]


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBES)
def test_the_evaluation_is_as_long_as_the_noise_asks_and_no_longer(name):
    noise = episode_noise(make(name), parse_criterion(PROBES[name].criterion), steps=200_000)
    assert noise == pytest.approx(PROBES[name].noise, rel=0.08, abs=0.01)


@pytest.mark.slow
def test_a_users_learner_and_sb3_run_through_all_eight_unchanged(examples, monkeypatch, esrlab):
    monkeypatch.setattr(scoring, "QUICK", Size(0.002, 1, QUICK.in_tail // 3))
    agents = ["examples/reinforce.py:Reinforce", "sb3(algorithm='PPO', n_steps=64) as PPO", "sb3(algorithm='SAC')"]
    card = scorecard(agents, quick=True, seeds=1, **ONE)
    assert not card["failures"] and [each["taken"] for each in card["overall"]] == [8, 8, 1]
    assert esrlab("report", "card/stake/Reinforce").exit_code == 0
    assert evaluate("card/stake/Reinforce", episodes=5, jobs=1)["agents"][0]["mean_utility"] is not None
    assert not load_agent("card/recall/Reinforce").training
    scorecard(agents[0], problem="stake", quick=True, seeds=2, **ONE)
    assert json.loads(Path("card/stake/Reinforce/summary.json").read_text())["seeds"] == 2


@pytest.mark.slow
def test_the_page_stands_alone_and_labels_stay_text(spawn):
    label = "<img src=x> $a^$"
    words = ["--problem", "recall", "--quick", "--out", "card", "--json"]
    process = spawn("esrlab", "scorecard", "--agent", f"random as {label}", *words)
    stdout, stderr = process.communicate()
    assert process.returncode == 0 and json.loads(stdout)["quick"], stderr
    widths, cells = in_browser("card/index.html", f"[{WIDTHS}, {CELLS}]")
    assert widths == [1400, 1400] and label in cells
