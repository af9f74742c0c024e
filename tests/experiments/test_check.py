import json

import pytest

SOURCE = """
import gymnasium, numpy as np
from esrlab.agents import Agent

class First(Agent):
    def act(self, situation): return situation.actions[1]

class Illegal(Agent):
    def act(self, situation): return 0

class Greedy(First):
    def plan(self, situation, simulator): simulator.restart(), simulator.restart()

class Unseeded(Agent):
    def act(self, situation): return np.random.default_rng().choice(situation.actions)

class Forgets(Agent):
    steps = 0
    def act(self, situation):
        self.steps += 1
        return situation.actions[self.steps // 7 % len(situation.actions)]
    def state_dict(self): return {}
    def load_state_dict(self, state): pass

class Silent(Agent):
    pass

class OldReset(gymnasium.Env):
    observation_space = action_space = gymnasium.spaces.Discrete(2)
    def reset(self, seed=None): return 0

class Overflows(OldReset):
    def reset(self, seed=None): return 0, {}
    def step(self, action): return 5, 0.0, False, False, {}
"""


@pytest.mark.parametrize(
    "name, check, advice",
    [
        ("Silent", "interface", "Define act"),
        ("Illegal", "legal actions", "situation.actions"),
        ("Greedy", "budget", "executions_left"),
        ("Unseeded", "same seed, same result", "self.rng"),
        ("Forgets", "save and load", "state_dict"),
        ("First", "learns a tiny task", "maximises"),
        ("OldReset", "interface", "(observation, info)"),
        ("Overflows", "observations fit their space", "Widen observation_space"),
    ],
)
def test_each_fault_is_found_with_what_to_change(esrlab, tmp_path, name, check, advice):
    (tmp_path / "mine.py").write_text(SOURCE)
    result = esrlab("check", f"mine.py:{name}", "--json")
    first = next(each for each in json.loads(result.stdout)["checks"] if each["status"] == "FAILED")
    assert result.exit_code == 1 and first["name"] == check and advice in first["message"]


@pytest.mark.parametrize(
    "spec", ["flat_monte_carlo.py:FlatMonteCarlo", "reinforce.py:Reinforce", "bakery.py:Bakery", "blackjack.py:fair"]
)
def test_the_examples_pass(esrlab, examples, spec):
    checks = json.loads(esrlab("check", f"examples/{spec}", "--json").stdout)["checks"]
    assert {each["status"] for each in checks} == {"ok"}, checks


def test_an_entry_point_registers_an_agent(esrlab, tmp_path, monkeypatch):
    (tmp_path / "plugin_agents.py").write_text(SOURCE)
    (tmp_path / "plugin-1.dist-info").mkdir()
    (tmp_path / "plugin-1.dist-info/METADATA").write_text("Name: plugin\nVersion: 1\n")
    (tmp_path / "plugin-1.dist-info/entry_points.txt").write_text("[esrlab.agents]\nstay = plugin_agents:First\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert json.loads(esrlab("list", "--json").stdout)["agents"][-1]["name"] == "stay"
    result = esrlab("compare", "fishwood", "--agent", "stay", "--episodes", 2, "--jobs", 1, "--json")
    assert json.loads(result.stdout)["agents"][0]["final_utility"] == 0
