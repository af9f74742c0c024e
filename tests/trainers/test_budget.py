"""Budgets in steps and in seconds."""

import time

import numpy as np
import pytest

from esrlab.agents import Agent
from esrlab.envs import InputError
from esrlab.trainers import BudgetExceeded, records, train
from esrlab.trainers.budget import Budget

HORIZON = 13  # of fishwood


class Counter(Agent):
    """Spends every execution, and counts the steps that it sees while it may learn."""

    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self.steps = self.restarts_when_over = 0

    def plan(self, situation, simulator):
        while simulator.executions_left:
            self.restarts_when_over += not self.training
            now = simulator.restart()
            while not now.done:
                now, self.steps = simulator.step(0), self.steps + 1

    def act(self, situation):
        return 0

    def observe(self, action, situation):
        self.steps += self.training


@pytest.mark.parametrize("steps", [1, 13, 14, 100, 195, 196, 1000])
@pytest.mark.parametrize("n_exec", [0, 2])
def test_learning_stops_at_the_budget_and_the_episode_is_played_out(steps, n_exec):
    result = train("fishwood", Counter, steps=steps, n_exec=n_exec, evaluations=0)
    assert steps <= result.agent.steps < steps + (HORIZON if n_exec else 1)  # the execution under way may finish
    assert result.steps == HORIZON * len(result.utilities) + result.simulated_steps < steps + 2 * HORIZON
    assert result.agent.task.steps == steps and result.agent.training and not result.agent.restarts_when_over


@pytest.mark.parametrize("agent", ["graph-mcts", "nlu-mcts", "dmcts(memory_mb=1e-6)", "eupg", "esr-ppo"])
@pytest.mark.filterwarnings("ignore:The search reached memory_mb")
def test_compiled_agents_stop_within_one_call_of_plan(agent):
    result = train("fishwood", agent, steps=500, n_exec=10**6, evaluations=0)
    assert 500 <= result.simulated_steps < 500 + HORIZON and len(result.utilities) == 1


class Trusting(Agent):
    """Reads its executions once, and cannot act without them."""

    def plan(self, situation, simulator):
        self.tried = []
        for _ in range(simulator.executions_left):
            simulator.restart()
            simulator.step(0)
            self.tried.append(0)

    def act(self, situation):
        return self.tried[0]


def test_an_agent_that_counts_on_its_executions_does_not_fail_when_they_stop():
    assert train("fishwood", Trusting, steps=70, n_exec=20, evaluations=0).simulated_steps == 67


def test_n_exec_still_holds_and_other_errors_still_show():
    class Greedy(Counter):
        def plan(self, situation, simulator):
            for _ in range(3):
                simulator.restart()

    class Broken(Counter):
        def act(self, situation):
            return 0 if self.training else 1 // 0

    with pytest.raises(BudgetExceeded):
        train("fishwood", Greedy, steps=100, n_exec=2)
    with pytest.raises(ZeroDivisionError):
        train("fishwood", Broken, steps=100, n_exec=0, evaluations=0)


def test_episodes_limit_a_run_only_if_given():
    assert len(train("fishwood", "random", steps=1500 * HORIZON, evaluations=0).utilities) == 1500
    assert len(train("fishwood", "random", steps=1500 * HORIZON, episodes=1000, evaluations=0).utilities) == 1000


def test_seconds_end_a_search_that_would_go_on_for_hours():
    result = train("fishwood", "nlu-mcts", seconds=0.05, n_exec=10**9, evaluations=0)
    assert result.seconds >= 0.05 and len(result.utilities) == 1 and result.executions < 10**9


def test_seconds_leave_evaluations_out(monkeypatch):
    now = [time.perf_counter()]
    monkeypatch.setattr("esrlab.trainers.meter.clock", lambda: now[0])

    class Ticking(Agent):
        def act(self, situation):
            now[0] += 1
            return 0

    result = train("fishwood", Ticking, seconds=10 * HORIZON - 0.5, evaluations=5, eval_episodes=30)
    assert result.evaluations[:, 0].tolist() == [2, 4, 6, 8, 10] and result.seconds == pytest.approx(10 * HORIZON)


def test_a_larger_budget_goes_on_and_a_smaller_one_is_refused(tmp_path):
    settings = {"out": tmp_path / "run", "evaluations": 2, "eval_episodes": 5}
    first = train("fishwood", "graph-mcts", steps=1000, **settings)
    again = train("fishwood", "graph-mcts", steps=1000, **settings)
    assert np.array_equal(first.evaluations, again.evaluations) and again.steps == first.steps
    longer = train("fishwood", "graph-mcts", steps=4000, **settings)
    assert np.array_equal(longer.returns[: len(first.returns)], first.returns) and 4000 <= longer.steps < 4026
    assert np.array_equal(longer.evaluations[:2], first.evaluations) and len(longer.evaluations) == 4
    assert records.StepCounter(tmp_path / "run").count() == longer.steps
    with pytest.raises(InputError, match="steps, more than 2000"):
        train("fishwood", "graph-mcts", steps=2000, **settings)
    with pytest.raises(InputError, match="evaluations was 2 and is now 3"):
        train("fishwood", "graph-mcts", steps=4000, **settings | {"evaluations": 3})


@pytest.mark.parametrize(
    "options, message",
    [
        ({"steps": 0}, "--steps must be a whole number"),
        ({"steps": 2.5}, "--steps must be a whole number"),
        ({"steps": float("inf")}, "--steps must be a whole number"),
        ({"seconds": 0}, "--seconds must be"),
        ({"seconds": float("nan")}, "--seconds must be"),
        ({"evaluations": -1}, "--evaluations must be"),
        ({"episodes": 5, "evaluations": 6}, "more than --episodes 5"),
        ({"eval_episodes": 100}, "there is none"),
        ({"steps": 100, "eval_episodes": 0}, "--eval-episodes must be"),
    ],
)
def test_a_budget_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Budget.checked(**options)
