import random
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from esrlab.agents import Agent
from esrlab.envs import InputError, make
from esrlab.experiments import compare
from esrlab.trainers import train


class Coin(gymnasium.Env):
    """Counts its steps, and pays a coin flip. Subclasses change where the luck comes from."""

    horizon = 8

    def __init__(self):
        self.observation_space, self.action_space = spaces.Discrete(9), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.count = 0
        return 0, {}

    def flip(self):
        return self.np_random.random() < 0.5

    def step(self, action):
        self.count += 1
        return self.count, float(self.flip()), False, False, {}


class OwnGenerators(Coin):
    def __init__(self):
        super().__init__()
        self.parts = {"dice": [np.random.default_rng(), random.Random(3), np.random.RandomState()]}

    def flip(self):
        return sum(generator.random() < 0.5 for generator in self.parts["dice"]) % 2


class RemakesGenerator(Coin):
    def reset(self, **keywords):
        self.draw = np.random.default_rng(7).random
        return super().reset(**keywords)

    def flip(self):
        return self.draw() < 0.5


class Globals(Coin):
    def flip(self):
        return (random.random() < 0.5) ^ (np.random.rand() < 0.5)


class SamplesItsSpace(Coin):
    def flip(self):
        return self.action_space.sample()


class HoldsALock(Coin):
    def __init__(self):
        super().__init__()
        self.window = threading.Lock()


class Uncopyable(Coin):
    def reset(self, **keywords):
        self.clock = (t for t in range(1, 10**6))
        return super().reset(**keywords)

    def step(self, action):
        return min(next(self.clock), 8), float(self.flip()), False, False, {}


class SwigPyObject:
    """Stands in for Box2D's pointers: it names no module, and cannot be copied."""

    __slots__ = ("time",)
    __module__ = None

    def __deepcopy__(self, memo):
        raise TypeError("cannot pickle 'SwigPyObject' object")


class NativeEngine(Coin):
    def reset(self, **keywords):
        self.engine = SwigPyObject()
        self.engine.time = 0
        return super().reset(**keywords)

    def step(self, action):
        self.engine.time += 1
        return self.engine.time, float(self.flip()), False, False, {}


class OneEngine(Coin):
    engine = [0]

    def reset(self, **keywords):
        self.engine[0] = 0
        return super().reset(**keywords)

    def step(self, action):
        self.engine[0] += 1
        return min(self.engine[0], 8), float(self.flip()), False, False, {}


class DrawsItsMap(Coin):
    def __init__(self, rng=None):
        super().__init__()
        self.bias = (rng or np.random.default_rng()).random()

    def flip(self):
        return self.bias


class DrawsItsMapFromItsOwn(DrawsItsMap):
    def __init__(self):
        super().__init__(self.np_random)


class Snapshots(Uncopyable):
    def step(self, action):
        self.count = next(self.clock)
        return self.count, float(self.flip()), False, False, {}

    def snapshot(self):
        return self.count

    def restore(self, count):
        self.clock = (t for t in range(count + 1, 10**6))


class SnapshotsItsLuck(Coin):
    def snapshot(self):
        return self.count, self.np_random.bit_generator.state

    def restore(self, snapshot):
        self.count, self.np_random.bit_generator.state = snapshot


class ForgetfulSnapshots(Snapshots):
    def restore(self, count):
        pass


class DealsInAdvance(Coin):
    def reset(self, **keywords):
        result = super().reset(**keywords)
        self.deck = self.np_random.integers(2, size=9)
        return result

    def flip(self):
        return self.deck[self.count]


class Unseeded(Coin):
    def flip(self):
        return np.random.default_rng().random() < 0.5


class Prophet(Agent):
    """Always takes action 1, and notes whether its first simulated step came true."""

    def __init__(self, task, rng):
        super().__init__(task, rng)
        self.hits = []

    def plan(self, situation, simulator):
        self.guess = None
        while simulator.executions_left:
            now = simulator.restart()
            assert np.array_equal(now.observation, situation.observation)
            now = simulator.step(1)
            self.guess = self.guess or now
            while not now.done:
                now = simulator.step(0)

    def act(self, situation):
        return 1

    def observe(self, action, situation):
        if self.guess:
            same = np.array_equal(self.guess.observation, situation.observation)
            self.hits.append(same and np.array_equal(self.guess.reward, situation.reward))


