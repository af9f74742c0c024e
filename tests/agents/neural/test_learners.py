import json
import re
import shutil

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from esrlab.agents import EsrPpo
from esrlab.agents.neural.c51 import project
from esrlab.agents.neural.mocac import lambda_targets
from esrlab.agents.neural.parts.return_grid import ReturnGrid
from esrlab.envs import EsrlabWarning, InputError, make, solve
from esrlab.trainers import train


def projected(mass, gain, discount):
    return project(np.float32([mass]), np.float64([gain]), np.float64([discount]), -2.0, 2.0)[0]


@given(st.floats(-9, 9) | st.integers(-9, 9), st.sampled_from([0, 0.5, 0.9, 1]), st.integers(0, 99))
def test_the_projection_keeps_all_the_mass_and_the_clipped_mean(gain, discount, seed):
    mass, atoms = np.random.default_rng(seed).dirichlet(np.ones(5)), np.linspace(-2, 2, 5)
    target = projected(mass, gain, discount)
    assert target.min() >= 0 and target.sum() == pytest.approx(1, abs=1e-6)
    assert target @ atoms == pytest.approx(mass @ np.clip(gain + discount * atoms, -2, 2), abs=1e-5)


def test_a_target_on_an_atom_stays_whole():
    assert projected([0.5, 0, 0, 0.25, 0.25], 1, 1).tolist() == [0, 0.5, 0, 0, 0.5]


