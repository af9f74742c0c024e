"""esr-sac's gradients against autograd, and its policies on problems that are worked by hand."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Discrete, MultiBinary

from esrlab.agents import EsrSac
from esrlab.agents.interface import NeedsContinuousActions
from esrlab.agents.neural.parts import squashed
from esrlab.envs import InputError, make
from esrlab.experiments.agent_checks import checks_of
from esrlab.trainers import train


class Order(gymnasium.Env):
    """One order, of which 40 units sell at twice their cost."""

    horizon = 1

    def __init__(self, low=0, high=100, units=1.0, axes=1):
        self.observation_space, self.action_space, self.units = Discrete(1), Box(low, high, (axes,)), units

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, self.units * float(2 * min(action[0], 40) - action[0]), True, False, {}


class Venture(Order):
    """A share x gains 2x or loses x at even odds, and costs x^2 / 4. The best x is 1 for the mean, and 0 for
    cvar(0.5). For mean-cvar(0.5, weight=0.2) it maximises 0.2x - x^2 / 4, so is 0.4."""

    def __init__(self):
        super().__init__(high=1)

    def step(self, action):
        share = float(action[0])
        return 0, share * (2 if self.np_random.random() < 0.5 else -1) - share**2 / 4, True, False, {}


class Picture(Order):
    """Match the picture's brightness."""

    def __init__(self):
        self.observation_space, self.action_space = Box(0, 255, (6, 6), np.uint8), Box(0, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.level = int(self.np_random.choice([50, 200]))
        return np.full((6, 6), self.level, np.uint8), {}

    def step(self, action):
        return np.zeros((6, 6), np.uint8), -abs(float(action[0]) - self.level / 255), True, False, {}


class Normalised(torch.nn.Module):
    def __init__(self, observation_shape, n_context, n_outputs):
        super().__init__()
        first, last = torch.nn.Linear(observation_shape[0] + n_context, 16), torch.nn.Linear(16, n_outputs)
        self.layers = torch.nn.Sequential(first, torch.nn.BatchNorm1d(16), torch.nn.Tanh(), torch.nn.Dropout(0.1), last)

    def forward(self, observation, context):
        return self.layers(torch.cat([observation, context], 1))


def frozen(env, agent="esr-sac", **settings):
    agent = train(env, agent, **{"n_exec": 0, "evaluations": 0} | settings).agent
    agent.training = False
    return agent


def choice(agent, observation=0):
    return float(agent.act(agent.task.start(observation))[0])


@pytest.mark.parametrize("network", ["mlp", Normalised])
def test_the_actors_gradient_is_autograds(network):
    rng = np.random.default_rng(0)
    agent = EsrSac(make(lambda: Order(axes=3)).task, rng, network=network)
    shown = agent.action_inputs
    shown.follow(rng.normal(0.5, 0.01, (10, 3)))
    inputs = rng.standard_normal((32, agent.features.n_inputs), np.float32)
    draws = agent.policy.draw(rng.standard_normal((32, 6), np.float32))
    loss = squashed.ActorLoss(draws, *shown.values_and_slopes(agent.critics, inputs, draws.actions), 0.3)

    outputs = torch.tensor(draws.outputs, dtype=torch.float64, requires_grad=True)
    share = torch.sigmoid(outputs[:, 3:] + squashed.SHIFT)
    log_std = squashed.LEAST_LOG_STD + (squashed.MOST_LOG_STD - squashed.LEAST_LOG_STD) * share
    normal, tanh = torch.distributions.Normal(outputs[:, :3], log_std.exp()), torch.distributions.TanhTransform()
    unsquashed = normal.mean + normal.stddev * torch.tensor(draws.noise)
    actions = unsquashed.tanh()
    log_probs = (normal.log_prob(unsquashed) - tanh.log_abs_det_jacobian(unsquashed, actions)).sum(1)
    close = 2 * torch.tanh((actions - torch.tensor(shown.centre)) / torch.tensor(shown.spread))
    whole = torch.cat([torch.tensor(inputs[:, :-6]), actions, close], 1).float()
    for critic in agent.critics:
        critic.is_actor = True  # which keeps it in eval mode
    expected = (0.3 * log_probs - sum(critic(whole)[:, 0] for critic in agent.critics) / 2).mean()
    expected.backward()
    assert loss.value().item() == pytest.approx(expected.item(), abs=1e-5)
    assert loss.gradient() == pytest.approx(outputs.grad.numpy(), abs=1e-6)


def test_it_learns_alike_whatever_the_rewards_size():
    spec = "esr-sac(batch=32)"
    small, large = (choice(frozen(make(lambda u=units: Order(units=u)), spec, steps=800)) for units in (2**-20, 2**30))
    assert small == pytest.approx(40, abs=4)
    assert large == pytest.approx(40, abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("low", [0, -2000])
def test_it_narrows_in_a_generous_box(low):
    assert choice(frozen(make(lambda: Order(low, 2000)), episodes=6000)) == pytest.approx(40, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize("criterion, best", [("mean", 1), ("cvar(0.5)", 0), ("mean-cvar(0.5, weight=0.2)", 0.4)])
def test_it_pursues_the_criterion(criterion, best):
    agent = frozen(make(Venture), "esr-sac(train_every=4)", criterion=criterion, steps=10_000)
    assert choice(agent) == pytest.approx(best, abs=0.2)
    assert ("threshold" in agent.metrics()) == (criterion != "mean")


@pytest.mark.slow
def test_it_learns_from_pictures():
    agent = frozen(make(Picture), "esr-sac(network='cnn', batch=16)", steps=2000)
    chosen = [choice(agent, np.full((6, 6), level, np.uint8)) for level in (50, 200)]
    assert chosen == pytest.approx([50 / 255, 200 / 255], abs=0.1)


def test_it_learns_from_executions():
    assert choice(frozen(make(Order), "esr-sac(batch=32)", episodes=80, n_exec=20)) == pytest.approx(40, abs=5)


@pytest.mark.parametrize(
    "n_exec, network", [(0, "mlp"), (1, "mlp"), pytest.param(0, Normalised, marks=pytest.mark.slow)]
)
def test_under_a_cvar_it_resumes_exactly(n_exec, network, tmp_path):
    env = make("stake", horizon=3)
    settings = {"n_exec": n_exec, "criterion": "cvar(0.5)"}
    agent = EsrSac, {"warmup": 10, "batch": 8, "network": network}
    train(env, agent, episodes=12, out=tmp_path / "run", **settings)
    resumed, whole = (train(env, agent, episodes=25, out=out, **settings) for out in (tmp_path / "run", None))
    assert resumed.returns.tolist() == whole.returns.tolist()
    assert resumed.agent.metrics() == whole.agent.metrics()


def test_it_remembers_the_action_that_was_really_taken():
    agent = EsrSac(make(Order).task, np.random.default_rng(0))
    start = agent.task.start(0)
    end = agent.task.after(start, 0, 25)
    agent.act(start)
    with pytest.raises(InputError, match="illegal action"):
        agent.observe(np.array([101.0]), end)
    agent.observe(np.array([25.0]), end)
    assert agent.experience.sample(1).actions.tolist() == [[-0.5]]


def test_it_refuses_numbered_actions_and_a_quantile():
    with pytest.raises(NeedsContinuousActions, match="numbered choices. Use esr-ppo"):
        train("fishwood", "esr-sac")
    switches = Order()
    switches.action_space = MultiBinary(16)
    with pytest.raises(NeedsContinuousActions):
        train(make(switches), "esr-sac")
    with pytest.raises(InputError, match=r"esr-sac cannot pursue the criterion quantile\(0.2\)"):
        train(make(Venture), "esr-sac", criterion="quantile(0.2)")


def test_a_subclass_is_checked_in_a_box():
    assert list(checks_of(type("Mine", (EsrSac,), {}))) == ["continuous actions"]


@pytest.mark.filterwarnings("ignore:EsrSac discounts")
def test_the_report_hears_of_entropy_and_discounts():
    def made(criterion, **options):
        return frozen(make("stake", horizon=101), (EsrSac, options), criterion=criterion, episodes=1)

    assert "entropy bonus" in made("mean")._report_notes()[0]
    assert list(made("mean")._report_cautions()) == ["gamma"]
    assert not made("cvar(0.5)")._report_cautions()
    assert "gamma=0.9, so its CVaR" in made("cvar(0.5)", gamma=0.9)._report_notes()[-1]
