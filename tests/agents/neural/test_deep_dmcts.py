"""deep-dmcts on problems that are worked by hand.

A coin pays 0 or 10. Then comes a choice: nothing, or a gamble on -4 or +8. The four policies have these returns, each
with the chance 1/4, and these values:

                          returns           cvar(0.2)   cvar(0.6)   mean
    never gamble          0, 0, 10, 10          0          5/3        5
    gamble when behind    -4, 8, 10, 10        -4         10/3        6
    gamble when ahead     0, 0, 6, 18           0          1          6
    always gamble         -4, 6, 8, 18         -4         13/6        7
"""

import copy
import math
from contextlib import closing
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from boards import legacy_reader, read_scalars
from gymnasium import spaces

from esrlab.agents.neural.parts.bootstrapped.payoff import SOFTNESS
from esrlab.agents.neural.parts.compiled.storage import CUT
from esrlab.envs import InputError, make
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.experiments import compare, load_agent
from esrlab.trainers import checkpoint, train
from esrlab.trainers.loop import play
from esrlab.trainers.saving import Checkpointer

STAY, GAMBLE = "stay", "gamble"
SMALL = "deep-dmcts(hidden=(16,), batch=16, warmup=20)"  # where it does not matter how well it learns


def table(rows, horizon, utility=None):
    lines = [",".join(map(str, row)) + "\n" for row in rows]
    Path("table.csv").write_text("state,action,next_state,probability,pay\n" + "".join(lines))
    return make("table.csv", utility, horizon=horizon)


def gamble(unit=1, bonus=0, utility=None):
    """The `bonus` comes with the last step, whatever is chosen."""
    rows = [("coin", "toss", "choice", 0.5, pay * unit) for pay in (0, 10)]
    rows += [("choice", GAMBLE, "choice", 0.5, (pay + bonus) * unit) for pay in (-4, 8)]
    return table([*rows, ("choice", STAY, "choice", 1, bonus * unit)], 2, utility)


def trained(env, agent="deep-dmcts", criterion="cvar(0.6)", **budget):
    settings = {"steps": 4000, "n_exec": 0, "evaluations": 0} | budget
    agent = train(env, agent, criterion=criterion, **settings).agent
    agent.training = False
    return agent


def choices(agent, unit=1):
    """When behind, and when ahead. It acts with no call of `plan`."""
    task = agent.task
    start = task.start("coin", ["toss"])
    situations = [task.after(start, "choice", pay * unit, actions=[STAY, GAMBLE]) for pay in (0, 10)]
    return [task.action_names[agent.act(situation)] for situation in situations]


def values_at_the_start(agent):
    """Of each action under the mean, by the mean of the frozen heads. Train with gap=0."""
    inputs, _ = agent.experience.starts(1)
    outputs = agent.average.predict(inputs).reshape(-1, agent.heads).mean(1)
    return agent._payoff.centre + agent._payoff.scale * (outputs[0] + outputs[1:])


# What it learns


@pytest.mark.parametrize(
    "unit, utility, n_exec",
    [(1, None, 0), (1e20, None, 2), pytest.param(1e-6, "pay + 0.05", 0, marks=pytest.mark.slow)],
)
def test_it_finds_the_static_cvar_in_any_units(unit, utility, n_exec):
    env = gamble(unit, utility=utility)
    agent = trained(env, n_exec=n_exec)
    assert choices(agent, unit) == [GAMBLE, STAY]
    # The best threshold is 10. From 8 to 10 the criterion rises by only 1/3.
    assert agent.metrics()["threshold"] == pytest.approx(env.task.utility([10 * unit]), abs=2.5 * unit)


@pytest.mark.slow
@pytest.mark.parametrize("bonus", [100, -1000])
def test_a_sure_bonus_at_the_end_moves_only_the_threshold(bonus):
    agent = trained(gamble(bonus=bonus))
    assert choices(agent) == [GAMBLE, STAY] and agent.threshold == pytest.approx(bonus + 10, abs=2.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "agent, budget",
    [
        ("deep-dmcts(heads=1)", {}),
        ("deep-dmcts(prior=0)", {}),
        ("deep-dmcts(replay=1000)", {}),
        ("deep-dmcts(network='examples/network.py:Residual')", {}),
        ("deep-dmcts", {"n_exec": 50, "steps": 10_000}),
        ("deep-dmcts", {"n_exec": 2, "steps": None, "episodes": 1000}),
    ],
)
def test_it_finds_it_with_other_options_and_budgets(agent, budget, examples):
    assert choices(trained(gamble(), agent, **budget)) == [GAMBLE, STAY]


