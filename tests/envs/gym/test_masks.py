from contextlib import closing
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

from esrlab.core.waiting import Effort
from esrlab.envs import EsrlabWarning, InputError, make
from esrlab.experiments import compare
from esrlab.trainers import train


class Items(gymnasium.Env):
    """Take two of three items, each once."""

    horizon, action_space, observation_space = 2, spaces.Discrete(3), spaces.MultiBinary(3)

    def show(self):
        return self.free.copy()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.free = np.ones(3, np.int8)
        return self.show(), {}

    def step(self, action):
        assert self.free[action], "illegal action"
        self.free[action] = 0
        return self.show(), (1.0, 2.0, 10.0)[action], False, False, {}


class Method(Items):
    def action_masks(self):
        return self.free.astype(bool)


class InDict(Items):
    observation_space = spaces.Dict(observation=spaces.MultiBinary(3), action_mask=spaces.MultiBinary(3))

    def show(self):
        return {"observation": self.free.copy(), "action_mask": self.free.copy()}


class Masker(gymnasium.Wrapper):
    def action_masks(self):
        return self.unwrapped.free.tolist()


@pytest.mark.parametrize("agent", ["graph-mcts", "nlu-mcts"])
@pytest.mark.parametrize(
    "env", [Method, InDict, wrappers.TimeLimit(Masker(Items()), 2), wrappers.RecordEpisodeStatistics(Method())]
)
def test_masks_are_read_wherever_they_are(env, agent):
    assert train(env, agent, episodes=100).utilities[-1] == 12


def test_a_mask_that_a_wrapper_hides_is_a_caution():
    env = make(wrappers.FlattenObservation(InDict()), horizon=1)
    with pytest.warns(EsrlabWarning, match="Illegal actions may be played.*'action_mask'"):
        train(env, "random", episodes=1, n_exec=0)


class Cooldown(gymnasium.Env):
    """Action 2 pays 10, and then only `left` is legal. That state's key once equalled the first's at a timestep."""

    observation_space, action_space, horizon = spaces.Discrete(1), spaces.Discrete(3), 4

    def __init__(self, left):
        self.left = left

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.mask = np.ones(3)
        return 0, {"action_mask": self.mask}

    def step(self, action):
        assert self.mask[action], "illegal action"
        self.mask = np.eye(3)[self.left] if action == 2 else np.ones(3)
        return 0, (0.0, 1.0, 10.0)[action], False, False, {"action_mask": self.mask}


@pytest.mark.parametrize("left, best", [(0, 21), (1, 22)])
@pytest.mark.parametrize("agent", ["graph-mcts", "graph-mcts(share='none')", "graph-mcts(width=1)"])
def test_a_masked_state_is_not_mistaken_for_a_timestep(agent, left, best):
    assert train(Cooldown(left), agent, episodes=100).utilities[-1] == best


class Chooses(gymnasium.Env):
    """Shows one mask, in `place`, from step `since` on, and keeps what it is given."""

    observation_space, horizon = spaces.Discrete(1), 3

    def __init__(self, space, mask, place="action_mask", since=0):
        self.action_space, self.mask, self.place, self.since = space, mask, place, since

    def info(self):
        return {self.place: self.mask} if self.time >= self.since else {}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return 0, self.info()

    def step(self, action):
        self.time += 1
        return 0, 0.0, False, False, self.info()


class ByMethod(Chooses):
    def info(self):
        return {}

    def action_masks(self):
        return self.mask if self.time >= self.since else None


def flags(*entries):
    return np.int8(entries)


FORMS = {
    "start": (spaces.Discrete(3, start=-1), flags(1, 0, 1)),
    "none": (spaces.Discrete(3), None),
    "a free part": (spaces.Tuple([spaces.Discrete(3), spaces.Discrete(2)]), (flags(1, 1, 0), None)),
    "an empty part": (spaces.MultiDiscrete([2, 3]), (flags(1, 1), flags(0, 0, 0))),
    "a matrix": (
        spaces.MultiDiscrete([[2, 3], [2, 2]], start=[[1, 0], [5, -2]]),
        ((flags(0, 1), flags(1, 0, 1)), (flags(1, 1), flags(1, 0))),
    ),
    "switches": (spaces.MultiBinary([2, 2]), np.int8([[0, 2], [1, 2]])),
    "nested": (
        spaces.Dict(
            z=spaces.Tuple([spaces.MultiBinary(2), spaces.Dict(c=spaces.Discrete(3, start=4))]),
            a=spaces.Box(0, 1, (1,), np.int64),
        ),
        {"a": None, "z": (flags(2, 1), {"c": flags(0, 1, 1)})},
    ),
}


def cautions(env, **settings):
    env = make(env, **settings)
    return env.source.verify(env.task, False, Effort())


@pytest.mark.parametrize("kind", [Chooses, ByMethod, partial(Chooses, place="action_masks")])
@pytest.mark.parametrize("form", FORMS)
def test_the_legal_actions_are_those_that_the_space_samples(form, kind):
    space, mask = FORMS[form]
    space.seed(0)
    sampled = {spaces.flatten(space, space.sample(mask)).tobytes() for _ in range(200)}
    env = make(kind(space, mask, since=1))
    with closing(env.open(0, 1)) as world:
        assert len(world.reset(0).actions) == env.task.n_actions
        world.restart()
        simulated, legal = world.simulate(0).actions, world.step(0).actions
    assert simulated == legal and set(world.cautions) == ({"empty mask"} if form == "an empty part" else set())
    assert {spaces.flatten(space, env.task.env_action(action)).tobytes() for action in legal} == sampled
    if form != "an empty part":
        assert env.task.start(0, mask).actions == legal


