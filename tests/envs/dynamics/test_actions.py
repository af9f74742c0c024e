import json

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from esrlab.agents import Agent
from esrlab.envs import InputError, make
from esrlab.experiments import compare, evaluate, load_agent
from esrlab.trainers import train

BOX = spaces.Box(np.float32([-1, 10]), np.float32([1, 20]))
SPACES = {  # with the number of actions that a plain agent gets
    "multi-discrete": (spaces.MultiDiscrete([[2, 3]], start=[[5, -1]]), 6),
    "multi-binary": (spaces.MultiBinary(3), 8),
    "whole box": (spaces.Box(0, np.array([2, 3]), dtype=np.int16), 12),
    "large whole box": (spaces.Box(0, 100, (3,), np.int16), 27),
    "one axis": (spaces.Box(-2, 2, ()), 9),
    "two axes": (BOX, 25),
    "nested": (spaces.Dict(gear=spaces.Discrete(2, start=1), rest=spaces.Tuple([spaces.Box(0, 1, (1,))])), 18),
}


class Acts(gymnasium.Env):
    """Pays for being near (0.5, 12), if the actions are BOX."""

    observation_space, horizon = spaces.Discrete(1), 2

    def __init__(self, space=BOX, mask=None):
        self.action_space, self.info = space, {} if mask is None else {"action_mask": mask}

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, self.info

    def step(self, action):
        assert self.action_space.contains(action), action
        reward = -np.hypot(action[0] - 0.5, (action[1] - 12) / 5) if self.action_space == BOX else 0
        return 0, float(reward), False, False, self.info


class Plain(Agent):
    def act(self, situation):
        assert self.task.action_space == spaces.Discrete(self.task.n_actions)
        self.legal = situation.actions
        return self.rng.choice(situation.actions)


class Fixed(Agent):
    continuous = True

    def __init__(self, task, rng, action):
        super().__init__(task, rng)
        self.action = action

    def act(self, situation):
        assert situation.actions == () and self.task.action_space == BOX
        return self.action


@pytest.mark.parametrize("kind", SPACES)
def test_every_action_of_every_space_is_one_of_its_own(kind):
    space, count = SPACES[kind]
    env = make(Acts(space))
    task = train(env, Plain, episodes=5).agent.task
    own = [task.env_action(number) for number in range(task.n_actions)]
    assert len(set(map(repr, own))) == count and all(map(space.contains, own))
    for agent in ("random", "nlu-mcts"):
        assert train(env, agent, episodes=5).utilities.shape == (5,)


@pytest.mark.parametrize(
    "space, mask, legal",
    [
        (spaces.MultiDiscrete([2, 3]), np.array([0, 1, 1, 0, 1]), (3, 5)),
        (spaces.MultiDiscrete([2, 3]), (np.array([0, 1]), np.array([1, 0, 1])), (3, 5)),
        (spaces.MultiDiscrete([2, 2]), np.array([[0, 1], [1, 0]]), (1, 2)),
        (spaces.MultiBinary(3), np.array([1, 2, 0]), (4, 6)),
    ],
)
def test_masks_of_each_axis_or_of_the_whole_are_read(space, mask, legal):
    assert train(Acts(space, mask), Plain, episodes=1).agent.legal == legal


@pytest.mark.parametrize(
    "space, bins, message",
    [
        (spaces.Box(0, np.inf), None, "unbounded.*TransformAction"),
        (spaces.Box(0, 1, (13,)), None, "8,192 actions.*Use agents that need no grid: esr-ppo"),
        (BOX, 65, "Lower --bins"),
        (BOX, 1, "--bins must be"),
        (spaces.MultiBinary(40), None, "combinations"),
        (spaces.Text(3), None, "not supported"),
    ],
)
def test_what_cannot_be_played_is_refused_with_the_way_out(space, bins, message):
    with pytest.raises(InputError, match=message):
        compare(Acts(space), Plain, bins=bins, jobs=1)


def test_clip_action_keeps_the_bounds_beneath_it():
    assert make(gymnasium.wrappers.ClipAction(Acts())).task.action_space == BOX


@pytest.mark.parametrize("action", [[0, 21], [0, np.nan], 0, "left"])
def test_an_action_outside_the_box_is_named(action):
    assert train(Acts, (Fixed, {"action": [0.5, 17]}), episodes=1).utilities == -2
    with pytest.raises(InputError, match="illegal action.*clip"):
        train(Acts, (Fixed, {"action": action}), episodes=1)


@pytest.mark.parametrize("agent", ["nlu-mcts", "dmcts(normalize=True)", "nlu-mcts(memory_mb=0.001)"])
@pytest.mark.filterwarnings("ignore:The search reached")
def test_planners_find_a_point_between_those_of_the_grid(agent):
    assert train(Acts, agent, episodes=10, n_exec=200).utilities[-3:].mean() > (-1.2 if "memory" in agent else -0.7)


def test_a_study_says_who_had_a_grid_and_resumes_and_evaluates():
    def study(episodes, out, bins=3):
        agents = ["graph-mcts", "nlu-mcts", "esr-ppo(trajectories=4)"]
        return compare(Acts, agents, episodes=episodes, seeds=1, bins=bins, jobs=1, out=out)

    study(6, "resumed")
    resumed, whole = study(12, "resumed"), study(12, "whole")
    assert [agent["per_seed"] for agent in resumed["agents"]] == [agent["per_seed"] for agent in whole["agents"]]
    assert [agent["actions"] for agent in whole["agents"]] == [9, None, None]
    assert "graph-mcts chose from a grid of 9 actions" in whole["notes"][0]
    with pytest.raises(InputError, match="bins was 3 and is now 5"):
        study(12, "whole", None)
    assert not evaluate("whole", episodes=2, jobs=1, env=Acts)["failures"]
    for label in ("graph-mcts", "nlu-mcts", "esr-ppo(trajectories=4)"):
        agent = load_agent("whole", label, env=Acts)
        action = agent.act(start := agent.task.start(0))
        agent.observe(action, following := agent.task.after(start, 0, 0.0))
        assert BOX.contains(agent.task.env_action(agent.act(following)))


def test_check_asks_for_the_horizon_that_compare_needs(esrlab):
    last = json.loads(esrlab("check", "Blackjack-v1", "--json").stdout)["checks"][-1]
    assert last["status"] == "FAILED" and last["message"] in esrlab("compare", "Blackjack-v1").stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "agent, rounds, episodes, n_exec", [("esr-ppo", 10, 8000, 0), ("nlu-mcts", 1, 1000, 100), ("dmcts", 1, 1000, 100)]
)
def test_agents_find_kellys_share(root, agent, rounds, episodes, n_exec):
    env, shares = make(f"{root}/examples/stake.py:Stake(rounds={rounds})"), []
    for seed in range(3):
        trained = train(env, agent, episodes=episodes, n_exec=n_exec, seed=seed).agent
        trained.training = False
        shares.append(float(trained.act(trained.task.start(np.zeros(1)))[0]))
    assert abs(np.mean(shares) - 0.2) < 0.05, shares