@pytest.mark.parametrize(
    "criterion, expected",
    [
        ("mean", [GAMBLE, GAMBLE]),
        pytest.param("mean-cvar(0.6, weight=0.1)", [GAMBLE, GAMBLE], marks=pytest.mark.slow),  # 6.52, against 5.73
        pytest.param("mean-cvar(0.6, weight=0.9)", [GAMBLE, STAY], marks=pytest.mark.slow),  # 3.6, against 2.65
    ],
)
def test_the_weight_of_the_mean_decides_whether_it_gambles_when_ahead(criterion, expected):
    assert choices(trained(gamble(), criterion=criterion)) == expected


def test_aiming_changes_its_choices_and_not_its_weights():
    agent = trained(gamble(), steps=6000)
    weights = agent.average.flat.copy()
    agent.aim_at(parse_criterion("cvar(0.2)"))
    assert choices(agent)[0] == STAY and agent.threshold == pytest.approx(0, abs=1.5)  # ahead, the two are equal
    agent.aim_at(parse_criterion("mean"))
    assert choices(agent) == [GAMBLE, GAMBLE]
    agent.aim_at(parse_criterion("cvar(0.6)"))
    assert choices(agent) == [GAMBLE, STAY] and np.array_equal(agent.average.flat, weights)


@pytest.mark.parametrize(
    "criterion, aim, message",
    [
        ("mean", "cvar(0.5)", "trained for the mean"),
        ("cvar(0.6)", "mean-cvar(0.6, weight=0.5)", "can be aimed at any cvar"),
        ("cvar(0.6)", "quantile(0.2)", r"cannot pursue the criterion quantile\(0.2\)"),
    ],
)
def test_an_aim_that_it_cannot_serve_is_refused(criterion, aim, message):
    with pytest.raises(InputError, match=message):
        trained(gamble(), SMALL, criterion, steps=50).aim_at(parse_criterion(aim))


@pytest.mark.slow
def test_a_utility_that_is_undefined_on_the_way_is_paid_at_the_end():
    """Behind, log(5) = 1.61 beats (log(1) + log(13)) / 2 = 1.28. Ahead, log(15) = 2.71 loses to 2.77."""
    agent = trained(gamble(bonus=5, utility="log(pay)"), "deep-dmcts(gap=0)", "mean", steps=6000)
    best = (math.log(5) + (math.log(11) + math.log(23)) / 2) / 2
    assert choices(agent)[0] == STAY
    assert values_at_the_start(agent)[agent.task.action_names.index("toss")] == pytest.approx(best, abs=0.1)


def later_is_better():
    """Take 1 now, or 1.3 after nine more steps."""
    rows = [("s0", "now", "end", 1, 1), ("s9", "wait", "end", 1, 1.3), ("end", "wait", "end", 1, 0)]
    return table(rows + [(f"s{i}", "wait", f"s{i + 1}", 1, 0) for i in range(9)], 10)


@pytest.mark.slow
@pytest.mark.parametrize("budget", [{"steps": 10_000}, {"steps": None, "episodes": 1000}])
def test_a_finished_run_does_not_discount(budget):
    agent = trained(later_is_better(), criterion="mean", **budget)
    assert agent.task.action_names[agent.act(agent.task.start("s0", ["now", "wait"]))] == "wait"


@pytest.mark.slow
@pytest.mark.parametrize("prize", [1e-6, 1, 1e20])
def test_a_rare_prize_is_valued_alike_in_any_units(prize):
    env = table([("s", "pass", "s", 1, 0), ("s", "play", "s", 0.998, 0), ("s", "play", "s", 0.002, prize)], 1)
    agent = trained(env, "deep-dmcts(gap=0)", "mean", steps=8000)
    assert agent.experience.returns.highest == prize
    assert values_at_the_start(agent) / prize == pytest.approx([0, 0.002], abs=0.005)


# The targets


