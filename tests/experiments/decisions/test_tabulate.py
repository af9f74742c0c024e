from pathlib import Path

import gymnasium
import mo_gymnasium
import numpy as np
import pytest
from exact import policy_value
from generated import Seasons

from esrlab.envs import InputError, make, solve
from esrlab.envs.solver.policy.file import read_policy
from esrlab.experiments import front, tabulate


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_deep_sea_treasure_gives_the_front_that_it_publishes():
    found = tabulate("deep-sea-treasure-concave-v0", out="t.csv", steps=10_000)
    published = mo_gymnasium.make("deep-sea-treasure-concave-v0").unwrapped.pareto_front(gamma=1)
    means = [policy["mean"] for policy in front("t.csv", horizon=found["horizon"])["policies"]]
    assert not found["untried"] and means[::-1] == np.array(published).tolist()


@pytest.mark.slow
def test_the_policy_from_an_estimated_table_does_well_on_frozen_lake():
    tabulate("FrozenLake-v1", out="t.csv")
    solve(make("t.csv", horizon=100), out="plan")
    env = make("FrozenLake-v1")
    assert policy_value(env, read_policy(Path("plan/policy.csv"), env.task)) > 0.98 * solve(env).optimum


def test_a_random_start_is_kept_and_what_was_not_tried_is_said(esrlab):
    Path("true.csv").write_text("state,action,next_state,probability,x\n,,a,25%,\n,,b,75%,\na,go,end,1,8\nb,go,end,1,0")
    assert solve("true.csv").optimum == 2 and solve("true.csv(start='a')").optimum == 8
    assert "is an estimate" in esrlab("tabulate", "true.csv", "--out", "t.csv", "--steps", 3000).stdout
    assert solve("t.csv").optimum == pytest.approx(2, abs=0.25)
    found = tabulate("Taxi-v4", out="t.csv", steps=2000)
    assert found["untried"] and "Never tried" in found["notes"][-1] and make("t.csv", horizon=5).source.notes
    with pytest.raises(InputError, match="did not write it"):
        tabulate("Taxi-v4", out="true.csv")


class Echo(gymnasium.Env):
    """Pays for repeating the last action, which it does not show; or pays noise."""

    horizon, observation_space, action_space = 20, gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(2)

    def __init__(self, noisy=False):
        self.noisy = noisy

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.last = 0
        return 0, {}

    def step(self, action):
        reward, self.last = self.np_random.normal() if self.noisy else float(action == self.last), action
        return 0, reward, False, False, {}


@pytest.mark.parametrize(
    "env, cause",
    [
        ("CartPole-v1", "observations of CartPole-v1 do not repeat"),
        (Echo(noisy=True), "rewards of .* do not repeat"),
        (Echo, "not its state"),
        (Seasons, "not its state.*timestep"),
    ],
)
def test_it_refuses_what_has_no_table(env, cause):
    with pytest.raises(InputError, match=cause):
        tabulate(env, out="t.csv", horizon=20)
    assert not Path("t.csv").exists()
