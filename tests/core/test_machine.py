import pytest

from esrlab.core import machine
from esrlab.envs import InputError
from esrlab.trainers import train


@pytest.mark.parametrize(
    "files, cores",
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 64),
        ({"pod/cpu.max": "300000 100000", "pod/box/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, cores):
    for name, text in {"membership": "0::/pod/box", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    assert machine.cores() == cores


@pytest.mark.parametrize("agent", [f"eupg(hidden={(10_000,) * 6})", "c51(atoms=10000, batch=100000)"])
def test_an_agent_that_would_not_fit_is_refused_at_once(monkeypatch, agent):
    monkeypatch.setattr(machine, "memory", lambda: 24e9)
    with pytest.raises(InputError, match="GB, more than half"):
        train("fishwood", agent)
