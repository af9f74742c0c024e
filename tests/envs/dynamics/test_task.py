"""Driving an agent by hand."""

from pathlib import Path

import numpy as np
import pytest

from esrlab.envs import EsrlabWarning, InputError, make
from esrlab.trainers import train


@pytest.fixture
def numbered():
    """States 1 and 2, in rows 0 and 1. Action a is best in the first, and b in the second."""
    rows = [f"{s},{a},{n},0.5,{5 * (a == best)}" for s, best in ((1, "a"), (2, "b")) for a in "abc" for n in (1, 2)]
    Path("t.csv").write_text("\n".join(["state,action,next_state,probability,reward", *rows]))
    return make("t.csv", horizon=2)


@pytest.mark.parametrize("name", ["graph-mcts", "nlu-mcts"])
def test_a_state_named_by_a_number_may_be_passed_as_one(numbered, name):
    agent, task = train(numbered, name, episodes=200).agent, numbered.task
    first = task.start(1)
    assert agent.act(first) == 0 and task.start(first.observation).observation == 0
    states = "1", 1, np.int64(2), "2", 1.0
    assert [task.action_names[agent.act(task.after(first, state, 5))] for state in states] == list("aabba")
    with pytest.raises(InputError, match="episode is over"):
        agent.act(task.after(first, 1, 5, done=True))
    with pytest.raises(InputError, match="takes a Situation"):
        agent.act(1)


@pytest.mark.parametrize("actions", [[False, True, True], np.int8([0, 1, 1]), [0, 1, 1], [2, 1], "bc"])
def test_legal_actions_may_be_listed_or_masked(numbered, actions):
    assert numbered.task.start("1", actions).actions == (1, 2)


@pytest.mark.parametrize("actions", [[True, False], [False] * 3, [0.5], [3], []])
def test_unclear_legal_actions_are_refused(numbered, actions):
    with pytest.raises(InputError, match="actions"):
        numbered.task.start("1", actions)


def test_actions_named_by_other_numbers_than_their_own_are_warned_of():
    Path("t.csv").write_text("state,action,next_state,probability,x\ns,1,e,1,0\ns,2,e,1,0\n")
    with pytest.warns(EsrlabWarning, match="positions"):
        assert make("t.csv").task.start("s", [1]).actions == (1,)


@pytest.mark.parametrize(
    "spec, observation, message",
    [
        ("t.csv", 99, "Unknown state '99'"),
        ("fishwood", 2, "2 is outside Discrete"),
        ("fishwood", 0.5, "outside"),
        ("fishwood", "woods", "form"),
        ("fishwood", (1, {}), "observation alone"),
        ("CartPole-v1", 0.0, "shape"),
        ("CartPole-v1", np.zeros(3), "shape"),
        ("CartPole-v1", np.full(4, np.nan), "NaN"),
        ("CartPole-v1", (np.zeros(4), {}), "observation alone"),
    ],
)
def test_an_observation_that_cannot_be_is_refused(numbered, spec, observation, message):
    with pytest.raises(InputError, match=message):
        make(spec, horizon=2).task.start(observation)


@pytest.mark.parametrize("reward", [1, [1, np.nan], None, ["a", "b"]])
def test_a_reward_that_cannot_be_is_refused(reward):
    task = make("fishwood").task
    with pytest.raises(InputError, match="one finite number for each"):
        task.after(task.start(1), 1, reward)
