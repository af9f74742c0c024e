"""Real processes, stopped at awkward moments."""

import os
import random
import resource
import signal
import time

import psutil
import pytest
from folders import lines, logged, records, wait_for

from esrlab.experiments import compare


def command(agents, episodes, *more):
    named = [word for agent in agents for word in ("--agent", agent)]
    return ["esrlab", "compare", "fishwood", *named, "--episodes", episodes, "--out", "out", *more]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    "agent, episodes, jobs", [("dmcts", 12_000, 2), ("graph-mcts", 2500, 1), ("eupg", 500, 1), ("c51", 300, 1)]
)
@pytest.mark.slow
def test_a_study_killed_at_random_moments_ends_as_an_undisturbed_one(spawn, esrlab, tmp_path, agent, episodes, jobs):
    compare("fishwood", agent, episodes=episodes, seeds=jobs, jobs=1, out="whole")
    words, rng = command([agent], episodes, "--seeds", jobs, "--jobs", jobs, "--checkpoint-every", 0), random.Random(0)
    for stage, how in enumerate([signal.SIGKILL, signal.SIGINT, signal.SIGKILL]):
        process, goal = spawn(*words), jobs * episodes * (stage + rng.uniform(0.6, 1)) / 4
        wait_for(lambda goal=goal, process=process: lines("out") > goal or process.poll() is not None)
        time.sleep(rng.uniform(0, 0.01))
        process.send_signal(how)
        assert process.wait() == {signal.SIGKILL: -9, signal.SIGINT: 130}[how]
    assert list(tmp_path.glob("out/*/seed-0/checkpoint.zip"))
    assert esrlab(*words[1:]).exit_code == 0
    assert records("out") == records("whole")
    steps = [step for tag, step, _ in logged(f"out/{agent}/seed-0") if tag == "utility"]
    assert steps == sorted(set(steps)) and steps[-1] == episodes


@pytest.mark.parametrize("jobs, how", [(1, signal.SIGINT), (2, signal.SIGINT), (2, signal.SIGKILL)])
@pytest.mark.slow
def test_compiled_code_that_would_run_for_hours_stops_and_leaves_no_worker(spawn, esrlab, jobs, how):
    compare("fishwood", "nlu-mcts", episodes=1, seeds=1, jobs=1, out="compiled")
    words = command(["nlu-mcts"], 1, "--n-exec", 10**9, "--seeds", 2, "--jobs", jobs)
    process = spawn(*words)
    wait_for(lambda: lines("out") == jobs)
    second = esrlab(*words[1:])
    assert second.exit_code == 2 and "Another command is using" in second.stderr
    time.sleep(0.5)
    workers = psutil.Process(process.pid).children(recursive=True)
    os.kill(process.pid, how)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert len(workers) == (0 if jobs == 1 else 2)
    wait_for(lambda: all(map(is_gone, workers)), seconds=30)


@pytest.mark.slow
def test_when_no_more_can_be_written_it_says_so_and_resumes_later(spawn, esrlab):
    compare("fishwood", "dmcts", episodes=1000, seeds=1, jobs=1, out="whole")
    words = command(["dmcts"], 1000, "--seeds", 1, "--jobs", 1)
    process = spawn(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)))
    stderr = process.communicate()[1]
    assert process.returncode == 1 and "Make room" in stderr and "Traceback" not in stderr
    assert esrlab(*words[1:]).exit_code == 0
    assert records("out") == records("whole")


SLOW_TO_EVALUATE = """
from pathlib import Path
import time
from esrlab.agents import EsrC51

class Sleepy(EsrC51):
    def act(self, situation):
        if not self.training and self.experience.steps > 1000 and Path("sleep").exists():
            Path("asleep").touch()
            time.sleep(60)
        return super().act(situation)
"""


@pytest.mark.slow
def test_a_study_killed_in_an_evaluation_resumes_to_the_same_bytes(spawn, esrlab, tmp_path):
    (tmp_path / "sleepy.py").write_text(SLOW_TO_EVALUATE)
    words = ["compare", "fishwood", "--agent", "sleepy.py:Sleepy", "--steps", 3000, "--seeds", 1, "--jobs", 1]
    assert esrlab(*words, "--out", "whole").exit_code == 0
    (tmp_path / "sleep").touch()
    process = spawn("esrlab", *words, "--checkpoint-every", 0, "--out", "out")
    wait_for((tmp_path / "asleep").exists)
    process.kill()
    assert process.wait() == -9 and (tmp_path / "out/Sleepy/seed-0/checkpoint.zip").exists()
    (tmp_path / "sleep").unlink()
    assert esrlab(*words, "--out", "out").exit_code == 0
    names = [path.relative_to(tmp_path / "whole") for path in tmp_path.glob("whole/*/seed-0/*.csv")]
    assert {"episodes.csv", "evaluations.csv", "evaluation_episodes.csv"} <= {name.name for name in names}
    assert all((tmp_path / "out" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes() for name in names)
