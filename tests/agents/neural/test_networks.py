import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from folders import records
from gymnasium import spaces

from esrlab.agents import EsrPpo, Features
from esrlab.envs import InputError, Task, make, solve
from esrlab.experiments import compare, evaluate, load_agent
from esrlab.trainers import train

LEARNERS = ["esr-ppo", "eupg", "c51", "esr-c51", "mocac"]
SOURCE = """
import torch
from torch import nn

class Noisy(nn.Module):
    def __init__(self, observation_shape, n_context, n_outputs):
        super().__init__()
        self.unused = nn.Linear(1, 1)
        layers = nn.Linear(observation_shape[0] + n_context, 8), nn.BatchNorm1d(8), nn.Dropout(0.1)
        self.layers = nn.Sequential(*layers, nn.LazyLinear(n_outputs))
    def forward(self, observation, context): return self.layers(torch.cat([observation, context], 1))

class NoArguments(nn.Module):
    def __init__(self): super().__init__()
class OneInput(Noisy):
    def forward(self, x): return x
class Narrow(Noisy):
    def forward(self, *given): return super().forward(*given)[:, :1]
class Pair(Noisy):
    def forward(self, *given): return super().forward(*given), None
class NaN(Noisy):
    def forward(self, *given): return super().forward(*given) * torch.nan
class Frozen(Noisy):
    def forward(self, *given): return super().forward(*given).detach()
class LaterNaN(Noisy):
    calls = 0
    def forward(self, *given):
        self.calls += 1
        return super().forward(*given) * (1 if self.calls < 30 else torch.nan)
class Plain: pass
"""


@pytest.fixture(autouse=True)
def networks():
    Path("nets.py").write_text(SOURCE)
    Path("broken.py").write_text("import no_such_package")


def with_network(agent, network):
    return f"{agent}(network={network!r}{', warmup=20' * ('c51' in agent)})"


@pytest.mark.parametrize("agent", LEARNERS)
def test_a_users_network_trains_resumes_to_the_same_bytes_and_evaluates(agent):
    spec, settings = with_network(agent, "nets.py:Noisy"), {"seeds": 1, "jobs": 1, "horizon": 6}
    for episodes, out in [(7, "resumed"), (12, "resumed"), (12, "whole")]:
        assert not compare("fishwood", spec, episodes=episodes, out=out, **settings)["failures"]
    assert records("resumed") == records("whole")
    resumed, whole = (repr(load_agent(out).state_dict()) for out in ("resumed", "whole"))
    assert resumed == whole and not evaluate("whole", episodes=2, jobs=1)["failures"]
    Path("nets.py").write_text(SOURCE.replace("0.1", "0.2"))
    with pytest.raises(InputError, match="network is defined differently"):
        compare("fishwood", spec, episodes=13, out="whole", **settings)
    with pytest.raises(InputError, match="network of .* has changed"):
        evaluate("whole")


@pytest.mark.slow
def test_a_network_given_as_a_class_reaches_workers_and_must_be_passed_again():
    from esrlab.agents import Eupg

    class Local(torch.nn.Linear):
        def __init__(self, observation_shape, n_context, n_outputs):
            super().__init__(n_context, n_outputs)

        def forward(self, observation, context):
            return super().forward(context)

    summary = compare("fishwood", (Eupg, {"network": Local}), episodes=3, seeds=2, jobs=2, out="out")
    assert summary["agents"][0]["label"] == "Eupg(network='Local')" and not summary["failures"]
    with pytest.raises(InputError, match="network Local .*classes="):
        load_agent("out")
    assert isinstance(load_agent("out", classes=Local).actor.module, Local)


@pytest.mark.slow
@pytest.mark.parametrize("agent", LEARNERS)
def test_the_example_network_learns_inside_every_learner(agent, examples):
    env = make("fishwood", "fish + wood" if agent == "c51" else None)  # c51's objective is right only if it is linear
    utilities, levels = (
        train(env, with_network(agent, "examples/network.py:Residual"), episodes=250).utilities,
        solve(env),
    )
    assert utilities[-150:].mean() > (levels.optimum + levels.random) / 2


