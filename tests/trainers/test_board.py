import time
from pathlib import Path

import numpy as np
import pytest
from boards import legacy_reader, plugin_reader, read_scalars, read_served, serving
from folders import logged, wait_for

from esrlab.agents import Agent
from esrlab.agents.registry import blueprint
from esrlab.envs import make
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.trainers import events, train
from esrlab.trainers.budget import Budget
from esrlab.trainers.run import Run
from esrlab.trainers.saving import Checkpointer

AXES = ("", "by_steps/", "by_milliseconds/")


def steps_of(points):
    return [step for step, _ in points]


def values_of(points):
    return [value for _, value in points]


def mean_of_worst(utilities, share):
    return np.sort(utilities)[: round(share * len(utilities))].mean()


def test_training_is_shown_against_episodes_steps_and_time():
    result = train("fishwood", "nlu-mcts", episodes=1000, out="run")
    found, rows = read_scalars(legacy_reader("run")), np.loadtxt("run/episodes.csv", delimiter=",", skiprows=1)
    episodes, steps = np.array(steps_of(found["utility"])), np.cumsum(rows[:, -3] + rows[:, -1])
    means = [part.mean() for part in np.split(result.utilities, episodes[:-1])]
    assert values_of(found["utility"]) == values_of(found["by_steps/utility"]) == pytest.approx(means)
    assert steps_of(found["by_steps/utility"]) == steps[episodes - 1].tolist()
    milliseconds = steps_of(found["by_milliseconds/utility"])
    assert milliseconds == sorted(set(milliseconds)) and milliseconds[-1] <= 1000 * result.seconds + 1
    final = {tag: points[0][1] for tag, points in found.items() if tag.startswith("final/")}
    assert final == pytest.approx(
        {"final/utility": result.utilities[800:].mean(), "final/steps": steps[-1], "final/seconds": result.seconds}
    )
    assert "criterion" not in found
    histograms = legacy_reader("run").Histograms("training/return/wood")
    assert [each.step for each in histograms] == list(range(100, 1001, 100))
    assert [each.histogram_value.sum for each in histograms] == result.returns[:, 1].reshape(10, -1).sum(1).tolist()


def test_the_criterion_of_training_has_twenty_episodes_in_its_tail_also_after_an_extension():
    for episodes in (300, 600):
        result = train("fishwood", "random", episodes=episodes, criterion="cvar(0.1)", out="run")
    found = read_scalars(legacy_reader("run"))
    assert 50 <= found["criterion"][0][0] < 60 and found["criterion"][-1][0] == 600
    full = [(step, value) for step, value in found["criterion"] if step >= 200]
    assert values_of(full) == pytest.approx([mean_of_worst(result.utilities[n - 200 : n], 0.1) for n, _ in full])
    assert values_of(found["by_steps/criterion"]) == values_of(found["criterion"])
    assert found["final/criterion"][-1] == (600, pytest.approx(mean_of_worst(result.utilities[480:], 0.1)))


def test_a_run_too_short_for_its_tail_still_gets_a_point():
    result = train("fishwood", "random", episodes=20, criterion="cvar(0.01)", out="run")
    assert read_scalars(legacy_reader("run"))["criterion"] == [(20, result.utilities.min())]


class SlowWhenFrozen(Agent):
    def act(self, situation):
        if not self.training and situation.timestep == 0:
            time.sleep(0.004)
        return self.rng.choice(situation.actions)


