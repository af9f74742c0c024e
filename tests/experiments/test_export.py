import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import exported
import gymnasium
import numpy as np
import pytest
from exported import Noise
from gymnasium import spaces

from esrlab.agents import Eupg
from esrlab.envs import InputError
from esrlab.experiments import compare, export, load_agent

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")
SMALL = {"episodes": 30, "seeds": 1, "jobs": 1, "n_exec": 0, "out": "study"}
LEARNERS = ["eupg", "c51", "esr-c51", "mocac", "esr-ppo", "qr-dqn", "cvar-pg", "capped-ppo", "deep-dmcts"]
LEARNERS += ["esr-ppo(memory='gru')"]
WITHOUT_ESRLAB = """
import json, sys
sys.modules["esrlab"] = None
import torch
extra = {"esrlab.json": ""}
policy = torch.export.load("policy.pt2", extra_files=extra).module()
ports = json.loads(extra["esrlab.json"])["inputs"][::-1]
inputs = {port["name"]: torch.ones(1, *port["shape"][1:], dtype=getattr(torch, port["dtype"])) for port in ports}
print(policy(inputs)["action"].item())
"""


def session_of(path):
    import onnxruntime

    return onnxruntime.InferenceSession(path)


def test_the_command_writes_a_file_that_describes_itself_and_acts_as_the_agent_does(esrlab):
    compare("fishwood", "esr-ppo(trajectories=4)", discount=0.9, **SMALL)
    shown = esrlab("export", "study", "--agent", "esr-ppo(trajectories=4)", "--out", "policy.onnx").stdout
    assert "in 1,000 of 1,000 situations" in shown and "0.9^t" in shown
    session, agent = session_of("policy.onnx"), load_agent("study")
    described = json.loads(session.get_modelmeta().custom_metadata_map["esrlab.json"])
    assert [(each.name, each.shape) for each in session.get_inputs()] == [
        (port["name"], port["shape"]) for port in described["inputs"]
    ]
    assert described["discount"] == 0.9 and described["action_names"] == list(agent.task.action_names)
    assert b".py" not in Path("policy.onnx").read_bytes()

    start = agent.task.start(0)
    situations = [start._replace(observation=t % 2, timestep=t, accrued=np.array([t % 3, t / 2])) for t in range(12)]
    observation, timestep, accrued = (np.array(column) for column in list(zip(*situations))[:3])
    inputs = {"observation": observation, "timestep": timestep, "accrued": accrued, "mask": np.ones((12, 2), bool)}
    assert session.run(["action"], inputs)[0].tolist() == list(map(agent.act, situations))


def test_what_cannot_be_exported_is_refused_and_no_file_of_the_users_is_touched(monkeypatch):
    compare("fishwood", ["dmcts", "random", "eupg"], **SMALL | {"episodes": 2, "n_exec": 1})
    Path("mine.pt2").write_text("mine")
    monkeypatch.setitem(sys.modules, "onnxscript", None)
    for keywords, message in [
        ({"agent": "dmcts"}, "is a planner.*load_agent.*policy.csv"),
        ({"agent": "random"}, "is not a Learner"),
        ({"agent": None}, "Name one: dmcts, random, eupg"),
        ({"seed": 3}, "seed 3"),
        ({"aim": "cvar(0.5)"}, "cannot be aimed"),
        ({"out": "policy.pkl"}, r"ends in \.onnx, or in \.pt2"),
        ({"out": "policy.onnx"}, r"extra esrlab\[onnx\]"),
        ({"out": "mine.pt2"}, "did not write it"),
    ]:
        with pytest.raises(InputError, match=message):
            export("study", **{"agent": "eupg", "out": "policy.pt2"} | keywords)
    assert Path("mine.pt2").read_text() == "mine" and not list(Path().glob("policy*"))


@pytest.mark.slow
@pytest.mark.parametrize("agent", LEARNERS)
def test_each_learner_takes_the_same_actions_under_onnx_runtime(agent):
    env = Noise(actions=spaces.Discrete(4, start=10), masks=partial(exported.some_of, 4))
    settings = {"utility": "min(r[0], r[0] / 2)", "horizon": 5, "discount": 0.9, "criterion": "cvar(0.3)"}
    compare(env, agent, **settings, **SMALL | {"episodes": 150})
    found = export("study", out="policy.onnx", env=env)
    assert (found["situations"], found["same"]) == (1000, 1000)