@pytest.mark.parametrize("agent", ["esr-ppo", "eupg"])
@pytest.mark.parametrize(
    "options, message",
    [
        ("network='broken.py:Net'", "no_such_package"),
        ("network='nets.py:Nosy'", "Did you mean 'Noisy'"),
        ("network='nets.py:Plain'", "subclass of torch.nn.Module"),
        ("network='nets.py:NoArguments'", "needs __init__(self, observation_shape"),
        ("network='nets.py:OneInput'", "forward(self, observation, context)"),
        ("network='nets.py:Narrow'", "here [1, 2]; it gave the shape [1, 1]"),
        ("network='nets.py:Pair'", "it gave a tuple"),
        ("network='nets.py:NaN'", "gives NaN"),
        ("network='nets.py:Frozen'", "nothing to train"),
        ("network='cnn'", "needs image observations"),
        ("network='cnnn'", "Did you mean 'cnn'"),
        ("device='cuda:99'", "'cuda:99' is not available"),
        ("device='gpu'", "'gpu' is not available"),
    ],
)
def test_a_bad_network_or_device_gets_one_message_before_the_study(esrlab, agent, options, message):
    result = esrlab("compare", "fishwood", "--agent", f"{agent}({options})", "--out", "out")
    assert result.exit_code == 2 and message in result.stderr and not Path("out").exists()


@pytest.mark.parametrize("agent", ["esr-ppo", "mocac"])
def test_nan_during_training_fails_the_run_with_its_cause(agent):
    with pytest.raises(InputError, match="gives NaN"):
        train("fishwood", with_network(agent, "nets.py:LaterNaN"), episodes=50)


@pytest.mark.parametrize(
    "shape, high, seen, place",
    [
        ((6, 5, 3), 255, (3, 6, 5), (2, 1, 0)),
        ((3, 6, 5), 255, (3, 6, 5), (1, 0, 2)),
        ((6, 5), 1, (1, 6, 5), (0, 1, 0)),
        ((4, 4, 10), 1, (10, 4, 4), (2, 1, 0)),
        ((2, 6, 5, 3), 255, (6, 6, 5), (2, 1, 0)),
    ],
)
def test_an_image_arrives_channels_first_from_0_to_1(shape, high, seen, place):
    task = Task(2, ("x",), spaces.Box(0, high, shape, np.uint8), 5, 1.0, make("stocks").task.utility)
    image, features = np.zeros(shape, np.uint8), Features(task, "cnn")
    image[(1, 0) if len(shape) == 2 else (..., 1, 0, 2)] = high
    observation, context = features(features.row(task.start(image))[None])
    assert observation.shape == (1, *seen) and observation[0][place] == observation.max() == 1
    assert features.network(7)(observation, context).shape == (1, 7)


class Lamp(gymnasium.Env):
    """Say which half of the picture is lit."""

    horizon, observation_space, action_space = 1, spaces.Box(0, 255, (8, 8, 3), np.uint8), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.side, image = int(self.np_random.integers(2)), np.zeros((8, 8, 3), np.uint8)
        image[:, 4 * self.side : 4 * self.side + 4] = 255
        return image, {}

    def step(self, action):
        return np.zeros((8, 8, 3), np.uint8), float(action == self.side), True, False, {}


@pytest.mark.parametrize("agent", [LEARNERS[0], *(pytest.param(each, marks=pytest.mark.slow) for each in LEARNERS[1:])])
def test_the_cnn_learns_from_pixels(agent):
    assert train(Lamp, with_network(agent, "cnn"), episodes=150, n_exec=4).utilities[-40:].mean() > 0.9


