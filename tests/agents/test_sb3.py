import copy
import gc
import itertools
import subprocess
import sys
import weakref
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
import torch
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete, Tuple
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from esrlab.agents import Sb3
from esrlab.agents.sb3.algorithms import ALGORITHMS, BOX_ONLY, NUMBERED_ONLY
from esrlab.core.seeding import global_marks
from esrlab.envs import EsrlabWarning, InputError, make
from esrlab.experiments import compare, evaluate, load_agent, tune
from esrlab.experiments.checking import check
from esrlab.trainers import train

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")

SMALL = {"policy_kwargs": {"net_arch": [4]}}
ROLLOUT = SMALL | {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
REPLAY = SMALL | {"learning_starts": 6, "batch_size": 4, "train_freq": 4, "buffer_size": 20}
OPTIONS = {
    "PPO": ROLLOUT | {"use_sde": True, "learning_rate": "lin_0.01"},
    "A2C": SMALL,
    "DQN": REPLAY | {"tau": 0.5, "target_update_interval": 3, "exploration_fraction": 0.5},
    "SAC": REPLAY,
    "TD3": REPLAY | {"action_noise": ("ornstein-uhlenbeck", 0.5), "train_freq": (2, "episode")},
    "DDPG": REPLAY,
    "QRDQN": REPLAY | {"n_steps": 2},
    "TQC": REPLAY,
    "TRPO": SMALL | {"n_steps": 8, "batch_size": 8, "n_critic_updates": 1},
    "ARS": SMALL | {"n_delta": 2},
    "CrossQ": REPLAY,
    "RecurrentPPO": ROLLOUT | {"policy_kwargs": {"net_arch": [4], "lstm_hidden_size": 4}},
    "MaskablePPO": ROLLOUT,
}
QUICK = ("PPO", "DQN", "TD3", "ARS")
EACH = [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in OPTIONS]


class Walk(gymnasium.Env):
    """It has no luck. An episode terminates once the walker is far out, and is truncated after five steps."""

    horizon = 5

    def __init__(self, continuous=False):
        self.observation_space = Box(-9, 9, (2,))
        self.action_space = Box(-1, 1, (2,)) if continuous else Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.place, self.steps = np.array([0.5, 0], np.float32), 0
        return self.place, {}

    def step(self, action):
        move = action if np.ndim(action) else np.array([action - 1, 0.5], np.float32)
        self.place, self.steps = self.place + move, self.steps + 1
        return self.place, round(float(self.place[0]) * 4) / 4, bool(abs(self.place[0]) > 1.6), self.steps == 5, {}

    def action_masks(self):
        return np.ones(3, bool)


class BoxWalk(Walk):
    def __init__(self):
        super().__init__(continuous=True)

    action_masks = property()


def walk_for(algorithm):
    return Walk if algorithm in NUMBERED_ONLY else BoxWalk


@pytest.fixture(scope="module")
def made():
    problems = {}
    return lambda cls: problems.get(cls) or problems.setdefault(cls, make(cls))


@pytest.fixture(autouse=True)
def no_trials_of_the_environment(monkeypatch):
    monkeypatch.setattr("esrlab.envs.gym.adapter.GymSource.verify", lambda *given: {})


def weights(model):
    return torch.cat([tensor.flatten().float() for tensor in model.policy.state_dict().values()]).numpy()


def alone(algorithm, env, seed, steps, **options):
    if "action_noise" in options:
        options["action_noise"] = OrnsteinUhlenbeckActionNoise(np.zeros(2), np.full(2, 0.5))
    if "learning_rate" in options:
        options["learning_rate"] = lambda remaining: 0.01 * remaining
    cls = getattr(stable_baselines3, algorithm, None) or getattr(sb3_contrib, algorithm)
    model = cls(next(iter(cls.policy_aliases)), env, seed=seed, device="cpu", **copy.deepcopy(options))
    model.set_logger(Logger(None, []))
    return model.learn(steps)


def test_every_algorithm_of_both_libraries_is_tested():
    assert ALGORITHMS.keys() == OPTIONS.keys()


@pytest.mark.parametrize("algorithm", EACH)
def test_the_plain_view_learns_the_same_weights_as_sb3_alone(algorithm, made):
    options, env = OPTIONS[algorithm], walk_for(algorithm)
    agent = (Sb3, {"algorithm": algorithm, "plain": True} | options)
    trained = train(made(env), agent, steps=40, evaluations=0).agent
    model, steps = trained.model, 40
    assert model._n_updates > 0
    if algorithm in ("TD3", "ARS"):  # whose rollouts are whole episodes; alone they would finish the last one
        steps = trained.state_dict()["start"]["position"]["model"]["num_timesteps"]
    expected = alone(algorithm, env(), model.seed, steps, **options)
    assert model._n_updates == expected._n_updates
    np.testing.assert_allclose(weights(model), weights(expected), atol=1e-6)


def test_normalize_is_sb3s_vecnormalize(made):
    model = train(made(Walk), (Sb3, ROLLOUT | {"plain": True, "normalize": True}), steps=36, evaluations=0).agent.model
    expected = alone("PPO", VecNormalize(DummyVecEnv([Walk])), model.seed, 32, **ROLLOUT)
    np.testing.assert_allclose(weights(model), weights(expected), atol=1e-6)


@pytest.mark.parametrize("algorithm", EACH)
@pytest.mark.parametrize("n_exec", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_resumed_run_is_the_same_as_a_whole_one(algorithm, n_exec, made):
    env = made(walk_for(algorithm))
    agent = (Sb3, {"algorithm": algorithm, "normalize": True, "total_timesteps": 25} | OPTIONS[algorithm])
    for episodes in (3, 4, 11):
        resumed = train(env, agent, episodes=episodes, n_exec=n_exec, out="run")
    whole = train(env, agent, episodes=11, n_exec=n_exec)
    assert whole.agent.model._n_updates > 0
    assert resumed.returns.tolist() == whole.returns.tolist()
    assert weights(resumed.agent.model).tolist() == weights(whole.agent.model).tolist()
    assert resumed.agent.metrics() == whole.agent.metrics()


@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
def test_evaluations_change_nothing_and_a_larger_budget_goes_on(algorithm):
    agent = (Sb3, {"algorithm": algorithm} | (REPLAY if algorithm == "DQN" else ROLLOUT))
    without = train("fishwood", agent, steps=48, evaluations=0)
    evaluated = train("fishwood", agent, steps=48, evaluations=3, eval_episodes=1, out="run")
    assert weights(evaluated.agent.model).tolist() == weights(without.agent.model).tolist()
    assert (without.agent.model.num_timesteps, without.simulated_steps) == (48, 0)
    longer = train("fishwood", agent, steps=100, evaluations=3, eval_episodes=1, out="run")
    assert longer.returns[:4].tolist() == without.returns.tolist()
    assert longer.agent.model._n_updates > without.agent.model._n_updates


def test_it_sees_the_timestep_and_the_return_and_is_paid_increments_of_the_utility():
    """log is undefined for the empty return, so nothing counts as paid at the start."""
    agent = (Sb3, {"algorithm": "DQN", "learning_starts": 1000})
    result = train(make(Walk, "log(abs(r[0]) + (r[0] != 0))", discount=0.5), agent, episodes=8, n_exec=0)
    replay, model = result.agent.model.replay_buffer, result.agent.model
    ends = np.flatnonzero(replay.dones[: replay.pos, 0]) + 1
    assert len(ends) == 7 and model.gamma == 1 and not replay.timeouts.any()
    for episode, (first, end) in enumerate(itertools.pairwise([0, *ends])):
        assert replay.rewards[first:end].sum() == pytest.approx(result.utilities[episode], abs=1e-5)
        assert replay.observations[first:end, 0, 2] == pytest.approx(np.arange(end - first) / 5)
        assert replay.next_observations[end - 1, 0, 3] == pytest.approx(result.returns[episode, 0], abs=1e-5)


def test_it_learns_from_executions_where_they_are_free():
    spec = "sb3(algorithm='A2C'{})"
    free = train("fishwood", spec.format(""), episodes=1, n_exec=1)
    assert free.simulated_steps == sum(range(14)) == free.agent.model.num_timesteps + 1
    assert train("fishwood", spec.format(", executions=False"), episodes=1, n_exec=1).simulated_steps == 0
    assert train("fishwood", spec.format(", executions=True"), steps=20, evaluations=0).simulated_steps >= 20


class Gate(gymnasium.Env):
    """It allows two actions of five, which change at every step."""

    observation_space, action_space, horizon = Discrete(2), Discrete(5), 4

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = 0
        return 0, {}

    def action_masks(self):
        return np.isin(range(5), [(0, 1), (2, 4)][self.state])

    def step(self, action):
        assert self.action_masks()[action]
        self.state = 1 - self.state
        return self.state, float(action), False, False, {}


def test_masks_go_to_maskable_ppo_and_other_algorithms_play_the_nearest_legal_action():
    agent = train(Gate, (Sb3, {"algorithm": "MaskablePPO"} | ROLLOUT), episodes=2, n_exec=0).agent
    masks = agent.model.rollout_buffer.action_masks[:4, 0]
    assert masks.tolist() == [[1, 1, 0, 0, 0], [0, 0, 1, 0, 1]] * 2
    assert "masks" not in agent._report_cautions()
    with pytest.warns(EsrlabWarning, match="nearest number.*MaskablePPO"):
        replay = train(Gate, "sb3(algorithm='DQN')", episodes=15, n_exec=0).agent.model.replay_buffer
    chosen, played = replay.actions[1 : replay.pos : 2].ravel(), replay.rewards[1 : replay.pos : 2].ravel()
    assert set(zip(chosen, played)) == {(0, 2), (1, 2), (2, 2), (3, 2), (4, 4)}


def seeing(space):
    class Seeing(gymnasium.Env):
        observation_space, action_space, horizon = space, Discrete(2), 3

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            space.seed(0)
            return space.sample(), {}

        def step(self, action):
            return space.sample(), float(action), False, False, {}

    return Seeing


PICTURE = Box(0, 255, (36, 40, 3), np.uint8)


@pytest.mark.parametrize(
    "space, plain, expected",
    [
        (Tuple([Discrete(3, start=5), Dict(a=Box(0, 1, (2, 2)), b=MultiDiscrete([2, 4]))]), False, (15,)),
        (Discrete(5000), True, (13,)),
        (Box(0, 255, (4, 4, 3), np.uint8), True, (48,)),
        (PICTURE, True, (3, 36, 40)),
        (Dict(view=PICTURE, hand=Discrete(3)), False, {"image0": (3, 36, 40), "vector": (5,)}),
    ],
)
def test_any_observation_is_laid_out_for_it(space, plain, expected):
    agent = (Sb3, {"algorithm": "DQN", "plain": plain} | REPLAY)
    train(seeing(space), agent, episodes=2, n_exec=0, out="run")
    model = train(seeing(space), agent, episodes=4, n_exec=0, out="run").agent.model
    seen = model.observation_space
    assert (seen.shape or {key: part.shape for key, part in seen.items()}) == expected and model._n_updates
    space.seed(0)
    if expected == (15,):
        assert model.replay_buffer.observations[0, 0, :13] == pytest.approx(
            gymnasium.spaces.flatten(space, space.sample())
        )
    elif expected == (13,):
        assert model.replay_buffer.observations[0, 0] @ 2 ** np.arange(13) == space.sample()
    elif space is PICTURE:
        assert (model.replay_buffer.observations[0, 0] == space.sample().transpose(2, 0, 1)).all()


def test_frozen_it_plays_as_predict_does_and_remembers_within_an_episode(made):
    options = {"algorithm": "RecurrentPPO", "plain": True} | OPTIONS["RecurrentPPO"]
    agent = train(made(BoxWalk), (Sb3, options), episodes=1).agent
    agent.training, steps = False, agent.model.num_timesteps
    for _ in range(2):
        now, memory = agent.task.start(np.ones(2, np.float32)), None
        while not now.done:
            expected, memory = agent.model.predict(now.observation, memory, deterministic=True)
            assert (action := agent.act(now)) == pytest.approx(expected)
            agent.observe(action, now := agent.task.after(now, np.ones(2, np.float32), 0))
    assert agent.model.num_timesteps == steps


@pytest.mark.parametrize("algorithm", ["DQN", "ARS"])
def test_it_leaves_the_process_as_it_was_and_a_copy_is_freed_at_once(algorithm, made, capfd, monkeypatch):
    monkeypatch.setenv("SB3_LOGDIR", "logs")
    options = {"algorithm": algorithm} | OPTIONS[algorithm]
    agent = train(made(Walk), (Sb3, options), episodes=6, n_exec=0).agent
    assert "train/learning_rate" in agent.metrics()
    before = global_marks()
    gc.disable()
    try:
        other = Sb3(agent.task, np.random.default_rng(1), **options)
        other.load_state_dict(agent.state_dict())
        model, other = weakref.ref(other.model), None
        assert model() is None
    finally:
        gc.enable()
    agent.act(agent.task.start(np.zeros(2)))
    assert global_marks() == before and torch.is_grad_enabled()
    assert capfd.readouterr().out == "" and not list(Path().iterdir())


@pytest.mark.parametrize(
    "options, message",
    [
        ("algorithm='ppo'", "Did you mean 'PPO'"),
        ("algorithm='SAC'", "SAC needs continuous actions.*Choose from: .*DQN"),
        ("n_step=8", "Did you mean 'n_steps'"),
        ("algorithm='DQN', clip_range=0.1", "Unknown option of sb3: 'clip_range'"),
        ("n_steps=0.5", "'n_steps' of sb3 must be a whole number, at least 1"),
        ("learning_rate='fast'", "must be a number, above 0.*lin_0.0003"),
        ("batch_size=1", "PPO cannot be made.*batch_size"),
        ("algorithm='DQN', train_freq=(1, 'day')", r"\(n, 'episode'\)"),
        ("policy='MLP'", "policy of PPO: 'MLP'"),
        ("policy='CnnPolicy'", "needs an image"),
        ("policy_kwargs={'netarch': [4]}", "Did you mean 'net_arch'"),
        ("policy_kwargs={'net_arch': [0]}", "net_arch must be"),
        ("policy_kwargs={'activation_fn': 'relu'}", "Did you mean 'ReLU'"),
        ("seed=1", "--seeds"),
        ("algorithm='ARS', gamma=0.9", "no gamma"),
        ("algorithm='RecurrentPPO', executions=True", "from their start"),
        ("plain=True", "no weighted sum of the 2 objectives"),
        ("device='nowhere'", "not available"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(options, message):
    with pytest.raises(InputError, match=message):
        compare("fishwood", f"sb3({options})", episodes=1, seeds=1, jobs=1, out="study")
    assert not list(Path().glob("study/*/seed-0"))


def test_literals_stand_for_objects_and_a_box_is_a_grid_where_it_must_be(made):
    keywords = {"activation_fn": "ELU", "optimizer_class": "SGD", "net_arch": {"pi": [3], "vf": []}}
    model = train(made(BoxWalk), (Sb3, {"policy_kwargs": keywords}), episodes=1, n_exec=0).agent.model
    assert isinstance(model.policy.mlp_extractor.policy_net[1], torch.nn.ELU)
    assert isinstance(model.policy.optimizer, torch.optim.SGD) and model.action_space == Box(-1, 1, (2,))
    for spec in ("sb3(algorithm='DQN')", "sb3(continuous=False)"):
        assert train(made(BoxWalk), spec, episodes=1, n_exec=0).agent.model.action_space == Discrete(25)


def test_it_says_when_it_maximises_something_else_or_cannot_learn():
    def said(env, **options):
        agent = Sb3(env.task, np.random.default_rng(0), **options)
        return agent.model.gamma, " ".join([*agent._report_notes(), *agent._report_cautions().values()])

    assert said(make("fishwood")) == (1, "")
    gamma, text = said(make("fishwood", horizon=101))
    assert gamma == 0.99 and "another thing than E[u(R)]" in text
    gamma, text = said(make("fishwood", "r[0] + 2 * r[1]", discount=0.9), plain=True)
    assert gamma == 0.9 and "sum of rewards, discounted by gamma=0.9" in text
    with pytest.warns(EsrlabWarning, match="before its first update.*n_steps=2048"):
        train("fishwood", "sb3", steps=20, evaluations=0)
    with pytest.warns(EsrlabWarning, match="normalize=True"):
        train(make("fishwood", "1e6 * r[1]"), "sb3(algorithm='A2C')", episodes=1, n_exec=0)


def test_without_the_extra_it_is_listed_and_its_use_names_the_extra():
    script = (
        "import sys; sys.modules.update(stable_baselines3=None, sb3_contrib=None, greenlet=None)\n"
        "from esrlab.agents.registry import blueprint, find_class, options_of\n"
        "print('plain' in options_of(find_class('sb3')), 'torch' in sys.modules); blueprint('sb3', None)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "True False\n" and "from the extra esrlab[sb3]" in result.stderr


@pytest.mark.slow
def test_a_study_in_workers_can_be_evaluated_loaded_and_tuned():
    Path("extractor.py").write_text(
        "from stable_baselines3.common.torch_layers import FlattenExtractor\n\nclass Own(FlattenExtractor): pass\n"
    )
    spec = "sb3(algorithm='DQN', train_freq=(1, 'episode'), features_extractor='extractor.py:Own')"
    for jobs in (1, 2):
        compare("fishwood", spec, steps=300, evaluations=2, eval_episodes=4, seeds=2, jobs=jobs, out=f"study-{jobs}")
    one, other = ([path.read_bytes() for path in sorted(Path(f"study-{n}").rglob("e*s.csv"))] for n in (1, 2))
    assert one and one == other
    assert evaluate("study-2", episodes=3, jobs=1)["agents"]
    model = load_agent("study-2", spec).model
    assert type(model.policy.q_net.features_extractor).__name__ == "Own" and model._n_updates
    log = tune("fishwood", "sb3(algorithm='A2C')", trials=2, episodes=2, seeds=1, jobs=1, out="tuning")
    assert {"learning_rate", "ent_coef"} <= next(iter(log["trials"].values()))[1]["choice"].keys()


@pytest.mark.slow
def test_an_algorithm_for_boxes_alone_passes_the_checks():
    assert "DDPG" in BOX_ONLY
    report = check("sb3(algorithm='DDPG', train_freq=8, batch_size=8, policy_kwargs={'net_arch': [4]})")
    statuses = {each["name"]: each["status"] for each in report["checks"]}
    assert report["passed"] and statuses["continuous actions"] == "ok"