LUCKY = [
    Coin,
    OwnGenerators,
    RemakesGenerator,
    Globals,
    SamplesItsSpace,
    HoldsALock,
    Uncopyable,
    NativeEngine,
    Snapshots,
    SnapshotsItsLuck,
    "FrozenLake-v1",
]


@pytest.mark.filterwarnings("ignore:The environment cannot be copied")
@pytest.mark.parametrize("spec", [*LUCKY, "fishwood", "fishwood-v0(woodproba=0.5)"])
def test_simulating_neither_moves_nor_foretells_the_real_episode(spec):
    env = make(spec, "sum(r)", 8)
    without, simulating = (train(env, Prophet, episodes=100, n_exec=n_exec) for n_exec in (0, 3))
    assert without.returns.tolist() == simulating.returns.tolist()
    assert 0.25 < np.mean(simulating.agent.hits) < 0.62


@pytest.mark.filterwarnings("ignore:The environment cannot be copied")
@pytest.mark.parametrize("spec", LUCKY)
def test_a_resumed_run_meets_the_same_luck(spec, tmp_path):
    train(spec, "nlu-mcts", episodes=7, out=tmp_path / "run")
    resumed, whole = train(spec, "nlu-mcts", episodes=30, out=tmp_path / "run"), train(spec, "nlu-mcts", episodes=30)
    assert resumed.returns.tolist() == whole.returns.tolist()
    assert resumed.agent.tree.chances.rows[0] == whole.agent.tree.chances.rows[0]


def test_copies_of_ezpickle_environments_start_from_the_present():
    assert all(train(make("deep-sea-treasure-v0", "r[0]", 10), Prophet, episodes=2).agent.hits)
    assert all(train(make("four-room-v0", "r[0]", 10), Prophet, episodes=2).agent.hits)


@pytest.mark.parametrize(
    "env, message",
    [
        (OneEngine, "snapshot.*--n-exec 0"),
        (DrawsItsMap, r"different problem \(DrawsItsMap.bias\): its constructor"),
        (ForgetfulSnapshots, "cannot be copied"),
        (Unseeded, "same seed"),
    ],
)
def test_an_environment_that_cannot_be_trusted_is_refused_before_the_study(env, message, tmp_path):
    with pytest.raises(InputError, match=message):
        compare(env, "nlu-mcts", out="out")
    assert not (tmp_path / "out").exists()


def test_learners_can_train_on_it_with_no_budget():
    summary = compare(NativeEngine, episodes=5, seeds=1, n_exec=0, jobs=1)
    assert [(agent["label"], agent["simulated_steps"]) for agent in summary["agents"]] == [("eupg", 0), ("c51", 0)]
    assert not summary["failures"]


def test_a_constructor_that_draws_from_np_random_gives_one_problem():
    first, second = (train(DrawsItsMapFromItsOwn, "random", episodes=1).utilities for _ in range(2))
    assert first == second


def test_replay_is_noted_in_the_report():
    (note,) = compare(NativeEngine, "nlu-mcts", episodes=2, seeds=1, jobs=1)["notes"]
    assert "replays the real episode" in note


@pytest.mark.parametrize(
    "name, advice", [("MiniGrid-Empty-5x5-v0", "minigrid:MiniGrid-Empty"), ("Odd-v0", "module:id")]
)
def test_an_unknown_id_names_the_module_form(name, advice):
    with pytest.raises(InputError, match=advice):
        make(name)


@pytest.mark.parametrize("spec", ["CartPole-v0", "old.py:make"])
def test_gymnasiums_warning_appears_once_as_plain_text(esrlab, tmp_path, spec):
    (tmp_path / "old.py").write_text("import gymnasium\ndef make(): return gymnasium.make('CartPole-v0')")
    result = esrlab("compare", spec, "--agent", "random", "--episodes", 2, "--jobs", 1)
    assert result.exit_code == 0 and result.stderr.count("out of date") == 1 and "\x1b" not in result.stderr


def test_the_checks_of_a_slow_environment_take_few_steps(monkeypatch):
    class Slow(Coin):
        def flip(self):
            clock[0] += 0.08
            return super().flip()

    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    summary = compare(Slow, "random", horizon=8, episodes=2, seeds=1, jobs=1)
    assert clock[0] < 30 and summary["random_episodes"] < 10


