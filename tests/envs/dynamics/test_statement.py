import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from esrlab.envs import EsrlabWarning, from_arrays, make
from esrlab.experiments import compare, evaluate, front
from esrlab.trainers import train


def table(header="cost", amounts=(200, 900)):
    rows = [f"broken,{action},working,1,{amount}" for action, amount in zip(("repair", "replace"), amounts)]
    Path("t.csv").write_text("\n".join([f"state,action,next_state,probability,{header}", *rows]))
    return "t.csv"


def cautions(*problem, **settings):
    env = make(*problem, **settings)
    return " ".join(env.source.cautions(env.task).values())


class Bills(gymnasium.Env):
    observation_space = action_space = gymnasium.spaces.Discrete(2)
    objectives, horizon, sign = ("fuel cost",), 3, 1

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, self.sign * float(action), False, False, {}


@pytest.mark.parametrize("name", ["cost", "Costs (EUR)", "total_loss", "losses", "Penalty", "TotalCost"])
def test_a_lone_cost_that_is_maximised_by_default_is_cautioned_of(name):
    assert "is being maximised" in cautions(table(name))


@pytest.mark.parametrize("name", ["profit", "cost saved", "profit and loss", "costume sales", "deaths averted"])
def test_a_gain_is_not_taken_for_a_cost(name):
    assert not cautions(table(name))


def test_a_cost_that_is_negative_or_has_a_utility_is_left_alone():
    assert not cautions(table(amounts=(-200, 10)))
    assert not cautions(table(), "-cost") and not cautions(table(), "cost")


def test_arrays_and_simulators_are_cautioned_of_too():
    assert "'loss'" in cautions(from_arrays(np.ones((2, 1, 1)), {"loss": [[1, 2]]}), horizon=2)
    assert '--utility="-fuel_cost"' in cautions(Bills)
    assert not cautions(type("Negated", (Bills,), {"sign": -1}))


def test_a_discount_that_looks_like_a_rate_is_cautioned_of():
    assert "a rate of 3% is a discount of 0.971" in cautions("fishwood", discount=0.03)
    assert "a rate of 0.01% is a discount of 0.99990" in cautions("fishwood", discount=0.0001)
    assert not cautions("fishwood", discount=0.5) and not cautions("fishwood", horizon=1, discount=0.03)


def test_every_command_says_so_once_and_pages_keep_it(esrlab):
    def told(work):
        with pytest.warns(EsrlabWarning) as caught:
            result = work()
        assert sum("is being maximised" in str(each.message) for each in caught) == 1
        return result

    told(lambda: train(table(), "random", episodes=2))
    summary = told(lambda: compare(table(), "nlu-mcts", episodes=2, seeds=2, jobs=1, out="study", save="always"))
    checked = json.loads(esrlab("check", "t.csv", "--json").stdout)
    assert summary["cautions"] == checked["cautions"] == evaluate("study", episodes=2, jobs=1)["cautions"]
    assert len(summary["cautions"]) == 1 and "is being maximised" in Path("study/report.html").read_text()


def test_a_front_names_the_costs_that_it_maximises():
    path = table("uptime,cost", ("1,200", "2,900"))
    (caution,) = front(path, out="all")["cautions"]
    assert "also 'cost'" in caution and "maximises every objective" in Path("all/report.html").read_text()
    (caution,) = front(path, utility="k * uptime - cost", vary="k=0:1", horizon=2, discount=0.05, out="k")["cautions"]
    assert "a rate of 5% is a discount of 0.952" in caution