@pytest.mark.parametrize("agent", ["esr-ppo", "mocac"])
def test_an_agent_from_a_device_that_is_absent_loads_on_the_cpu(agent):
    """Any name but plain "cpu" takes the path that a GPU would."""
    compare("fishwood", f"{agent}(device='cpu:0')", episodes=3, seeds=1, jobs=1, out="out")
    before = evaluate("out", episodes=5, jobs=1)["agents"][0]["mean_utility"]
    record = json.loads(Path("out/study.json").read_text())
    record["agents"][0]["options"]["device"] = "cuda:99"
    Path("out/study.json").write_text(json.dumps(record))
    with pytest.warns(match="loaded on the CPU"):
        assert evaluate("out", episodes=5, jobs=1)["agents"][0]["mean_utility"] == before


ORDINARY = """
import torch
from torch import nn

class Regularised(nn.Sequential):
    def __init__(self, observation_shape, n_context, n_outputs):
        hidden = nn.Linear(observation_shape[0], 16), nn.BatchNorm1d(16), nn.Dropout(0.5)
        super().__init__(*hidden, nn.Linear(16, n_outputs))
    def forward(self, observation, context): return super().forward(observation)

class Sparse(nn.Embedding):
    def __init__(self, observation_shape, n_context, n_outputs): super().__init__(2, n_outputs, sparse=True)
    def forward(self, observation, context): return super().forward((observation[:, 0] > 0).long())

class Double(nn.Linear):
    def __init__(self, observation_shape, n_context, n_outputs):
        super().__init__(observation_shape[0], n_outputs, dtype=torch.float64)
    def forward(self, observation, context): return super().forward(observation)
"""


class Side(gymnasium.Env):
    """Say on which side of 100 the observation is."""

    horizon, observation_space, action_space = 1, spaces.Box(0, 200, (1,)), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = np.float32([self.np_random.choice([90, 110])])
        return self.x, {}

    def step(self, action):
        return self.x, float(action == (self.x[0] > 100)), True, False, {}


@pytest.mark.parametrize("network", ["mlp", "ordinary.py:Regularised"])
@pytest.mark.parametrize("n_exec", [0, 2])
def test_ppos_ratio_is_1_at_the_first_step_of_each_update(network, n_exec):
    Path("ordinary.py").write_text(ORDINARY)
    ratios = []

    class Watched(EsrPpo):
        def batches(self, n):
            yield torch.arange(n)

        def loss(self, weight, observation, context, legal, action, old, *rest):
            new = self.policy(self.actor(observation, context), legal, action)[0].detach()
            ratios.extend((new - old).exp().tolist())
            return super().loss(weight, observation, context, legal, action, old, *rest)

    train(Side, (Watched, {"network": network, "trajectories": 12}), episodes=36, n_exec=n_exec)
    assert len(ratios) >= 36 and ratios == pytest.approx([1] * len(ratios), abs=1e-6)


@pytest.mark.parametrize(
    "agent, network",
    [("esr-ppo", "Sparse"), ("eupg", "Sparse"), ("eupg", "Regularised"), ("mocac", "Regularised"), ("eupg", "Double")],
)
def test_ordinary_modules_learn(agent, network):
    Path("ordinary.py").write_text(ORDINARY)
    spec = f"{agent}(network='ordinary.py:{network}', lr=0.05)"
    assert train(Side, spec, episodes=400, n_exec=0).utilities[-100:].mean() > 0.85


@pytest.mark.parametrize("network", ["mlp", "nets.py:Noisy"])
@pytest.mark.parametrize("agent", LEARNERS)
def test_it_trains_where_torchs_default_is_double(agent, network):
    torch.set_default_dtype(torch.float64)
    try:
        assert np.isfinite(train("fishwood", with_network(agent, network), episodes=3).agent.metrics()["loss"])
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_gaussian_policy_logs_its_entropy(examples):
    agent = train("examples/stake.py:Stake", "esr-ppo(trajectories=2, epochs=1)", episodes=2, n_exec=0).agent
    assert agent.metrics()["entropy"] == pytest.approx(float(torch.distributions.Normal(0, np.exp(-0.5)).entropy()))
