import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from folders import contents, logged, records

from esrlab.agents import Agent
from esrlab.envs import InputError
from esrlab.experiments import compare
from esrlab.experiments.studies.loading import read_record

SMALL = ("--episodes", 20, "--seeds", 2, "--jobs", 1)
FAULTY = """
import os
from esrlab.agents import Agent

class Broken(Agent):
    def act(self, situation):
        print("chatter")
        return {}["my key"]

class Dies(Agent):
    def act(self, situation):
        os.kill(os.getpid(), 9)
"""


def test_the_summary_follows_from_the_records(esrlab):
    result = esrlab("compare", "fishwood", *SMALL, "--out", "out", "--json")
    summary = json.loads(result.stdout)
    assert result.exit_code == 0 and summary == json.loads(Path("out/summary.json").read_text())
    assert [agent["label"] for agent in summary["agents"]] == ["nlu-mcts", "dmcts", "eupg", "c51"]
    for agent in summary["agents"]:
        utilities = np.array(
            [np.loadtxt(f"out/{agent['label']}/seed-{k}/episodes.csv", delimiter=",", skiprows=1)[:, 1] for k in (0, 1)]
        )
        final = utilities[:, -4:].mean()
        assert (agent["final_utility"], agent["mean_utility"]) == pytest.approx((final, utilities.mean()))
        assert agent["score"] == pytest.approx((final - 1.0954056387) / (1.5439601400 - 1.0954056387))
        assert (agent["executions"], agent["simulated_steps"]) == (2 * 20 * 26, 2 * 20 * 182)
    assert summary["winner"] is None
    assert {"agent/loss", "agent/entropy"} <= {tag for tag, _, _ in logged("out/eupg/seed-0")}
    assert json.loads(Path("out/study.json").read_text())["agents"][3]["options"]["v_max"] == 2


@pytest.mark.slow
def test_records_do_not_depend_on_jobs_or_on_the_other_agents(examples):
    agents = ["dmcts", "eupg", "c51", "graph-mcts", "examples/reinforce.py:Reinforce"]
    compare("fishwood", agents, episodes=15, seeds=2, jobs=1, out="one")
    compare("fishwood", ["random", *agents[::-1]], episodes=15, seeds=2, jobs=2, out="two")
    assert len(records("one")) == 10 and records("one").items() <= records("two").items()


@pytest.mark.slow
def test_lambdas_and_local_classes_work_in_parallel_from_an_unguarded_script(tmp_path):
    (tmp_path / "script.py").write_text(
        "from esrlab.agents import Agent\nfrom esrlab.experiments import compare\n"
        "class Stay(Agent):\n    def act(self, situation): return 1\n"
        "bonus = 100\n"
        "summary = compare('fishwood(wood=1)', Stay, utility=lambda r: r[1] + bonus, episodes=2, seeds=2, jobs=2)\n"
        "print(summary['agents'][0]['per_seed'])\n"
    )
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout == "[113.0, 113.0]\n"


@pytest.mark.slow
def test_failed_runs_are_reported_and_the_others_finish(spawn, tmp_path):
    (tmp_path / "mine.py").write_text(FAULTY)
    agents = ["--agent", "mine.py:Broken", "--agent", "mine.py:Dies", "--agent", "random"]
    process = spawn("esrlab", "compare", "fishwood", *agents, *SMALL, "--jobs", 2, "--json")
    stdout, stderr = process.communicate()
    assert process.returncode == 1
    assert [len(agent["per_seed"]) for agent in json.loads(stdout)["agents"]] == [0, 0, 2]
    assert stderr.count("KeyError: 'my key'") == 1 and 'mine.py", line 8' in stderr and "loop.py" not in stderr
    assert "Dies failed (seed 0, 1):\nIts worker process was killed" in stderr


def test_a_mended_agent_runs_in_the_same_folder(esrlab, tmp_path):
    for source, status in [
        (FAULTY, 1),
        (FAULTY.replace('{}["my key"]', "0"), 0),
        (FAULTY.replace('{}["my key"]', "1"), 2),
    ]:
        (tmp_path / "mine.py").write_text(source)
        result = esrlab("compare", "fishwood", "--agent", "mine.py:Broken", *SMALL, "--out", "out")
        assert result.exit_code == status
    assert "the agent is defined differently" in result.stderr


