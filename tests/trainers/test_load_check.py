"""A saved agent proves that it loads."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch

from esrlab.agents import Agent, Eupg, GraphMcts
from esrlab.agents.registry import BUILT_IN
from esrlab.envs import EsrlabWarning
from esrlab.experiments import compare, evaluate, load_agent
from esrlab.trainers import train

SMALL = {"episodes": 30, "seeds": 1, "jobs": 1, "out": "out"}
pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")


def cautions(agent, env="fishwood", **keywords):
    summary = compare(env, agent, **SMALL | keywords)
    assert not summary["failures"]
    return " ".join(summary["cautions"])


class Forgetful(Agent):
    """It learns to alternate, and saves something else."""

    def __init__(self, task, rng):
        super().__init__(task, rng)
        self.steps, self.table = 0, np.zeros(task.horizon, int)

    def act(self, situation):
        return self.table[situation.timestep]

    def observe(self, action, situation):
        if self.training:
            self.steps += 1
            self.table[::2] = 1

    def state_dict(self):
        return {"steps": self.steps}

    def load_state_dict(self, state):
        self.steps = state["steps"]


class Unloadable(Forgetful):
    def load_state_dict(self, state):
        self.table = state["table"]


class Whole(Forgetful):
    """It draws on every generator, when it is made and when it acts."""

    def __init__(self, task, rng):
        super().__init__(task, rng)
        self.offsets = rng.integers(2, size=task.horizon) + np.random.randint(2, size=task.horizon)

    def act(self, situation):
        noise = self.rng.integers(2) + np.random.randint(2) + int(torch.randint(2, ()))
        return (self.table[situation.timestep] + self.offsets[situation.timestep] + noise) % 2

    def state_dict(self):
        return {"table": self.table}

    def load_state_dict(self, state):
        self.table = state["table"]


class NeedsBudget(Whole):
    def plan(self, situation, simulator):
        simulator.restart()


class ForgetsItsCritic(Eupg):
    def state_dict(self):
        state = super().state_dict()
        del state["attributes"]["value"]
        return state


class ForgetsItsGraph(GraphMcts):
    def load_state_dict(self, state):
        pass


@pytest.mark.parametrize(
    "agent, message",
    [
        (
            Forgetful,
            "acts differently once it is saved and loaded, in 70 of 130 situations. These differ after loading: table.",
        ),
        (Unloadable, "cannot be loaded again: KeyError: 'table'"),
        (
            (ForgetsItsCritic, {"critic": True}),
            "give other outputs once it is saved and loaded. These differ after loading: value.",
        ),
        (ForgetsItsGraph, "acts differently"),
    ],
)
def test_what_a_checkpoint_lacks_is_named_in_the_report(agent, message):
    assert message in cautions(agent)


def test_it_is_said_again_where_the_agent_is_used():
    cautions(Forgetful)
    assert "acts differently" in " ".join(evaluate("out", episodes=2, jobs=1, classes=Forgetful)["cautions"])
    with pytest.warns(EsrlabWarning, match="acts differently"):
        load_agent("out", classes=Forgetful)
    with pytest.warns(EsrlabWarning, match="acts differently"):
        train("fishwood", Forgetful, episodes=2, out="run")


@pytest.mark.parametrize(
    "agent", [Whole, NeedsBudget, "sb3(algorithm='A2C')", *sorted(BUILT_IN.keys() - {"policy", "sb3"})]
)
def test_a_sound_agent_gets_no_caution(agent):
    assert cautions(agent, "stake" if agent == "esr-sac" else "stocks", n_exec=3) == ""


def test_what_an_agent_draws_when_it_is_made_is_the_same_after_loading():
    trained = train("fishwood", Whole, episodes=1, seed=0).agent
    cautions(Whole)
    assert load_agent("out", classes=Whole).offsets.tolist() == trained.offsets.tolist()


NETWORKS = """
import numpy as np, torch

class Random(torch.nn.Module):
    def __init__(self, observation_shape, n_context, n_outputs):
        super().__init__()
        unseeded = np.random.default_rng()
        self.register_buffer("frequencies", torch.tensor(unseeded.normal(size=(1, 16))).float(), persistent=False)
        self.phases, self.scales = torch.tensor(unseeded.normal(size=16)).float(), np.float32(np.random.rand(16))
        self.head = torch.nn.Linear(16, n_outputs)
    def forward(self, observation, context):
        return self.head((observation @ self.frequencies + self.phases).sin() * torch.from_numpy(self.scales))

class Drifting(Random):
    def forward(self, observation, context):
        if torch.is_grad_enabled():
            self.scales = self.scales * np.float32(1.01)
        return super().forward(observation, context)
"""


class Sign(gymnasium.Env):
    horizon, observation_space, action_space = 1, gymnasium.spaces.Box(-1, 1, (1,)), gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = np.float32([self.np_random.uniform(-1, 1)])
        return self.x, {}

    def step(self, action):
        return self.x, float(action == (self.x[0] > 0)), True, False, {}


@pytest.mark.parametrize("agent, name", [("esr-ppo(", "actor"), ("eupg(", "actor"), ("esr-c51(warmup=5, ", "target")])
def test_tensors_that_torch_leaves_out_of_a_networks_state_are_kept(agent, name):
    Path("nets.py").write_text(NETWORKS)
    assert cautions(f"{agent}network='nets.py:Random')", Sign, n_exec=0, episodes=40) == ""
    one, other = (load_agent("out", env=Sign) for _ in range(2))
    inputs = np.float32([[0.5, 0, 0]])
    assert getattr(one, name).predict(inputs).tolist() == getattr(other, name).predict(inputs).tolist()
    if name == "target":  # or it would copy weights that were learnt on other features
        assert one.target.module.scales.tolist() == one.online.module.scales.tolist()
        assert one.target.module.phases.tolist() == one.online.module.phases.tolist()


def test_what_cannot_be_kept_of_a_network_is_named():
    Path("nets.py").write_text(NETWORKS)
    assert "actor.module.scales" in cautions("eupg(network='nets.py:Drifting')", Sign, n_exec=0)
