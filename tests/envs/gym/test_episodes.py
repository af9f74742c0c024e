"""An episode through esrlab equals one through plain Gymnasium, and the check of that catches faults."""

import importlib.util
import itertools
import re
from contextlib import closing

import gymnasium
import pytest
from gymnasium import spaces, wrappers
from gymnasium.envs.registration import WrapperSpec

from esrlab.core.identity.fingerprints import matches
from esrlab.core.waiting import Effort
from esrlab.envs import EsrlabWarning, InputError, make, solve
from esrlab.envs.gym import world
from esrlab.envs.gym.checks.trials import CannotTell
from esrlab.experiments import compare
from esrlab.experiments.checking import check
from esrlab.trainers import train


class Meter(gymnasium.Env):
    """Pays 1 a step, for ever."""

    observation_space, action_space = spaces.Discrete(1), spaces.Discrete(2)
    P = {0: {action: [(1.0, 0, 1.0, False)] for action in (0, 1)}}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return 0, {}

    def step(self, action):
        self.time += 1
        return 0, 1.0, False, False, {}


class Repeat(gymnasium.Wrapper):
    def step(self, action):
        total = 0.0
        for _ in range(3):
            observation, reward, terminated, truncated, info = self.env.step(action)
            total += reward
            if terminated or truncated:
                break
        return observation, total, terminated, truncated, info


class Ponder(gymnasium.Wrapper):
    """Passes every second step on."""

    def reset(self, **keywords):
        self.waits = False
        return self.env.reset(**keywords)

    def step(self, action):
        self.waits = not self.waits
        return (0, 0.0, False, False, {}) if self.waits else self.env.step(action)


class WarmUp(gymnasium.Wrapper):
    def reset(self, **keywords):
        self.env.reset(**keywords)
        observation, *_, info = self.env.step(0)
        return observation, info


