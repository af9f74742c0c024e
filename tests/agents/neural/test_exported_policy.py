"""The module that is exported, against the agents' own compiled acting. No exporter runs here but in `slow` tests."""

import itertools
from functools import partial

import exported
import numpy as np
import pytest
import torch
from exported import Noise
from gymnasium import spaces

from esrlab.agents import EsrC51, EsrPpo, Eupg, Softmax
from esrlab.agents.neural.export import formats
from esrlab.agents.neural.export.agreement import agreement, inputs_of
from esrlab.agents.neural.export.policy import ExportedPolicy
from esrlab.agents.neural.export.recording import decisions_in_play
from esrlab.agents.neural.export.utility import Paid
from esrlab.envs import InputError, make
from esrlab.envs.utility.program import Op
from esrlab.envs.utility.utility import Utility
from esrlab.trainers import train
from esrlab.trainers.loop import play

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")
EXPRESSIONS = [
    "a + b <= 0.3",
    "a * b == 0.07 or not a",
    "a // b + a % b",
    "log(a) if a - b < 0.1 else sqrt(b)",
    "min(1 / a, b ^ 2) and max(-a, a ^ b)",
    "floor(a / b) - ceil(a * 10) + abs(tanh(b)) * exp(a)",
    "a * 1.000001 + 1e-9",
]
NUMBERS = [0, 0.1, 0.2, 0.3, 0.7, -0.3, 1, 2, -7, 1 / 3, 1e-12, 12345.678, 1e15]
RETURNS = np.array(list(itertools.product(NUMBERS, NUMBERS)))


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def trained(env, agent, **settings):
    agent = train(env, agent, n_exec=0, **{"episodes": 12} | settings).agent
    agent.training = False
    return agent


def checked(env, agent, situations=150):
    policy, world = ExportedPolicy(agent), env.open(1, 0, agent.task)
    decisions = decisions_in_play(agent, policy, lambda player, episode: play(player, world, episode), situations)
    assert len({decision.row.tobytes() for decision in decisions}) > situations / 5

    def run(inputs):
        return {name: output.numpy() for name, output in policy(formats.as_tensors(inputs)).items()}

    return agreement(policy, run, decisions), policy, run(inputs_of(policy, decisions))


@pytest.fixture(scope="module")
def masked():
    env = Noise(actions=spaces.Discrete(4, start=10), masks=partial(exported.some_of, 4))
    return make(env, utility="sqrt(r[0]) if r[0] > 9 else r[0]", horizon=5, discount=0.9)


@pytest.mark.parametrize("agent", ["eupg", "c51(warmup=9)", "esr-ppo(trajectories=4)", "deep-dmcts(warmup=9)"])
def test_it_takes_the_agents_actions_among_the_legal_ones(masked, agent):
    found, _, outputs = checked(masked, trained(masked, agent))
    assert found.same == found.situations == 150
    assert {10, 11, 12, 13} >= set(outputs["action"].tolist()) and len(set(outputs["action"].tolist())) > 2


@pytest.mark.parametrize("agent", ["qr-dqn(warmup=9)", "deep-dmcts(warmup=9)"])
def test_it_works_out_the_lead_over_the_threshold(masked, agent):
    assert checked(masked, trained(masked, agent, criterion="mean-cvar(0.3)"))[0].same == 150


@pytest.mark.parametrize("agent", ["esr-sac(warmup=40)", *slow("mocac", "cvar-pg", "esr-ppo(factored=False)")])
def test_a_dict_of_actions_comes_back_part_by_part(agent):
    env = make(Noise(), horizon=5)
    found, policy, outputs = checked(env, trained(env, agent))
    assert found.same == 150 and outputs["action_pedal"].shape == (150, 2) and outputs["action_pedal"].dtype == "f4"
    assert set(outputs["action_gear"].tolist()) <= {1, 2, 3}
    assert [port.name for port in policy.inputs[:7]] == [
        *("observation_arm_0", "observation_arm_1", "observation_far_away", "observation_lamps", "observation_serial"),
        *("timestep", "accrued"),
    ]