def test_evaluations_are_shown_on_every_axis_and_take_none_of_the_runs_time():
    settings = {"episodes": 30, "evaluations": 3, "eval_episodes": 20, "criterion": "cvar(0.5)"}
    result = train("fishwood", SlowWhenFrozen, out="run", **settings)
    reader = legacy_reader("run")
    found, (episodes, steps, means, criteria) = read_scalars(reader), result.evaluations.T
    for axis in AXES:
        assert values_of(found[f"{axis}evaluation/mean"]) == pytest.approx(means)
        assert values_of(found[f"{axis}evaluation/criterion"]) == pytest.approx(criteria)
    assert steps_of(found["evaluation/mean"]) == episodes.tolist() == [10, 20, 30]
    assert steps_of(found["by_steps/evaluation/mean"]) == steps.tolist()
    assert found["by_milliseconds/evaluation/mean"][-1][0] <= 1000 * result.seconds + 3
    assert found["final/evaluation"] == [(30, pytest.approx(mean_of_worst(result.evaluation_utilities, 0.5)))]
    last = reader.Histograms("evaluation/utility")[-1].histogram_value
    assert (sum(last.bucket), last.sum) == (20, result.evaluation_utilities.sum())
    assert {"evaluation/return/fish", "evaluation/return/wood"} < set(reader.Tags()["histograms"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", [[3.0], [0.3, 0.1 + 0.2], [-1e308, 0, 1e308], [0, 5e-324], list(range(100))])
def test_a_histogram_counts_each_value_in_its_bucket(sample):
    found = events.histogram("tag", np.array(sample, float)).histo
    assert np.cumsum(found.bucket).tolist() == [sum(each <= limit for each in sample) for limit in found.bucket_limit]
    assert sum(found.bucket) == len(sample)


def test_a_new_file_is_read_last_even_after_a_clock_that_was_ahead(tmp_path):
    (ahead := tmp_path / f"events.out.tfevents.{time.time() + 100:.6f}").touch()
    events.EventFile(tmp_path, 0).close()
    assert events.own_files(tmp_path)[0] == ahead


class Stop(BaseException):
    pass


class Stoppable(Agent):
    episodes = 0
    stop_at = None

    def act(self, situation):
        if self.training and situation.timestep == 0:
            time.sleep(0.002)  # so that each window has a millisecond of its own
            if self.episodes == Stoppable.stop_at:
                raise Stop
            self.episodes += 1
        return self.rng.choice(situation.actions)

    def state_dict(self):
        return {"episodes": self.episodes}

    def load_state_dict(self, state):
        self.episodes = state["episodes"]


@pytest.fixture
def stages(monkeypatch):
    """Runs that are stopped some episodes after a checkpoint, resumed, and extended. It pauses after each."""
    monkeypatch.setattr(Checkpointer, "is_due", lambda self: self.agent.episodes % 15 == 0)
    env = make("fishwood").for_study(criterion=parse_criterion("cvar(0.5)"), threshold=None)
    plan = blueprint(Stoppable, env)

    def run(folder, episodes, stop_at=None):
        Stoppable.stop_at = stop_at
        try:
            Run(env, plan, Budget(episodes, evaluations=4, eval_episodes=4), 0, 0, Path(folder)).execute()
        except Stop:
            pass
        finally:
            Stoppable.stop_at = None

    def go():
        for episodes, stop_at in [(40, 12), (40, 27), (40, 23), (40, 38), (40, None), (60, 44), (60, None), (80, None)]:
            run("runs/run", episodes, stop_at)
            yield

    for episodes in (40, 60, 80):
        run("whole", episodes)
    return go


def assert_as_undisturbed(found, may_keep_more=()):
    whole = read_scalars(legacy_reader("whole"))
    assert found.keys() == whole.keys()
    assert steps_of(found["by_steps/utility"]) == list(range(13, 13 * 81, 13))
    for tag, points in found.items():
        assert steps_of(points) == sorted(set(steps_of(points))), tag
        assert tag.startswith(("final/seconds", *may_keep_more)) or values_of(points) == values_of(whole[tag]), tag
        assert tag.startswith("by_milliseconds") or steps_of(points) == steps_of(whole[tag]), tag


def test_after_stops_and_extensions_no_point_is_lost_or_doubled_in_an_open_reader_or_a_new_one(stages):
    Path("runs/run").mkdir(parents=True)
    readers = [legacy_reader("runs/run"), plugin_reader("runs/run")]
    for _ in stages():
        for reader in readers:
            reader.Reload()
    for reader in [*readers, legacy_reader("runs/run"), plugin_reader("runs/run")]:
        assert_as_undisturbed(read_scalars(reader))
    for tag in ("evaluation/utility", "training/utility"):
        resumed, whole = (legacy_reader(folder).Histograms(tag) for folder in ("runs/run", "whole"))
        assert [(each.step, each.histogram_value) for each in resumed] == [(e.step, e.histogram_value) for e in whole]
    assert [step for tag, step, _ in logged("runs/run") if tag == "utility"] == list(range(1, 81))
    whole = [(tag, step) for tag, step, _ in logged("whole")]
    assert len(whole) == len(set(whole))  # an extension writes nothing again


@pytest.mark.slow
@pytest.mark.parametrize("load_fast", ["true", "false"])
def test_nor_in_a_tensorboard_that_was_running_or_is_started_afterwards(stages, load_fast):
    def has_caught_up(get):
        last = read_scalars(legacy_reader("runs/run"))
        served = read_served(get, "run")
        return all(served.get(tag, [])[-1:] == points[-1:] for tag, points in last.items())

    Path("runs").mkdir()
    with serving("runs", load_fast) as get:
        for _ in stages():
            wait_for(lambda: has_caught_up(get), 30)
        # The Rust reader keeps a point of the interrupted attempt if no sound one of its tag comes before it in time.
        assert_as_undisturbed(read_served(get, "run"), ["by_milliseconds"] if load_fast == "true" else [])
    with serving("runs", load_fast) as get:
        wait_for(lambda: has_caught_up(get), 30)
        assert_as_undisturbed(read_served(get, "run"))