class Bonus(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward + 100 * truncated, terminated, truncated, info


class Overtime(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, *_, info = self.env.step(action)
        return observation, reward, self.unwrapped.time == 25, False, info


@pytest.fixture
def registered(monkeypatch):
    def register(wrapper, entry_point=Meter):
        monkeypatch.setattr("gymnasium.wrappers.Ours", wrapper, raising=False)
        added = (WrapperSpec("Ours", "gymnasium.wrappers:Ours", {}),) if wrapper else ()
        gymnasium.register("Meter-v0", entry_point, max_episode_steps=10, additional_wrappers=added)
        return "Meter-v0"

    yield register
    gymnasium.registry.pop("Meter-v0", None)


def cautions(env):
    return env.source.verify(env.task, True, Effort())


def returns(env):
    """Of a real episode, and of an execution from each of its steps."""
    found = set()
    with closing(env.open(0, 1)) as opened:
        real = opened.reset(0)
        while not real.done:
            now = opened.restart()
            while not now.done:
                now = opened.simulate(0)
            real = opened.step(0)
            found.add(now.accrued[0])
    return found | {real.accrued[0]}


@pytest.mark.parametrize(
    "wrapper, horizon, expected",
    [
        (Repeat, None, 10),
        (Repeat, 2, 6),
        (Repeat, 50, 10),
        (Ponder, None, 10),
        (Ponder, 14, 7),
        (WarmUp, None, 9),
        (Bonus, None, 110),
        (Bonus, 4, 104),
        (Bonus, 15, 115),
        (wrappers.TimeAwareObservation, None, 10),
        (None, 15, 15),
    ],
)
def test_a_registered_time_limit_stays_inside_the_wrappers(registered, wrapper, horizon, expected):
    env = make(registered(wrapper), horizon=horizon)
    assert not cautions(env) and returns(env) == {expected}


def test_the_option_changes_a_limit_that_the_horizon_does_not(registered):
    env = make(registered(Repeat) + "(max_episode_steps=17)")
    assert returns(env) == {17} and "time limit of 17 steps lies inside" in env.source.notes[0]


@pytest.mark.parametrize("wrapper, expected", [(Repeat, 10), (Ponder, 10), (Bonus, 110)])
def test_so_does_an_instances(wrapper, expected):
    env = make(wrapper(wrappers.TimeLimit(Meter(), 10)))
    assert not cautions(env) and returns(env) == {expected}


@pytest.mark.parametrize(
    "wrapper, words",
    [
        (Repeat, "left off the time limit"),
        (Bonus, "hid the time limit"),
        (wrappers.RecordEpisodeStatistics, None),
        (None, None),
    ],
)
def test_the_limits_that_an_earlier_release_misplaced_are_known(registered, wrapper, words):
    env = make(registered(wrapper))
    said = env.source.earlier_misreading(env.task)
    assert words in said if words else said is None


def test_a_fingerprint_fits_the_play_without_the_limit_but_not_another_limit(registered):
    name = registered(Repeat)
    limited, other, without = (
        make(f"{name}(max_episode_steps={steps})", horizon=10).fingerprint for steps in (10, 11, -1)
    )
    assert matches(without, limited) and not matches(other, limited)


def test_the_shorter_of_two_limits_ends_the_episode(registered):
    env = make(registered(None, lambda: wrappers.TimeLimit(Meter(), 30)))
    assert not cautions(env) and returns(env) == {10}


@pytest.mark.parametrize("wrapper", [Repeat, Ponder, Bonus])
def test_the_solver_refuses_a_table_that_the_wrappers_outdate(registered, wrapper):
    with pytest.raises(InputError, match="differ from its table"):
        solve(registered(wrapper))


@pytest.mark.parametrize("horizon, optimum", [(None, 10), (15, 15)])
def test_the_solver_believes_one_that_they_leave_alone(registered, horizon, optimum):
    assert solve(make(registered(wrappers.RecordEpisodeStatistics), horizon=horizon)).optimum == optimum


def test_an_episode_that_outlasts_its_time_limit_needs_a_horizon():
    def overtime():
        return Overtime(wrappers.TimeLimit(Meter(), 10))

    assert re.search("step 10 .*ended the episode here.*went on there.*--horizon", cautions(make(overtime))["episodes"])
    assert not cautions(env := make(overtime, horizon=40)) and returns(env) == {25}


def test_an_attribute_horizon_that_means_something_else_is_a_caution():
    class Forecast(Meter):
        horizon = 3

        def step(self, action):
            return *super().step(action)[:2], self.time == 12, False, {}

    assert "give --horizon 12" in cautions(make(Forecast))["horizon"]
    assert not cautions(make(Forecast, horizon=12))


@pytest.mark.filterwarnings("ignore:The time limit of")
def test_the_check_catches_a_time_limit_that_is_left_off(registered, monkeypatch):
    plain_make = gymnasium.make

    def without_the_limit(spec, max_episode_steps=None, **options):
        return plain_make(spec, max_episode_steps=max_episode_steps and 1000, **options)

    monkeypatch.setattr("gymnasium.make", without_the_limit)
    env = make(registered(Repeat), horizon=10)
    with pytest.warns(EsrlabWarning, match="step 4 of trial episode 1 paid 3 and went on here, but paid 1 and ended"):
        train(env, "random", episodes=1, n_exec=0)


@pytest.mark.slow
def test_the_check_catches_a_reward_that_is_slightly_off(monkeypatch):
    step = world._Driver.step

    def scaled(driver, action):
        flags = step(driver, action)
        driver.reward *= 1 + 1e-6 * (driver.at.timestep == 6)
        return flags

    monkeypatch.setattr(world._Driver, "step", scaled)
    with pytest.warns(EsrlabWarning):
        summary = compare("Pendulum-v1", "random", horizon=10, episodes=1, seeds=1, n_exec=0, jobs=1)
    assert "step 7 of trial episode 1" in summary["cautions"][0]
    failed = [each["name"] for each in check("Pendulum-v1", horizon=10)["checks"] if each["status"] == "FAILED"]
    assert failed == ["episodes equal the environment's own"]


def test_the_check_catches_a_wrapper_that_still_reads_the_original_instance():
    inner = Meter()
    inner.reset()
    instance = wrappers.TransformReward(wrappers.TimeLimit(inner, 5), lambda reward: reward * inner.time)
    assert re.search("paid 0 .* here, but paid 1 .*pass a function", cautions(make(instance))["episodes"])
    assert inner.time == 0


def test_an_environment_that_does_not_repeat_says_that_the_check_could_not_be_made():
    clock = itertools.count()

    class Drifts(Meter):
        horizon = 40

        def step(self, action):
            return 0, float(next(clock) * (super().step(action)[1] + self.time > 38)), False, False, {}

    env = make(Drifts)
    assert "could not be checked" in env.source.verify(env.task, False, Effort())["episodes"]


def test_checks_that_run_out_of_time_say_so(monkeypatch):
    class Slow(Meter):
        horizon = 100

        def step(self, action):
            clock[0] += 0.1
            return super().step(action)

    clock = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    assert not cautions(env := make(Slow))
    for words in ("cut short", "endings were not compared", "test for hidden state could not be made"):
        assert any(words in note for note in env.source.notes)


def installed_ids():
    if importlib.util.find_spec("mo_gymnasium"):
        importlib.import_module("mo_gymnasium")
    homes = ("gymnasium.envs.", "mo_gymnasium.")
    return [id for id, spec in gymnasium.registry.items() if str(spec.entry_point).startswith(homes)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("id", installed_ids())
def test_every_installed_environment_plays_as_in_gymnasium(id):
    try:
        gymnasium.make(id, disable_env_checker=True).close()
    except (ImportError, gymnasium.error.DependencyNotInstalled):
        pytest.skip("its engine is not installed")
    spec = f"{id}(normalized_action=True)" if id == "water-reservoir-v0" else id  # or its actions are unbounded
    for horizon in (gymnasium.spec(id).max_episode_steps or 200, 7):
        env = make(spec, "sum(r)", horizon)
        try:
            assert not env.source.compare_with_plain(env.task, Effort(seconds=3))
        except CannotTell as reason:
            assert horizon > 7 and "no time" in str(reason)