class Two(Chooses):
    horizon = 1

    def __init__(self):
        super().__init__(*FORMS["a free part"])

    def step(self, action):
        return 0, float((0, 1, 50)[action[0]] + action[1]), True, False, {}


def test_a_study_with_a_mask_for_one_part_finds_the_best_legal_action():
    summary = compare(Two, "graph-mcts", episodes=100, seeds=1, jobs=1)
    assert 1.5 < summary["agents"][0]["final_utility"] <= 2 and not summary["cautions"]


DRILL = spaces.Dict(bit=spaces.Discrete(3), speed=spaces.Box(0, 1, (1,)))


class Drill(Chooses):
    """The last bit is masked."""

    horizon = 2

    def __init__(self, mask=None, since=0):
        super().__init__(DRILL, {"bit": flags(1, 1, 0), "speed": None} if mask is None else mask, since=since)

    def step(self, action):
        assert action["bit"] < 2 or self.time < self.since, "illegal action"
        self.time += 1
        return 0, float(action["bit"] == 1), False, False, self.info()


@pytest.mark.filterwarnings("ignore:Agents that take the whole box")
@pytest.mark.parametrize("env", [Drill(), Drill(since=1), Drill(flags(1, 1, 0))])
@pytest.mark.parametrize("agent", ["random", "esr-ppo", "nlu-mcts", "graph-mcts"])
def test_no_agent_plays_a_masked_choice_beside_a_box(env, agent, monkeypatch):
    monkeypatch.setattr("esrlab.envs.gym.checks.hidden.EPISODES", 10)  # saves time
    assert 0 < train(env, agent, episodes=40).utilities.mean() <= 2


def test_random_play_in_a_masked_box_is_uniform_over_the_legal_choices():
    summary = compare(Drill, "random", episodes=1000, seeds=1, n_exec=0, jobs=1)
    assert summary["random"] == pytest.approx(1, abs=0.05) and "a legal one is played" in summary["notes"][0]


def test_a_box_agent_that_you_run_yourself_takes_its_mask_in_env_action():
    task, mask = make(Drill).task, Drill().mask
    with pytest.warns(EsrlabWarning, match="env_action"):
        task.start(0, mask)
    assert {task.env_action(np.array([2, speed]), mask)["bit"] for speed in np.linspace(0, 1, 20)} == {0, 1}


class Deep(InDict):
    observation_space = spaces.Tuple([spaces.Discrete(1), InDict.observation_space])

    def show(self):
        return 0, super().show()


def test_a_mask_deep_in_the_observation_is_read():
    assert train(Deep, "graph-mcts", episodes=100).utilities[-1] == 12
    assert make(Deep).task.start((0, {"observation": flags(1, 1, 1), "action_mask": flags(0, 1, 1)})).actions == (1, 2)


class NoInfo(gymnasium.Wrapper):
    def reset(self, **keywords):
        return self.env.reset(**keywords)[0], {}

    def step(self, action):
        return *self.env.step(action)[:4], {}


class Mirror(gymnasium.ActionWrapper):
    def action(self, action):
        return 2 - action


class Late(Chooses):
    def reset(self, **keywords):
        vars(self).pop("action_masks", None)
        return super().reset(**keywords)

    def info(self):
        if self.time:
            self.action_masks = self.mask
        return {}


THREE = spaces.Discrete(3), flags(1, 1, 0)


@pytest.mark.parametrize(
    "env, cause",
    [
        (NoInfo(Chooses(*THREE)), "Chooses was given the action 2"),
        (NoInfo(Chooses(DRILL, Drill().mask)), "Chooses was given the action {'bit': 2"),
        (Mirror(Chooses(*THREE)), "Chooses was given the action 2"),
        (Mirror(ByMethod(*THREE)), "ByMethod was given the action 2"),
        (Chooses(spaces.Box(0, 1, (3,)), THREE[1]), "does not fit Box"),
        (Chooses(DRILL, {"tool": THREE[1]}), "does not fit Dict"),
        (ByMethod(spaces.Discrete(4), THREE[1], since=1), "does not fit Discrete"),
        (Chooses(*THREE, place="legal_actions", since=1), "'legal_actions' in info is not read"),
        (Late(*THREE), "Late.action_masks is not read"),
    ],
)
def test_a_mask_that_is_not_used_is_a_caution(env, cause):
    assert cause in cautions(env)["masks"]


@pytest.mark.parametrize(
    "env, was_misread",
    [
        (Drill(), True),
        (ByMethod(*FORMS["nested"]), True),
        (Chooses(*THREE, place="action_masks"), True),
        (Method(), False),
        ("Taxi-v4", False),
    ],
)
def test_the_masks_that_an_earlier_release_dropped_are_known(env, was_misread):
    env = make(env)
    assert env.source.earlier_misreading(env.task) == (
        "did not read this environment's action masks" if was_misread else None
    )


def test_a_mask_that_wrappers_pass_on_is_no_caution():
    assert not cautions(wrappers.FlattenObservation(wrappers.RecordEpisodeStatistics(gymnasium.make("Taxi-v4"))))


def test_a_mask_in_info_that_fits_no_numbered_actions_is_refused():
    with pytest.raises(InputError, match="one entry for each of the 6 actions, or the form"):
        make(Chooses(FORMS["a free part"][0], (flags(1, 1), None)))