def score(env, agent, episodes, **keywords):
    solution, utilities = solve(env), train(env, agent, episodes=episodes, **keywords).utilities
    return (utilities[-episodes // 3 :].mean() - solution.random) / (solution.optimum - solution.random)


@pytest.mark.slow
def test_c51_is_a_correct_learner_under_a_linear_utility():
    assert score(make("random-momdp(states=4, successors=2)", "r[0] - 2 * r[1]", 4, 0.9), "c51", 2000) > 0.9


@pytest.mark.parametrize(
    "agent",
    [
        "eupg",
        "eupg(critic=True)",
        "esr-c51",
        "mocac",
        "esr-ppo",
        "esr-c51(gamma=0.99, lookahead=3)",
        "mocac(trace=0.9, batch=2)",
        "examples/dqn.py:Dqn",
    ],
)
@pytest.mark.parametrize("scale", [1, 1e22])
@pytest.mark.slow
def test_esr_learners_use_the_accrued_return_at_any_scale(agent, scale, examples):
    """One arm pays one of the objectives at random; only the accrued return says which to make up for."""
    with open("t.csv", "w") as file:
        file.write(
            "state,action,next_state,probability,a,b\ns,x,t,0.5,1,0\ns,x,t,0.5,0,1\nt,x,end,1,1,0\nt,y,end,1,0,1\n"
        )
    assert score(make("t.csv", f"{scale} * min(a, b)"), agent, 600) > 0.85


def test_c51_says_why_it_needs_the_utility_of_one_step():
    with pytest.raises(InputError, match="each step's reward.*esr-c51"):
        train(make("fishwood(fish=1, wood=1)", "log(fish + wood - 1)"), "c51", episodes=1)


@pytest.mark.slow
def test_c51_warns_when_its_support_clips():
    with pytest.warns(EsrlabWarning, match="clipped to its support, v_min=0 to v_max=1"):
        train(make("fishwood", "fish + wood"), "c51(v_min=0, v_max=1)", episodes=30)


def test_mocacs_projection_keeps_the_mass_and_shifts_the_mean():
    grid = train("fishwood", "mocac(atoms=6)", episodes=1).agent.grid
    grid.origin[:], grid.spacing[:] = (-2, 0), (1, 2.5)
    mass, target = np.random.default_rng(0).dirichlet(np.ones(36)).astype(np.float32), np.empty(36, np.float32)
    cells = np.array([(-2 + i, 2.5 * j) for j in range(6) for i in range(6)])
    grid.project(mass, np.array([0.3, 1.0]), 0.5, target)
    assert target.sum() == pytest.approx(1) and target @ cells == pytest.approx([0.3, 1] + 0.5 * mass @ cells, abs=1e-5)


def test_mocacs_targets_mix_the_next_distribution_with_the_next_target():
    grid = ReturnGrid(4, 1)
    grid.spacing[:] = 1
    at_0, rewards, done = np.float32([[1, 0, 0, 0]] * 2), np.array([[1.0], [2.0]]), np.array([False, True])
    assert lambda_targets(grid, at_0, rewards, done, 1.0, 0.25).tolist() == [[0, 0.75, 0, 0.25], [0, 0, 1, 0]]


def test_mocac_refuses_too_many_objectives():
    with pytest.raises(InputError, match="6 objectives"):
        train("random-momdp(objectives=6)", "mocac")


@pytest.mark.parametrize("agent", ["esr-ppo", "esr-c51(gamma=0.99)"])
@pytest.mark.slow
def test_increments_do_without_a_utility_that_is_undefined_on_the_way(agent):
    with open("t.csv", "w") as file:
        file.write("state,action,next_state,probability,a\ns,x,t,1,-1\ns,y,t,1,0\nt,x,end,1,3\nt,y,end,1,2\n")
    assert score(make("t.csv", "log(a)"), agent, 300) > 0.85


def test_a_copy_of_esr_ppo_is_an_agent_of_the_users_own(root):
    shutil.copy(root / "agents/neural/esr_ppo.py", "mine.py")
    ours, copied = (train("fishwood", name, episodes=8) for name in ("esr-ppo", "mine.py:EsrPpo"))
    assert ours.returns.tolist() == copied.returns.tolist()
    assert ours.agent.metrics() == copied.agent.metrics() and {"loss", "entropy", "kl"} < ours.agent.metrics().keys()


def test_a_subclass_that_replaces_a_withdrawn_inner_method_is_told_so():
    with pytest.raises(InputError, match=r"Mine defines finish\(\).*update\(\)"):
        train("fishwood", type("Mine", (EsrPpo,), {"finish": lambda self, trajectory, end: None}), episodes=1)


def test_esr_ppo_updates_as_soon_as_it_has_enough_trajectories_however_large_the_budget():
    sizes = []

    class Watched(EsrPpo):
        def update(self, batch):
            sizes.append(int(batch.done.sum()))
            super().update(batch)

    train(make("fishwood", horizon=1), (Watched, {"trajectories": 8, "epochs": 1}), episodes=2, n_exec=19)
    assert sizes == [8] * 5


@pytest.mark.slow
def test_the_example_dqn_is_short_uses_public_names_and_passes_every_check(root, esrlab):
    source = (root / "examples/dqn.py").read_text()
    assert len(source.splitlines()) < 80 and set(re.findall(r"(?m)^(?:from|import) (esrlab\S*)", source)) == {
        "esrlab.agents"
    }
    checks = json.loads(esrlab("check", root / "examples/dqn.py:Dqn", "--json").stdout)["checks"]
    assert {check["status"] for check in checks} == {"ok"}, checks


def test_esr_ppos_advantages_are_the_discounted_sums_of_its_errors():
    agent = train("fishwood", "esr-ppo(gamma=0.5, trace=0.5)", episodes=1).agent
    found = agent.advantages(np.array([1.0, 2, 4]), np.array([8.0, 16, 32]), np.array([False, True, True]))
    assert found.tolist() == [1 + 0.5 * 16 - 8 + 0.25 * (2 - 16), 2 - 16, 4 - 32]


@pytest.mark.slow
@pytest.mark.parametrize("agent, episodes", [("esr-ppo", 250), ("mocac", 400), ("esr-c51", 250)])
def test_it_learns_to_balance_a_pole(agent, episodes):
    assert train("CartPole-v1", agent, episodes=episodes, n_exec=0).utilities[-30:].mean() > 250  # random gets 22


def test_until_episodes_differ_esr_ppo_prefers_steps_towards_unusual_observations():
    agent, observation = train("fishwood", "esr-ppo", episodes=1).agent, torch.tensor([[0.0], [0], [0], [9], [0], [0]])
    found = agent.curiosity(observation, np.array([False, True] * 3))
    assert found[2] > found[0] == found[4]
