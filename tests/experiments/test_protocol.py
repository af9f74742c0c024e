"""Studies at equal steps: labels, aims, a given optimum, extending, study files and tuning."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from esrlab.agents import Agent
from esrlab.core.specs import split_label
from esrlab.envs import InputError
from esrlab.experiments import compare, evaluate, load_agent, run, tune
from esrlab.experiments.studies.loading import read_record
from esrlab.trainers import train

SMALL = {"steps": 300, "evaluations": 2, "eval_episodes": 20, "seeds": 1, "jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")


@pytest.mark.parametrize(
    "text, spec, label",
    [
        ("esr-ppo(lr=0.01) as fast", "esr-ppo(lr=0.01)", "fast"),
        ("esr-ppo as good as new", "esr-ppo", "good as new"),
        ("esr-ppo  as  PPO (small)", "esr-ppo", "PPO (small)"),
        ("c51 as f(x=1)", "c51", "f(x=1)"),
        ("same as before/my.py:Mine", "same as before/my.py:Mine", None),
        ("same as before/my.py:Mine(a=1) as mine", "same as before/my.py:Mine(a=1)", "mine"),
        ("policy(file='treat as usual.csv')", "policy(file='treat as usual.csv')", None),
        ("policy(file='treat as usual.csv') as usual.csv", "policy(file='treat as usual.csv')", "usual.csv"),
    ],
)
def test_only_a_trailing_label_after_a_complete_spec_is_one(text, spec, label):
    assert split_label(text) == (spec, label)


@pytest.mark.parametrize("agents", [["random as"], ["random as a\nb"], ["random as a", "dmcts as a"]])
def test_a_label_that_is_empty_or_taken_is_refused(agents):
    with pytest.raises(InputError, match="label"):
        compare("fishwood", agents, out="out", **SMALL)
    assert not Path("out").exists()


def test_any_label_has_a_folder_of_its_own_and_the_command_repeats_the_study(esrlab):
    labels = ["study.json", "../up", "A", "a", "random"]
    summary = compare("fishwood", ["random", *(f"random as {label}" for label in labels)], out="out", **SMALL)
    assert [agent["label"] for agent in summary["agents"]] == ["random-2", *labels]
    assert len({path.parent.name.lower() for path in Path("out").glob("*/seed-0")}) == 6
    assert load_agent("out", "../up").task.steps == 300
    before = Path("out/study.json").read_bytes()
    assert esrlab(*shlex.split(read_record(Path("out")).command())[1:], "--out", "out", "--jobs", 1).exit_code == 0
    assert Path("out/study.json").read_bytes() == before


class Told(Agent):
    def act(self, situation):
        return situation.actions[0]

    def state_dict(self):
        return {}

    def load_state_dict(self, state):
        pass


class Aware(Told):
    risk_aware = True


@pytest.mark.parametrize(
    "criterion, unaided, aim, utility_of_zero",
    [
        ("cvar(0.2)", False, "threshold", 14 - 14 / 0.2),
        ("cvar(0.2)", True, "mean", 0),
        ("cvar(0.2, threshold=10)", True, "threshold", 10 - 10 / 0.2),
    ],
)
def test_each_agent_is_told_what_its_aim_says(criterion, unaided, aim, utility_of_zero):
    summary = compare("betting", [Told, Aware], criterion=criterion, unaided=unaided, out="out", **SMALL)
    assert [agent["aim"] for agent in summary["agents"]] == [aim, "criterion"]
    told, aware = (load_agent("out", label, classes=[Told, Aware]).task for label in ("Told", "Aware"))
    assert told.utility([-5]) == pytest.approx(utility_of_zero) and aware.utility([-5]) == 0  # all is lost
    assert (aware.criterion.name, aware.criterion.alpha, aware.criterion.threshold) == ("cvar", 0.2, None)
    assert aware.criterion.of(np.arange(10.0)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"steps": 200}, "steps was 300 and is now only 200"),
        ({"episodes": 5}, "episodes had no limit"),
        ({"evaluations": 3}, "evaluations was 2 and is now 3"),
        ({"unaided": True}, "without --unaided"),
    ],
)
def test_only_a_larger_budget_extends_a_study(change, message):
    settings = SMALL | {"criterion": "cvar(0.2)", "out": "out"}
    compare("betting", "random", **settings)
    with pytest.raises(InputError, match=message):
        compare("betting", "random", **settings | change)


def test_an_extended_study_keeps_its_episodes_and_its_given_optimum():
    first = compare("CartPole-v1", "random", optimum=500, out="out", **SMALL)
    episodes = Path("out/random/seed-0/episodes.csv").read_bytes()
    longer = compare("CartPole-v1", "random", out="out", **SMALL | {"steps": 900})
    assert Path("out/random/seed-0/episodes.csv").read_bytes().startswith(episodes)
    assert first["agents"][0]["total_steps"] < 900 <= longer["agents"][0]["total_steps"]
    assert longer["optimum"] == 500 and abs(longer["agents"][0]["evaluation_score"]) < 0.03
    assert evaluate("out", episodes=5, jobs=1)["optimum"] == 500
    assert evaluate("out", episodes=5, jobs=1, criterion="cvar(0.5)")["optimum"] is None


def test_a_given_optimum_is_held_to_what_is_known():
    with pytest.raises(InputError, match="not above the value of acting at random"):
        compare("fishwood", "random", optimum=-1, **SMALL)
    assert any(
        "the solver finds that it is 1.54" in text
        for text in compare("fishwood", "random", optimum=2, **SMALL)["cautions"]
    )
    assert not compare("fishwood", "random", optimum=1.544, **SMALL)["cautions"]


def test_a_study_file_takes_the_protocol():
    Path("s.toml").write_text(
        "steps = 200\neval-episodes = 10\nevaluations = 1\nseeds = 1\nunaided = true\n"
        'agents = [{ name = "dmcts as mine", alpha = [1, 2], beta = 2 }]\n'
        '[[problems]]\nenv = "fishwood"\nsteps = 4e2\n'
        '[[problems]]\nenv = "betting"\ncriterion = "cvar(0.2)"\noptimum = 8.66\n'
    )
    fishwood, betting = run("s.toml", jobs=1)["studies"]
    assert [agent["label"] for agent in betting["agents"]] == ["mine(alpha=1)", "mine(alpha=2)"]
    assert fishwood["agents"][0]["total_steps"] >= 400 > betting["agents"][0]["total_steps"] >= 200
    assert (betting["optimum"], betting["threshold"], betting["ranked_by"]) == (8.66, None, "evaluation")
    Path("s.toml").write_text('env = ["fishwood", "betting"]\noptimum = 2')
    with pytest.raises(InputError, match="one optimum cannot serve"):
        run("s.toml")


def test_tuning_follows_the_last_evaluation():
    tuned = tune("betting", "nlu-mcts as N (1)", criterion="cvar(0.5)", unaided=True, trials=2, out="t", **SMALL)
    alone = train("betting", "nlu-mcts", criterion="cvar(0.5)", seed=10**6, steps=300, evaluations=2, eval_episodes=20)
    assert tuned["ranked_by"] == "evaluation" and tuned["agents"][0]["default_utility"] == alone.evaluations[-1, 3]
    assert all(part in tuned["command"] for part in ("--steps 300", "--evaluations 2", "--unaided", " as N (1)"))
    assert json.loads(Path("t/tuning.json").read_bytes())["settings"]["steps"] == 300
    with pytest.raises(InputError, match="steps was 300"):
        tune("betting", "nlu-mcts as N (1)", criterion="cvar(0.5)", unaided=True, out="t", **SMALL | {"steps": 400})