@pytest.mark.parametrize("criterion", ["mean", "mean-cvar(0.2, weight=0.5)"])
def test_each_heads_error_is_that_of_double_q_learning_with_a_gap(criterion):
    agent, gap = trained("betting", SMALL, criterion, steps=300), 0.3
    batch, payoff = agent.draw_batch(), agent._payoff
    shape = 3, agent.batch, 1 + agent.task.n_actions, agent.heads
    outputs, next_online, next_target = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    batch.next_legal[::2, 1:] = batch.legal[::3, 5:] = False
    batch.legal[range(agent.batch), batch.actions] = True
    batch.fill_errors(outputs, next_online, next_target, gap)

    def q(outputs, leads):
        """[steps, actions, heads]"""
        gains = outputs[:, :1] + outputs[:, 1:] + payoff.centre / payoff.scale
        leads, slopes = leads[:, None, None], batch.slopes[:, None, None]
        shortfalls = -SOFTNESS * np.logaddexp(0, -(leads + gains) / SOFTNESS)
        return slopes * gains + (1 - slopes) * (shortfalls - np.minimum(leads, 0))

    best_next = np.where(batch.next_legal[..., None], next_online[:, 1:], -np.inf).argmax(1, keepdims=True)
    following = np.take_along_axis(q(next_target, batch.next_leads), best_next, 1)[:, 0]
    taken = q(outputs, batch.leads)[range(agent.batch), batch.actions]
    best = np.where(batch.legal[..., None], q(outputs, batch.leads), -np.inf).max(1)
    targets = batch.rewards[:, None] + batch.discounts[:, None] * following - gap * (best - taken)
    assert batch.errors == pytest.approx(taken - targets, abs=1e-4)


def test_a_step_pays_the_change_in_the_shortfall_at_any_threshold():
    agent = trained(table([("s", "on", "s", 1, 3)], 2), SMALL, steps=100)
    batch = agent.sampled
    for threshold, first, second in [(-1, 0, 0), (2, 2, 0), (4, 3, 1), (9, 3, 3)]:
        batch.thresholds[:], batch.slopes[:] = threshold, 0
        batch.draw(1, 1.0, 0.0)
        assert set(batch.discounts) == {0, 1}
        assert agent._payoff.scale * batch.rewards == pytest.approx(np.where(batch.discounts, first, second))


def test_an_execution_that_was_cut_short_bootstraps():
    """Most of the stored trajectories stop after one of the five steps. Were they ends, the value would be near 1."""
    env = table([("s", "on", "s", 1, 1)], 5)
    agent = trained(env, "deep-dmcts(depth=1, lookahead=3, gap=0)", "mean", n_exec=4)
    assert (agent.experience.storage.rows.action == CUT).sum() > 2000
    assert values_at_the_start(agent) == pytest.approx([5], abs=0.15)


# The search


def frozen_utilities(agent, env, n_exec, episodes):
    with closing(env.open(1, n_exec, agent.task)) as world:
        return [play(agent, world, episode).utility for episode in episodes]


def test_the_search_corrects_a_network_that_is_wrong():
    """It learns that `right` pays 1 at the second step, and is then put where only `left` does."""

    def fork(paying):
        rows = [("start", side, side, 1, 0) for side in ("left", "right")]
        return table(rows + [(side, "on", side, 1, int(side == paying)) for side in ("left", "right")], 2)

    agent = trained(fork("right"), criterion="mean", steps=1500)
    env = fork("left")
    assert frozen_utilities(agent, env, 0, range(5)) == [0] * 5
    assert frozen_utilities(agent, env, 50, range(5)) == [1] * 5
    assert frozen_utilities(agent, env, 0, range(5)) == [0] * 5


def test_a_frozen_search_learns_nothing_and_keeps_nothing_for_the_next_episode():
    env = make("betting")
    agent = trained(env, SMALL, "cvar(0.2)", steps=600, n_exec=2)
    before, random_numbers = copy.deepcopy((agent.state_dict(), agent.policy.state_dict()))
    alone = frozen_utilities(agent, env, 20, range(10, 15))
    frozen_utilities(agent, env, 20, range(5))
    agent.policy.load_state_dict(random_numbers)
    np.testing.assert_equal(plain(agent.state_dict()), plain(before))
    assert frozen_utilities(agent, env, 20, range(10, 15)) == alone


