"""Compiled code checks no index, so each public method must refuse a bad one."""

import functools

import gymnasium
import numpy as np
import pytest

from esrlab.agents import Agent, Features, NluMcts
from esrlab.agents.registry import BUILT_IN, find_class
from esrlab.envs import InputError, make, solve
from esrlab.trainers import train

AGENTS = sorted(BUILT_IN.keys() - {"policy", "esr-sac"})  # whose refusals are in its own tests
COMPILED = [name for name in AGENTS if name != "random"]
FAULTS = [
    {"actions": (0, 77_777_777)},
    {"actions": (-1,)},
    {"actions": (0.5,)},
    {"timestep": 13},
    {"timestep": -(10**9)},
    {"timestep": 1.5},
    {"accrued": np.zeros(1)},
    {"accrued": np.zeros(3)},
    {"observation": [1, 2, 3]},
    {"observation": "woods"},
]


@pytest.fixture(scope="module")
def trained():
    return functools.cache(lambda name: train("fishwood", name, episodes=3).agent)


@pytest.mark.parametrize("name", [*AGENTS, "policy(file='p.csv')"])
@pytest.mark.parametrize("training", [True, False])
def test_observe_refuses_an_unknown_action(trained, name, training):
    with open("p.csv", "w") as file:
        file.write("state,action\n*,0\n".replace("0", make("fishwood").task.action_names[0]))
    agent = trained(name)
    agent.training, start = training, agent.task.start(1)
    after = agent.task.after(start, 1, [0, 1])
    for action in (77_777_777, -1, 2, 0.5, "wood", None, np.array([0, 1])):
        agent.act(start)
        with pytest.raises(InputError, match="illegal action"):
            agent.observe(action, after)
    with pytest.raises(InputError, match="Situation"):
        agent.observe(0, 1)
    agent.observe(np.int64(0), after)


@pytest.mark.parametrize("name", COMPILED)
def test_in_training_observe_refuses_an_action_that_was_masked(trained, name):
    agent = trained(name)
    agent.training, start = True, agent.task.start(1, actions=[1])
    assert agent.act(start) == 1
    with pytest.raises(InputError, match="action 0"):
        agent.observe(0, agent.task.after(start, 1, [0, 1]))


@pytest.mark.parametrize("name", COMPILED)
def test_act_refuses_a_situation_that_does_not_fit_the_task(trained, name):
    agent = trained(name)
    for situation in [None, 1, *(agent.task.start(1)._replace(**fault) for fault in FAULTS)]:
        with pytest.raises(InputError, match="takes a Situation"):
            agent.act(situation)
    assert agent.act(agent.task.start(1)._replace(actions=[1, 1, 1])) == 1


def test_a_policy_and_a_task_refuse_such_a_situation_too():
    env = make("fishwood")
    task, policy = env.task, solve(env).policy
    for fault in ({"accrued": np.zeros(1)}, {"accrued": np.zeros(3)}, {"timestep": -5}):
        situation = task.start(1)._replace(**fault)
        for attempt in (policy.act, lambda situation: task.after(situation, 1, [0, 1])):
            with pytest.raises(InputError, match="Situation"):
                attempt(situation)
    with pytest.raises(InputError, match="action"):
        make("FrozenLake-v1").task.env_action(4)
    with pytest.raises(InputError, match="shape"):
        task.utility.of_each(np.zeros((2, 3)))


@pytest.mark.parametrize("name", COMPILED)
def test_a_state_or_a_simulator_of_another_task_is_refused(trained, name):
    other = make("random-momdp(actions=5, objectives=3)", "r[0]")
    with pytest.raises(InputError, match="another task"):
        find_class(name)(other.task, np.random.default_rng(0)).load_state_dict(trained(name).state_dict())

    class Lender(NluMcts):
        def plan(self, situation, simulator):
            trained(name).training = True
            trained(name).plan(situation, simulator)

    with pytest.raises(InputError, match="another task"):
        train(other, Lender, episodes=1)
    with pytest.raises(InputError, match="the simulator that the trainer lends"):
        trained(name).plan(trained(name).task.start(1), None)


def test_a_registered_problem_refuses_an_unknown_action():
    env = gymnasium.make("esrlab/fishwood-v0")
    env.reset(seed=0)
    for action in (77_777_777, -1):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    with pytest.raises(ValueError, match="snapshot"):
        env.unwrapped.restore((77_777_777, 0))


def test_features_give_a_row_for_a_last_situation():
    rows = []

    class Rows(Agent):
        def act(self, situation):
            return 0

        def observe(self, action, situation):
            rows.append(Features(self.task).row(situation))

    result = train(make("fishwood", horizon=2), Rows, episodes=1)
    assert rows[-1].tolist() == [0, 2, *result.returns[0]]
    task = result.agent.task
    assert Features(task).row(task.after(task.start(1), None, [1, 0], done=True)).tolist() == [0, 1, 1, 0]