@pytest.mark.parametrize("form", ["numbered", "mixed", *slow("by axis", "switches", "table")])
def test_joint_actions_obey_each_form_of_mask(form):
    actions, masks, shape = exported.JOINT[form]
    env = make(Noise(spaces.Box(-1, 1, (3,)), actions, masks), horizon=5)
    found, policy, _ = checked(env, trained(env, "esr-ppo(trajectories=8)"), 60)
    assert found.same == 60 and policy.inputs[-1][:3] == ("mask", "bool", shape)


@pytest.mark.parametrize("observations", slow(exported.PICTURE, exported.CAMERA))
def test_pictures_are_scaled_and_laid_out_as_for_the_agent(observations):
    env = make(Noise(observations, spaces.Box(-1, 1, (2,))), horizon=3)
    assert checked(env, trained(env, "esr-ppo(network='cnn', trajectories=12, epochs=1)"), 20)[0].same == 20


def test_memory_is_carried_through_each_episode(masked):
    found, policy, _ = checked(masked, trained(masked, "esr-ppo(memory='gru', trajectories=4, hidden=(8,))"), 60)
    assert found.same == 60 and [policy.inputs[-1].name, policy.outputs[-1].name] == ["memory", "next_memory"]


def test_a_draw_follows_the_probabilities_and_is_legal_at_both_ends(masked):
    head = ExportedPolicy(trained(masked, "eupg")).head
    uniform = torch.tensor([0, 0.24, 0.26, 1 - 1e-16, 1], dtype=torch.float64)
    given = {"uniform": uniform, "mask": torch.tensor([[False, True, True, False]] * 5)}
    assert head.choose(torch.tensor([[9.0, 1, 3, 9]] * 5).double().log(), given).tolist() == [1, 1, 2, 2, 2]


def test_ties_are_told_from_faults(masked):
    found = checked(masked, trained(masked, (EsrC51, {"network": exported.Indifferent, "warmup": 9})), 40)[0]
    assert found.tied > 5 and found.different == 0
    found = checked(masked, trained(masked, (Eupg, {"network": exported.Centred})), 40)[0]
    assert found.different > 0


class Stubborn(Eupg):
    def act(self, situation):
        return situation.actions[0]


class First(Softmax):
    def choose(self, trajectory, at, explore):
        super().choose(trajectory, at, explore)
        return int(at.actions[0])


class OwnPolicy(Eupg):
    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self.policy = First(self.actor, rng)


class OwnLoss(EsrPpo):
    def loss(self, *arguments):
        return 2 * super().loss(*arguments)


def test_a_subclass_is_served_unless_it_acts_by_its_own_code(masked):
    assert checked(masked, trained(masked, (OwnLoss, {"trajectories": 4})), 40)[0].same == 40
    for agent, cause in [(Stubborn, r"an act\(\) of its own"), (OwnPolicy, "a First, chooses"), ("c51", "at random")]:
        with pytest.raises(InputError, match=cause):
            ExportedPolicy(trained(masked, agent, episodes=2))


def test_a_python_utility_is_refused_only_where_acting_needs_it():
    env = make("fishwood", utility=lambda r: r[0] + r[1])
    ExportedPolicy(trained(env, "qr-dqn(warmup=9)", episodes=3))
    with pytest.raises(InputError, match="is a Python function.*as an expression"):
        ExportedPolicy(trained(env, "qr-dqn(warmup=9)", episodes=3, criterion="cvar(0.5)"))


class Utilities(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.each = torch.nn.ModuleList(Paid(Utility(text, "ab", {}).code) for text in EXPRESSIONS)

    def forward(self, given):
        return {f"u{number}": paid(given["accrued"]) for number, paid in enumerate(self.each)}


@pytest.mark.parametrize("in_onnx", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_utilities_keep_their_decimals_and_count_as_zero_where_undefined(in_onnx):
    module, given = Utilities(), {"accrued": RETURNS}
    assert {op for paid in module.each for op, _ in paid.code} == set(Op)
    found = formats.as_onnx(module, given, {}).run(given) if in_onnx else module(formats.as_tensors(given))
    assert found["u0"][RETURNS.tolist().index([0.1, 0.2])] == 1 and found["u3"][0] == 0
    for text, values in zip(EXPRESSIONS, found.values()):
        expected = np.nan_to_num(Utility(text, "ab", {}).of_each(RETURNS, forgive=True), posinf=0, neginf=0)
        np.testing.assert_allclose(values, expected, rtol=1e-13, err_msg=text)