@pytest.mark.parametrize(
    "words, message",
    [
        ("--episodes 0", "--episodes must be"),
        ("--seeds -1", "--seeds must be"),
        ("--jobs 0", "--jobs must be"),
        ("--n-exec -1", "--n-exec must be"),
        ("--horizon 0", "--horizon must be"),
        ("--discount 1.5", "--discount must be"),
        ("--discount nan", "--discount must be"),
        ("--save sometimes", "--save must be"),
        ("--agent dmcts --n-exec 0", "needs --n-exec of 1 or more"),
        ("--agent nlu", "Unknown agent"),
        ("--utility log(fish)", "infinity for the return (fish=0"),
        ("--utility u5", "Named utilities: u1"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(esrlab, tmp_path, words, message):
    result = esrlab("compare", "fishwood", *words.split(), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and "Traceback" not in result.stderr
    assert not list(tmp_path.iterdir())


def test_more_seeds_agents_and_episodes_extend_a_study():
    compare("fishwood", "dmcts", episodes=30, seeds=1, jobs=1, out="grown")
    for out in ("grown", "whole"):
        compare("fishwood", ["dmcts", "random"], episodes=50, seeds=2, jobs=1, out=out)
    assert records("grown") == records("whole")
    before = contents("grown/dmcts")
    compare("fishwood", ["dmcts", "random"], episodes=50, seeds=2, jobs=1, out="grown")
    assert contents("grown/dmcts") == before


@pytest.mark.parametrize(
    "change, message",
    [
        ({"n_exec": 3}, "n_exec was 2 and is now 3"),
        ({"utility": "u1"}, "utility was .* and is now 'u1'"),
        ({"env": "fishwood(fish=0.3)"}, "environment was 'fishwood'"),
        ({"horizon": 5}, "horizon was 13"),
        ({"episodes": 4}, "episodes was 5"),
        ({"agent": "nlu-mcts"}, "random is missing"),
    ],
)
def test_any_other_change_is_refused_by_name(change, message):
    settings = {"env": "fishwood", "agent": "random", "episodes": 5, "seeds": 1, "jobs": 1, "out": "out"}
    compare(**settings)
    before = contents("out")
    with pytest.raises(InputError, match=message):
        compare(**settings | change)
    assert contents("out") == before


def test_other_peoples_folders_and_newer_formats_are_left_alone(esrlab, tmp_path):
    for name, text, message in [("thesis.tex", "mine", "not empty"), ("study.json", '{"format": 99}', "newer esrlab")]:
        (tmp_path / "out").mkdir(exist_ok=True)
        (tmp_path / "out" / name).write_text(text)
        before, result = contents("out"), esrlab("compare", "fishwood", "--agent", "random", "--out", "out")
        assert result.exit_code == 2 and message in result.stderr and contents("out") == before
    assert {esrlab(command, "out").exit_code for command in ("report", "evaluate")} == {2}


@pytest.mark.slow
def test_with_no_optimum_the_random_level_is_estimated_and_marked(esrlab):
    result = esrlab("compare", "redeed", "--agent", "nlu-mcts", "--agent", "random", *SMALL, "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["optimum"], summary["agents"][0]["score"], summary["random_is_estimate"]) == (None, None, True)
    assert summary["random"] == pytest.approx(-1.394146506e22, rel=0.05)
    assert "(estimated from " in result.stdout and "Too few seeds" in result.stdout


def test_utilities_far_from_1_get_a_line_about_normalize():
    with pytest.warns(match="dmcts suit about 1; try normalize=True"):
        compare("stocks", "dmcts", utility="risk-seeking", episodes=1, seeds=1, jobs=1)


def test_the_reports_command_repeats_the_study(esrlab):
    compare(
        "stocks(max_stake=2)",
        ["dmcts(normalize=True)"],
        utility="-abs(profit)",
        discount=0.5,
        episodes=9,
        seeds=1,
        jobs=1,
        out="a",
    )
    esrlab(*shlex.split(read_record(Path("a")).command())[1:], "--out", "b", "--jobs", 1)
    assert records("a") == records("b")


class Fixed(Agent):
    def __init__(self, task, rng, place=0, note=""):
        super().__init__(task, rng)
        self.place = place

    def act(self, situation):
        return self.place


def test_labels_are_unique_and_their_folders_stay_inside_the_study(tmp_path):
    agents = [Fixed, Fixed, (Fixed, {"place": 1, "note": "../../x"})]
    summary = compare("fishwood(wood=1)", agents, utility="wood", episodes=2, seeds=1, jobs=1, out="deep/out")
    found = {agent["label"]: agent["final_utility"] for agent in summary["agents"]}
    assert found == {"Fixed": 1, "Fixed-2": 1, "Fixed(place=1, note='../../x')": 13}
    assert len(records("deep/out")) == 3 and [path.name for path in (tmp_path / "deep").iterdir()] == ["out"]


@pytest.mark.parametrize(
    "words, heavy",
    [
        ("--help", "numpy"),
        ("solve fishwood", "torch"),
        ("compare fishwood --agent dmcts --episodes 2 --jobs 1", "torch"),
    ],
)
def test_commands_do_not_import_what_they_do_not_need(words, heavy):
    code = f"import atexit, sys; atexit.register(lambda: print({heavy!r} in sys.modules))\n"
    code += "from esrlab.experiments.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, *words.split()], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.endswith("False\n")
