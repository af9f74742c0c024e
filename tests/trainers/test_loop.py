import contextlib
import csv

import numpy as np
import pytest
from folders import logged

from esrlab.agents import Agent
from esrlab.envs import InputError, make
from esrlab.trainers import BudgetExceeded, train


class Woodsman(Agent):
    def act(self, situation):
        return np.int64(1)


def woodsman(**methods):
    return type("Woodsman", (Woodsman,), methods)


def overdraw(self, situation, simulator):
    for _ in range(3):
        simulator.restart()


def overdraw_quietly(self, situation, simulator):
    with contextlib.suppress(BudgetExceeded):
        overdraw(self, situation, simulator)


@pytest.mark.parametrize("plan", [overdraw, overdraw_quietly])
@pytest.mark.parametrize("env", ["fishwood", "FrozenLake-v1"])
def test_one_execution_too_many_fails_the_run(env, plan):
    assert train(env, woodsman(plan=plan), episodes=1, n_exec=3).executions % 3 == 0
    with pytest.raises(BudgetExceeded, match="n_exec=2"):
        train(env, woodsman(plan=plan), episodes=1, n_exec=2)


@pytest.mark.parametrize("later", ["act", "plan"])
def test_a_kept_simulator_is_dead(later):
    def plan(self, situation, simulator):
        if later == "plan" and situation.timestep:
            self.kept.restart()
        self.kept = simulator

    methods = {"plan": plan} | ({"act": lambda self, situation: self.kept.restart()} if later == "act" else {})
    with pytest.raises(InputError, match="Do not keep it"):
        train("fishwood", woodsman(**methods))


@pytest.mark.parametrize("restarts", [0, 1])
def test_steps_outside_an_execution_are_refused(restarts):
    def plan(self, situation, simulator):
        for _ in range(restarts):
            simulator.restart()
        for _ in range(14):
            simulator.step(0)

    with pytest.raises(InputError, match=r"Call restart\(\) first"):
        train("fishwood", woodsman(plan=plan))


@pytest.mark.parametrize("action", [2, -1, 1.0, None, "1", [1]])
def test_illegal_actions_are_refused_for_real_and_in_simulation(action):
    with pytest.raises(InputError, match=r"act\(\) returned the illegal action.*\[0, 1\]"):
        train("fishwood", woodsman(act=lambda self, situation: action))
    with pytest.raises(InputError, match=r"step\(\) was given the illegal action"):
        train("fishwood", woodsman(plan=lambda self, _, simulator: (simulator.restart(), simulator.step(action))))


def test_situations_are_immutable_and_carry_the_discounted_return():
    seen = []
    train(make("fishwood(wood=1)", discount=0.5), woodsman(observe=lambda self, _, now: seen.append(now)), episodes=1)
    assert [now.accrued.tolist() for now in seen[:3]] == [[0, 1], [0, 1.5], [0, 1.75]]
    assert [(now.timestep, now.done, now.actions) for now in seen[-2:]] == [(12, False, (0, 1)), (13, True, ())]
    with pytest.raises(ValueError, match="read-only"):
        seen[0].accrued[0] = 9
    with pytest.raises(AttributeError):
        seen[0].done = True


def test_luck_depends_on_the_seed_and_the_episode_alone():
    def first_episode_at_the_river(self, situation):
        self.steps = getattr(self, "steps", 0) + 1
        return int(self.steps > 13)

    plain, other = (train("fishwood", cls, episodes=30) for cls in (Woodsman, woodsman(act=first_episode_at_the_river)))
    assert plain.returns[1:].tolist() == other.returns[1:].tolist()
    assert plain.returns.tolist() != train("fishwood", Woodsman, episodes=30, seed=1).returns.tolist()


def test_the_record_and_tensorboard_are_written_while_the_run_goes(tmp_path):
    folder, seen = tmp_path / "run", []

    def metrics(self):
        seen.append((len((folder / "episodes.csv").read_text().splitlines()), len(logged(folder))))
        return {"mood": 0.5}

    train("fishwood(wood=1)", woodsman(metrics=metrics), episodes=3, out=folder)
    assert seen == [(1, 0), (2, 8), (3, 16)]
    with (folder / "episodes.csv").open() as file:
        assert list(csv.reader(file))[::3] == [
            ["episode", "utility", "return_fish", "return_wood", "steps", "executions", "simulated_steps"],
            ["2", "0.0", "0.0", "13.0", "13", "0", "0"],
        ]
    assert {("utility", 3, 0), ("return/wood", 3, 13), ("budget/executions", 3, 0), ("agent/mood", 3, 0.5)} < set(
        logged(folder)
    )


def test_a_run_never_overwrites_another(tmp_path):
    train("fishwood", "random", episodes=3, out="run")
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        train("fishwood", "random", episodes=3, seed=1, out="run")


def test_the_callers_global_generators_are_left_alone():
    np.random.seed(5)
    train("FrozenLake-v1", "nlu-mcts", episodes=2)
    assert np.random.rand() == np.random.RandomState(5).rand()


class Bookkeeper(Agent):
    """Holds every situation, real or simulated, to the one that the task derives from the step before."""

    def follow(self, before, after):
        expected = self.task.after(before, after.observation, after.reward, after.done, after.actions or None)
        assert (after.timestep, after.done) == (expected.timestep, expected.done)
        assert after.accrued.tolist() == pytest.approx(expected.accrued.tolist())
        self.seen.add((after.observation, after.timestep, *after.accrued.tolist(), *after.reward.tolist()))
        return after

    def plan(self, situation, simulator):
        self.seen, self.present = getattr(self, "seen", set()), situation
        now = simulator.restart()
        assert repr(now) == repr(situation)
        while not now.done:
            now = self.follow(now, simulator.step(self.act(now)))

    def act(self, situation):
        return self.rng.choice(situation.actions)

    def observe(self, action, situation):
        self.follow(self.present, situation)


@pytest.mark.parametrize("spec, discount", [("fishwood", 1), ("stocks", 0.5), ("bandit", 0.9), ("random-momdp", 1)])
def test_a_situation_that_recurs_is_never_mistaken_for_another(spec, discount):
    assert len(train(make(spec, horizon=5, discount=discount), Bookkeeper, episodes=100).agent.seen) > 30