def _reused(cue, buffer=np.zeros((2, 1), np.float32)):  # noqa: B008
    buffer[:] = 1000 + cue
    return buffer


SPACES = {
    "discrete": (spaces.Discrete(2, start=-5), lambda cue: cue - 5),
    "huge": (spaces.Discrete(10**6), lambda cue: 999_000 * cue),
    "multi-discrete": (spaces.MultiDiscrete([2, 3], start=[4, 0]), lambda cue: np.array([4 + cue, 2])),
    "multi-binary": (spaces.MultiBinary(3), lambda cue: np.array([0, cue, 1], np.int8)),
    "reused box": (spaces.Box(-np.inf, np.inf, (2, 1)), _reused),
    "text and a sequence": (
        spaces.Dict(mission=spaces.Text(9), path=spaces.Sequence(spaces.Discrete(2))),
        lambda cue: {"mission": ["go left", "go right"][cue], "path": (0,) * cue},
    ),
    "nested": (
        spaces.Dict(a=spaces.Discrete(3), b=spaces.Tuple([spaces.Discrete(2), spaces.Box(0, 1, (1,))])),
        lambda cue: {"b": (cue, np.zeros(1, np.float32)), "a": 2},
    ),
}


class Cue(gymnasium.Env):
    """Action 10 + cue pays. Action 12 is masked."""

    def __init__(self, kind):
        self.observation_space, self.show = SPACES[kind]
        self.action_space = spaces.Discrete(3, start=10)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.cue = int(self.np_random.integers(2))
        return self.show(self.cue), {"action_mask": np.array([1, 1, 0])}

    def step(self, action):
        assert action in (10, 11)
        return self.show(0), float(action == 10 + self.cue), True, True, {"action_mask": np.zeros(3)}


@pytest.mark.parametrize(
    "agent",
    [
        "graph-mcts",
        "eupg(lr=0.003)",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("nlu-mcts", "dmcts", "c51(lr=0.01)", "esr-ppo")),
    ],
)
@pytest.mark.filterwarnings("ignore:The observation..(mission|path)")
@pytest.mark.parametrize("kind", SPACES)
def test_agents_read_every_kind_of_observation(kind, agent):
    env = make(gymnasium.wrappers.TimeLimit(Cue(kind), 1))
    assert train(env, agent, episodes=250, n_exec=4).utilities[-50:].mean() > 0.9


@pytest.mark.slow
def test_an_instance_keeps_its_settings_in_workers_and_is_never_stepped():
    import mo_gymnasium

    instance = mo_gymnasium.make("fishwood-v0")
    instance.unwrapped._woodproba = instance.unwrapped._fishproba = 1.0
    summary = compare(instance, "random", utility=lambda r: r.sum(), horizon=5, episodes=3, seeds=2, jobs=2)
    assert summary["agents"][0]["final_utility"] == 5
    assert not hasattr(instance.unwrapped, "_timestep")


MO = (
    "breakable-bottles-v0 deep-sea-treasure-v0 deep-sea-treasure-concave-v0 deep-sea-treasure-mirrored-v0 fishwood-v0 "
    "four-room-v0 fruit-tree-v0 minecart-v0 minecart-deterministic-v0 mo-mountaincar-v0 mo-mountaincar-3d-v0 "
    "mo-mountaincar-timemove-v0 mo-mountaincar-timespeed-v0 resource-gathering-v0"
)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (i % 4 > 0)) for i, name in enumerate(MO.split())]
)
def test_the_four_agents_run_on_mo_gymnasium(name):
    env = make(name, "sum(r)", 6)
    for agent in ("nlu-mcts", "dmcts", "eupg", "c51"):
        result = train(env, agent, episodes=3)
        assert result.executions >= 6 and np.isfinite(result.utilities).all()


@pytest.mark.slow
def test_planners_beat_random_on_mo_gymnasiums_fishwood():
    env = make("fishwood-v0(fishproba=0.25, woodproba=0.65)", "min(r[0], r[1] // 2)", 13)
    for agent in ("nlu-mcts", "dmcts"):
        assert train(env, agent, episodes=600).utilities.mean() > 1.0954 + 0.1
