import io
import zipfile
from collections import Counter, defaultdict, deque

import numpy as np
import pytest
import torch
from folders import logged, records
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

from esrlab.agents import Agent
from esrlab.envs import EsrlabWarning, InputError
from esrlab.trainers import checkpoint, train


def test_what_agents_keep_comes_back_as_it_was(tmp_path):
    state = {
        "table": defaultdict(float, {(0, (1.5, np.int64(2))): float("inf")}),
        "others": [deque([1, b"\0"], 5), {3}, Counter("aab"), None, 2**100, np.float32(0.1), ["list", 1]],
        "arrays": (np.arange(6).reshape(2, 3).T, np.zeros((0, 2)), np.array(3.0), torch.ones(2, requires_grad=True)),
    }
    checkpoint.save(tmp_path / "c.zip", state)
    assert repr(checkpoint.load(tmp_path / "c.zip")) == repr(state).replace(", requires_grad=True", "")


def test_what_would_need_pickle_is_refused_both_ways(tmp_path):
    with pytest.raises(InputError, match="holds a function"):
        checkpoint.save(tmp_path / "c.zip", {"f": lambda: 0})
    pickled = io.BytesIO()
    np.save(pickled, np.array([print]), allow_pickle=True)
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("state.json", '{"format": 1, "state": ["array", 0]}')
        archive.writestr("0.npy", pickled.getvalue())
    with pytest.raises(checkpoint.DamagedCheckpoint):
        checkpoint.load(tmp_path / "c.zip")


@pytest.mark.parametrize("name", ["checkpoint.zip", "episodes.csv"])
@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda data: data[:200] + b"##" + data[202:]])
def test_after_damage_a_run_says_so_and_gives_the_same_episodes(tmp_path, name, damage):
    train("fishwood", "dmcts", episodes=40, out="whole")
    train("fishwood", "dmcts", episodes=20, out="run")
    (tmp_path / "run" / name).write_bytes(damage((tmp_path / "run" / name).read_bytes()))
    with pytest.warns(EsrlabWarning, match=f"{name} is damaged"):
        train("fishwood", "dmcts", episodes=40, out="run")
    assert records("run") == records("whole")


class Forgetful(Agent):
    steps = 0

    def act(self, situation):
        self.steps += 1
        return self.steps // 7 % 2


def test_an_agent_with_no_state_dict_restarts():
    for episodes, out in [(20, "whole"), (10, "run"), (20, "run")]:
        train("fishwood", Forgetful, episodes=episodes, out=out)
    assert records("run") == records("whole")
    assert logged("run") == logged("whole")


def test_an_open_tensorboard_follows_a_run_that_starts_again():
    train("fishwood", Forgetful, episodes=10, out="run")
    reader = EventAccumulator("run").Reload()
    train("fishwood", Forgetful, episodes=20, out="run")
    assert [event.step for event in reader.Reload().Tensors("utility")] == list(range(1, 21))
