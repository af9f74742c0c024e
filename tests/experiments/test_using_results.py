import json

import pytest
from folders import contents

from esrlab.envs import InputError
from esrlab.experiments import compare, evaluate, load_agent


@pytest.mark.slow
def test_evaluate_plays_the_trained_agents_and_writes_nothing(esrlab):
    compare("fishwood", ["graph-mcts", "eupg(critic=True)", "random"], episodes=400, seeds=1, jobs=1, out="out")
    before = contents("out")
    first, second = (
        json.loads(esrlab("evaluate", "out", "--episodes", 1500, "--n-exec", 0, "--jobs", jobs, "--json").stdout)
        for jobs in (1, 2)
    )
    assert first == second and contents("out") == before
    assert [agent["score"] for agent in first["agents"]] == pytest.approx([1, 0.9, 0], abs=0.2)


@pytest.mark.parametrize("spec", ["graph-mcts", "nlu-mcts", "dmcts", "esr-c51", "c51(lr=0.01)"])
def test_a_loaded_agent_acts_on_situations_that_the_user_builds(spec, tmp_path, monkeypatch):
    rows = "home,walk,park,1,0\npark,sit,end,1,0\npark,run,end,1,1\n"
    (tmp_path / "t.csv").write_text("state,action,next_state,probability,joy\n" + rows)
    compare("t.csv", spec, episodes=200, seeds=1, jobs=1, out="out")
    monkeypatch.chdir("out")
    agent = load_agent(".")
    task = agent.task
    for _ in range(10):
        now = task.start("home", ["walk"])
        action = agent.act(now)
        now = task.after(now, "park", 0, actions=["sit", "run"])
        agent.observe(action, now)
        assert task.action_names[agent.act(now)] == "run"


def test_python_objects_must_be_passed_again():
    def utility(r):
        return r[0]

    compare("fishwood", "random", utility=utility, episodes=2, seeds=1, jobs=1, out="out")
    with pytest.raises(InputError, match=r"utility=\.\.\."):
        evaluate("out")
    assert evaluate("out", utility=utility, jobs=1)["agents"][0]["mean_utility"] == pytest.approx(1.5, abs=0.15)


def test_large_agents_are_kept_only_on_request(monkeypatch):
    monkeypatch.setattr("esrlab.trainers.saving.LARGE", 1000)
    with pytest.warns(match="--save always"):
        compare("fishwood", "dmcts", episodes=20, seeds=1, jobs=1, out="out")
    with pytest.raises(InputError, match="--save always"):
        load_agent("out")
    compare("fishwood", "dmcts", episodes=20, seeds=1, jobs=1, out="out", save="always")
    assert load_agent("out").metrics()["tree_size"] > 100
