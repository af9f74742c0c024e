"""cvar-pg and capped-ppo."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

from esrlab.agents import Situation
from esrlab.envs import InputError, make
from esrlab.trainers import train

BOTH = ["cvar-pg", "capped-ppo"]
SMALL_BATCHES = ["cvar-pg(tail=4)", "capped-ppo(tail=2, trajectories=8, epochs=2)"]


class Gamble(gymnasium.Env):
    """Keep 1, or stake a share of it on 4 with chance 0.75 and -2 otherwise.

    Staking it all has the mean 2.5, and at alpha = 0.25 the CVaR -2.
    """

    observation_space = gymnasium.spaces.Discrete(1)

    def __init__(self, scale, continuous):
        self.scale = scale
        self.action_space = gymnasium.spaces.Box(0, 1, (1,)) if continuous else gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        gain = 3 if self.np_random.random() < 0.75 else -3
        return 0, self.scale * (1 + np.asarray(action).item() * gain), True, False, {}


def table(rows, utility="a", objectives="a"):
    Path("t.csv").write_text(f"state,action,next_state,probability,{objectives}\n" + "\n".join(rows.split()))
    return make("t.csv", utility)


def untrained(agent, criterion, env="fishwood"):
    agent = train(env, agent, criterion=criterion, episodes=1, n_exec=0).agent
    agent.experience.take()
    return agent


def batch_of(agent, *paths):
    """A trajectory from the start for each list of accrued returns."""
    for path in paths:
        situations = [
            Situation(
                observation=0, timestep=t, accrued=np.array([a]), reward=np.zeros(1), actions=(0,), done=t == len(path)
            )
            for t, a in enumerate([0.0, *path])
        ]
        agent.experience.add(situations, [0] * len(path))
    return agent.experience.take()


@pytest.fixture
def two_steps():
    return table("s,x,t,1,0 t,x,end,1,0")


@pytest.mark.slow
@pytest.mark.parametrize("agent", BOTH)
@pytest.mark.parametrize("scale", [0.01, 10_000])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("criterion, best_share", [("cvar(0.25)", 0), ("mean", 1)])
def test_it_is_safe_under_cvar_and_bold_under_the_mean(agent, scale, continuous, criterion, best_share):
    env = make(lambda: Gamble(scale, continuous), horizon=1)
    result = train(env, agent, criterion=criterion, episodes=1000, n_exec=0)
    trained = result.agent
    trained.training = False
    start = Situation(
        observation=0,
        timestep=0,
        accrued=np.zeros(1),
        reward=np.zeros(1),
        actions=() if continuous else (0, 1),
        done=False,
    )
    assert np.asarray(trained.act(start)).item() == pytest.approx(best_share, abs=0.1)
    if criterion == "mean":
        assert "threshold" not in trained.metrics()
    else:
        assert trained.metrics()["threshold"] / scale == pytest.approx(1, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("agent", BOTH)
@pytest.mark.parametrize("weight, gambles", [(0.1, 1), (0.9, 0)])
def test_mean_cvar_tips_the_choice_under_a_utility_of_two_objectives(agent, weight, gambles):
    """The gamble is worth 2.5 - 4.5 * weight, against a sure 1. Each state has actions of its own."""
    env = table("s,go,t,1,9,0 t,keep,end,1,0,1 t,bet,end,0.75,0,4 t,bet,end,0.25,0,-2", "min(a, b)", "a,b")
    utilities = train(env, agent, criterion=f"mean-cvar(0.25, weight={weight})", episodes=250, n_exec=2).utilities
    assert np.mean(utilities[-60:] != 1) == pytest.approx(gambles, abs=0.2)


@pytest.mark.parametrize(
    "criterion, threshold, weights",
    [
        ("cvar(0.5)", 3, [-4, -4, 0, 0, 0, 0]),
        ("mean", None, [-4, -4, 1, -2, -2, 5]),
        ("mean-cvar(0.5, weight=0.25)", 3, [-4, -4, 0.75, -1.5, -1.5, 3.75]),
    ],
)
def test_cvar_pgs_weights_by_hand(two_steps, criterion, threshold, weights):
    """The episodes end with 1, 6, 3 and 10. Their lower median is 3, and their mean 5."""
    agent = untrained("cvar-pg", criterion, two_steps)
    batch = batch_of(agent, [9, 1], [6], [0, 3], [10])
    agent.update(batch)
    assert agent.threshold == threshold and agent.weights(batch).tolist() == weights


def test_cvar_pg_is_blind_to_success(two_steps):
    agent = untrained("cvar-pg", "cvar(0.5)", two_steps)
    batch = batch_of(agent, [0], [0], [0], [100])
    agent.update(batch)
    assert not agent.weights(batch).any()


def test_capped_rewards_by_hand(two_steps):
    agent = untrained("capped-ppo", "cvar(0.5)", two_steps)
    batch = batch_of(agent, [9, 1], [6], [2, 3])
    assert agent.capped_rewards(batch, 4).tolist() == [4, -3, 4, 2, 1]
    blended = untrained("capped-ppo", "mean-cvar(0.5, weight=0.5)", two_steps)
    # 0.5 * min(u, 4) + 0.5 * alpha * u
    assert blended.capped_rewards(batch, 4).tolist() == [4.25, -3.5, 3.5, 1.5, 0.75]


def test_capped_rewards_do_without_a_utility_that_is_undefined_on_the_way():
    agent = untrained("capped-ppo", "cvar(0.5)", table("s,x,t,1,-1 t,x,end,1,2", "sqrt(a)"))
    assert agent.capped_rewards(batch_of(agent, [-1, 9], [-1, 1]), 2).tolist() == [0, 2, 0, 1]


@pytest.mark.parametrize(
    "options, utilities, cap",
    [
        ("", [1, 20, 30, 40], 11),
        ("cap_rate=0.5", [1, 20, 30, 40], 15),
        ("", [0, 0, 300, 400], 30),  # the ties fill the tail, and the quantile of the others is 300
        ("", [0, 0, 30, 40], 9),
        ("", [0, 0, 0, 0], 9),
        ("min_cap=9.5", [0, 0, 300, 400], 9.5),
    ],
)
def test_the_cap_moves_a_tenth_of_the_way_and_has_a_floor(two_steps, options, utilities, cap):
    agent = untrained(f"capped-ppo(epochs=1, {options})", "cvar(0.5)", two_steps)
    agent.threshold = 10.0
    agent.update(batch_of(agent, *([each] for each in utilities)))
    assert agent.metrics()["threshold"] == pytest.approx(cap)


def test_under_the_mean_capped_ppo_is_esr_ppo():
    capped, plain = (train("fishwood", agent, episodes=6) for agent in ("capped-ppo", "esr-ppo(trace=0.7)"))
    assert capped.agent.metrics() == plain.agent.metrics() != {}


@pytest.mark.parametrize("agent", BOTH)
def test_a_quantile_is_refused_by_name(agent):
    with pytest.raises(InputError, match=rf"{agent} cannot pursue the criterion quantile\(0.2\)"):
        train("fishwood", agent, criterion="quantile(0.2)", episodes=1)


@pytest.mark.parametrize("agent", ["cvar-pg", "capped-ppo(epochs=1, cap_rate=0.5)"])
def test_executions_from_the_middle_of_an_episode_do_not_skew_the_threshold(agent):
    """Three episodes in four end at once with 1, so that is the median. The rest go on, and end with -1."""
    env = table("s,x,end,0.75,1 s,x,a,0.25,0 a,x,b,1,0 b,x,c,1,0 c,x,d,1,0 d,x,e,1,0 e,x,f,1,0 f,x,end,1,-1")
    trained = train(env, agent, criterion="cvar(0.5)", episodes=20, n_exec=10).agent
    assert trained.threshold == pytest.approx(1, abs=0.01)
    assert np.mean(trained.episodes.utilities == 1) == pytest.approx(0.75, abs=0.15)


class Dealt(Gamble):
    """The start decides: a quarter of them pay 0, and the rest 1."""

    observation_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.hand = int(self.np_random.random() < 0.75)
        return self.hand, {}

    def step(self, action):
        return self.hand, float(self.hand), True, False, {}


def test_the_threshold_spans_many_starts_though_a_batch_has_one():
    env = make(lambda: Dealt(1, False), horizon=1)
    trained = train(env, "cvar-pg(tail=2)", criterion="cvar(0.1)", episodes=25, n_exec=39).agent
    assert len(trained.episodes.utilities) == 20 * 40 and trained.threshold == 0


class Normalised(nn.Sequential):
    def __init__(self, observation_shape, n_context, n_outputs):
        super().__init__(nn.BatchNorm1d(n_context), nn.Linear(n_context, n_outputs))

    def forward(self, observation, context):
        return super().forward(context)


@pytest.mark.parametrize("agent", SMALL_BATCHES)
@pytest.mark.parametrize("problem", ["betting", pytest.param("stake", marks=pytest.mark.slow)])
def test_it_resumes_exactly_under_cvar_and_logs_its_threshold(agent, problem):
    settings = {"criterion": "cvar(0.3)", "n_exec": 1}
    train(problem, agent, episodes=5, out="run", **settings)
    resumed, whole = (train(problem, agent, episodes=12, out=out, **settings) for out in ("run", None))
    assert resumed.returns.tolist() == whole.returns.tolist()
    assert resumed.agent.metrics() == whole.agent.metrics()
    events = EventAccumulator(str(next(Path("run").rglob("events.*")).parent)).Reload()
    assert events.Scalars("agent/threshold")[-1].value == pytest.approx(whole.agent.threshold)


@pytest.mark.parametrize("agent", BOTH)
def test_it_trains_a_users_network(agent):
    spec = f"{agent}(network={f'{__file__}:Normalised'!r}, tail=2)"
    before, after = (train("betting", spec, criterion="cvar(0.5)", episodes=n, n_exec=n - 1).agent for n in (1, 3))
    assert after.actor.module[0].num_batches_tracked > 0
    assert not after.actor.module[1].weight.equal(before.actor.module[1].weight)