class Doors(gymnasium.Env):
    """One of three is locked at each step, and only the mask says which."""

    horizon, observation_space, action_space = 4, spaces.Discrete(1), spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, self.lock()

    def lock(self):
        self.locked = int(self.np_random.integers(3))
        return {"action_mask": np.int8(np.arange(3) != self.locked)}

    def step(self, action):
        assert action != self.locked
        return 0, 1.0, False, False, self.lock()


def test_the_search_keeps_to_a_mask_that_the_observation_does_not_show():
    assert train(Doors, SMALL, episodes=40, n_exec=10).utilities.tolist() == [4] * 40


# Runs


def plain(state):
    """With arrays in place of tensors."""
    if isinstance(state, dict):
        return {name: plain(value) for name, value in state.items()}
    if isinstance(state, list | tuple):
        return [plain(value) for value in state]
    return state.numpy() if isinstance(state, torch.Tensor) else state


def assert_same_run(one, other):
    assert one.agent.gradient_steps > 50 and np.array_equal(one.returns, other.returns)
    np.testing.assert_equal(plain(one.agent.state_dict()), plain(other.agent.state_dict()))


@pytest.mark.parametrize(
    "budget",
    [pytest.param({"episodes": 70}, marks=pytest.mark.slow), {"steps": 900, "evaluations": 0}],
    ids=["episodes", "steps"],
)
@pytest.mark.parametrize("n_exec", [0, 2])
@pytest.mark.parametrize("env, criterion", [("fishwood", "mean"), ("betting", "cvar(0.5)")])
def test_it_resumes_exactly(env, criterion, n_exec, budget, monkeypatch):
    agent = "deep-dmcts(hidden=(16,), batch=16, warmup=20, replay=250)"
    settings = {"criterion": criterion, "n_exec": n_exec} | budget
    save = Checkpointer.save_midway

    def save_and_stop(self, progress):
        save(self, progress)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpointer, "is_due", lambda self: self.agent.gradient_steps > 40)
        patch.setattr(Checkpointer, "save_midway", save_and_stop)
        train(env, agent, out="run", **settings)
    assert Path("run", checkpoint.NAME).exists()
    assert_same_run(train(env, agent, out="run", **settings), train(env, agent, **settings))


@pytest.mark.parametrize("n_exec", [0, 2])
def test_frozen_evaluations_do_not_change_its_training(n_exec):
    settings = {"criterion": "cvar(0.5)", "steps": 800, "n_exec": n_exec}
    evaluated = train("betting", SMALL, evaluations=4, eval_episodes=5, **settings)
    assert_same_run(evaluated, train("betting", SMALL, evaluations=0, **settings))


@pytest.mark.parametrize("criterion", ["mean", "cvar(0.2)"])
@pytest.mark.parametrize("pay, horizon", [(0, 3), (0.1, 1)])
def test_it_stays_finite_where_the_rewards_never_vary(pay, horizon, criterion):
    env = table([("s", action, "s", 1, pay) for action in "ab"], horizon)
    agent = trained(env, SMALL, criterion, steps=300, n_exec=2)
    assert np.isfinite([*agent.online.flat, *agent.metrics().values()]).all() and agent.gradient_steps


@pytest.mark.slow
def test_a_study_logs_its_threshold_and_disagreement_and_its_agent_loads():
    settings = {"criterion": "cvar(0.6)", "steps": 4000, "n_exec": 0, "evaluations": 1, "seeds": 1, "jobs": 1}
    assert not compare(gamble(), "deep-dmcts", out="study", **settings)["failures"]
    agent, logged = load_agent("study"), {}
    for events in Path("study").rglob("events.out.*"):
        logged |= read_scalars(legacy_reader(events.parent))
    assert choices(agent) == [GAMBLE, STAY]
    assert logged["agent/threshold"][-1][1] == pytest.approx(agent.threshold)
    disagreement = [value for _, value in logged["agent/disagreement"]]
    assert 0 < disagreement[-1] < disagreement[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "env, utility",
    [("Pendulum-v1", None), ("deep-sea-treasure-v0", "r[0] * exp(r[1] / 20)"), ("fishwood", lambda r: min(r))],
    ids=["a grid of actions", "two objectives", "a Python utility"],
)
def test_it_searches_and_learns_under_a_cvar_with(env, utility):
    agent = trained(make(env, utility, horizon=20), SMALL, steps=1000, n_exec=2)
    assert np.isfinite([*agent.online.flat, *agent.metrics().values()]).all() and agent.gradient_steps