@pytest.mark.slow
@pytest.mark.parametrize("form", exported.JOINT)
def test_joint_actions_are_the_same_under_onnx_runtime(form):
    env = Noise(spaces.Box(-1, 1, (3,)), *exported.JOINT[form][:2])
    compare(env, "esr-ppo(trajectories=8)", horizon=5, **SMALL)
    found = export("study", out="policy.onnx", env=env)
    assert found["same"] + found["tied"] == 1000 and found["tied"] <= 2  # a mean may lie on a rounding boundary


@pytest.mark.slow
def test_esr_sac_is_exported_unless_it_is_blind_to_a_mask():
    env = Noise()
    compare(env, "esr-sac(warmup=50)", horizon=5, criterion="cvar(0.3)", **SMALL)
    assert export("study", out="policy.onnx", env=env)["same"] == 1000
    env = Noise(spaces.Box(-1, 1, (3,)), *exported.JOINT["mixed"][:2])
    compare(env, "esr-sac(warmup=50)", horizon=5, **SMALL | {"out": "masked"})
    with pytest.raises(InputError, match="not shown this environment's action mask"):
        export("masked", out="masked.onnx", env=env)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, agent", [("CartPole-v1", "esr-c51"), ("Pendulum-v1", "esr-ppo"), ("Pendulum-v1", "c51")]
)
def test_a_loop_that_knows_only_gymnasium_plays_the_agents_episode(name, agent):
    compare(name, agent, **SMALL | {"episodes": 20})
    export("study", out="policy.onnx")
    session, agent, env = session_of("policy.onnx"), load_agent("study"), gymnasium.make(name)
    observation, accrued = env.reset(seed=3)[0], 0.0
    situation = agent.task.start(observation)
    mask = {"mask": np.ones((1, agent.task.n_actions), bool)} if agent.task.n_actions else {}
    while not situation.done:
        inputs = {"observation": observation[None], "timestep": [situation.timestep], "accrued": [[accrued]]}
        action = session.run(["action"], inputs | mask)[0][0]
        assert env.action_space.contains(action)
        np.testing.assert_allclose(action, agent.task.env_action(agent.act(situation)), atol=1e-5)
        observation, reward, terminated, truncated, _ = env.step(action)
        situation, accrued = agent.task.after(situation, observation, reward, terminated or truncated), accrued + reward


@pytest.mark.slow
def test_an_aimed_file_runs_in_torch_without_esrlab_and_replaces_the_last():
    compare("fishwood", "deep-dmcts", criterion="cvar(0.2)", **SMALL)
    export("study", out="policy.pt2")
    found = export("study", out="policy.pt2", aim="mean")
    assert found["criterion"] == "mean" and found["same"] == 1000
    agent = load_agent("study", aim="mean")
    action = agent.act(agent.task.start(1)._replace(timestep=1, accrued=np.ones(2)))
    assert subprocess.check_output([sys.executable, "-c", WITHOUT_ESRLAB], text=True) == f"{action}\n"
    assert str(Path(__file__).parents[2]).encode() not in Path("policy.pt2").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("out", ["policy.onnx", "policy.pt2"])
@pytest.mark.parametrize(
    "network, refusal",
    [
        ("cnn", None),
        (exported.Regularised, None),
        (exported.Centred, "took another action than the agent"),
        (exported.Branching, "must not branch"),
    ],
)
def test_a_network_is_exported_or_refused_with_the_cause(network, refusal, out):
    env = Noise(exported.CAMERA if network == "cnn" else exported.NESTED, spaces.Discrete(3))
    compare(env, [(Eupg, {"network": network})], horizon=3, **SMALL)
    if refusal:
        with pytest.raises(InputError, match=refusal):
            export("study", out=out, env=env)
        assert not Path(out).exists()
    else:
        assert export("study", out=out, env=env)["same"] == 1000


@pytest.mark.slow
def test_stable_baselines3_is_sent_to_its_own_model():
    compare("fishwood", "sb3(algorithm='DQN')", **SMALL | {"episodes": 2})
    with pytest.raises(InputError, match=r"Stable-Baselines3.*\.model"):
        export("study", out="policy.pt2")
