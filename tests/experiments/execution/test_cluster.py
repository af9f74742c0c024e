"""A real scheduler and two workers on loopback, started with the commands in the docs."""

import json
import re
import shlex
import signal
import socket
import subprocess
from pathlib import Path

import psutil
import pytest
from distributed import Client
from folders import lines, records, wait_for

from esrlab.experiments import compare, scorecard, tune


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(root, spawn):
    port, quiet = free_port(), {"stderr": subprocess.DEVNULL}
    commands = re.findall(r"^dask .*", (root / "docs/long-studies.md").read_text(), re.MULTILINE)
    scheduler, worker = (shlex.split(line.replace("8786", str(port))) for line in commands)
    spawn(*scheduler, **quiet)
    workers = [spawn(*worker, "--no-nanny", cwd="/", **quiet) for _ in range(2)]
    with Client(f"tcp://127.0.0.1:{port}", timeout=90, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
        yield client, workers


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(cluster, spawn, examples):
    client, workers = cluster
    agents = ["examples/flat_monte_carlo.py:FlatMonteCarlo", "dmcts"]
    compare("fishwood", agents, episodes=600, seeds=2, jobs=1, out="local")
    settings = "--episodes", 600, "--seeds", 2, "--checkpoint-every", 0, "--cluster", client.scheduler.address
    process = spawn(
        "esrlab", "compare", "fishwood", "--agent", agents[0], "--agent", agents[1], *settings, "--out", "out", "--json"
    )
    wait_for(lambda: lines("out") > 100)
    busy = [address for address, tasks in client.processing().items() if tasks]
    victim = client.run(lambda: __import__("os").getpid(), workers=busy[:1])[busy[0]]
    next(worker for worker in workers if worker.pid == victim).kill()
    stdout, stderr = process.communicate()
    assert process.returncode == 0 and not json.loads(stdout)["missing"], stderr
    assert records("out") == records("local")

    small = {"trials": 2, "episodes": 20, "seeds": 2}
    assert (
        tune("fishwood", "dmcts", cluster=client, **small)["trials"]
        == tune("fishwood", "dmcts", jobs=1, **small)["trials"]
    )

    private = Path("/proc/self/cwd/unshared")  # each process resolves this to a folder of its own
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "resolve", lambda path: path)
        with pytest.raises(ValueError, match="every machine shares"):
            compare("fishwood", "random", out=private, cluster=client)


@pytest.mark.slow
def test_ctrl_c_stops_the_runs_on_the_cluster(cluster, spawn):
    client, workers = cluster
    endless = "--agent", "nlu-mcts", "--n-exec", 10**9, "--seeds", 3
    process = spawn("esrlab", "compare", "fishwood", *endless, "--cluster", client.scheduler.address, "--out", "out")
    wait_for(lambda: lines("out") == 2)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130
    wait_for(lambda: not any(psutil.Process(worker.pid).children() for worker in workers), seconds=30)
    assert lines("out") == 2  # the third run never began


@pytest.mark.slow
def test_a_cluster_runs_the_new_code_after_an_edit(cluster):
    for value in (1, 2):
        Path("edited_taste.py").write_text(f"def u(r): return {value}\n")
        summary = compare("fishwood", "random", utility="edited_taste:u", episodes=2, seeds=4, cluster=cluster[0])
        assert summary["agents"][0]["per_seed"] == [value] * 4


@pytest.mark.slow
def test_a_retired_workers_run_resumes_on_another(cluster, spawn):
    client, _ = cluster
    Path("slow.py").write_text(
        "import time\nfrom esrlab.agents import NluMcts\n"
        "class Slow(NluMcts):\n    def metrics(self):\n        time.sleep(0.12)\n        return {}\n"
    )
    settings = "--episodes", 100, "--seeds", 1, "--checkpoint-every", 0, "--cluster", client.scheduler.address
    process = spawn("esrlab", "compare", "fishwood", "--agent", "slow.py:Slow", *settings, "--out", "out", "--json")
    wait_for(lambda: lines("out") > 5)
    client.retire_workers([address for address, tasks in client.processing().items() if tasks], close_workers=True)
    stdout, stderr = process.communicate()
    assert process.returncode == 0 and not json.loads(stdout)["failures"], stderr
    compare("fishwood", "nlu-mcts", episodes=100, seeds=1, jobs=1, out="local")
    assert list(records("out").values()) == list(records("local").values())


@pytest.mark.slow
def test_an_unreachable_scheduler_is_bad_input(esrlab):
    result = esrlab("compare", "fishwood", "--cluster", f"tcp://127.0.0.1:{free_port()}")
    assert result.exit_code == 2 and "Cannot reach a Dask scheduler" in result.stderr


@pytest.mark.slow
def test_a_scorecard_on_a_cluster_is_the_local_one(cluster):
    client, _ = cluster
    small = {"problem": ["recall", "fishwood"], "quick": True, "seeds": 2}
    assert scorecard("random", cluster=client, **small)["problems"] == scorecard("random", jobs=1, **small)["problems"]
