"""The compiled passes, the written-out gradients and Adam, against autograd and torch's own."""

import copy

import numpy as np
import pytest
import torch
from gymnasium import spaces

from esrlab.agents import Features
from esrlab.agents.neural.parts.adam import Adam
from esrlab.agents.neural.parts.compiled import layers
from esrlab.agents.neural.parts.compiled.distributions import mean_atom, softmax
from esrlab.agents.neural.parts.losses import CrossEntropy, HeadErrors, PolicyGradient, QuantileHuber, SquaredError
from esrlab.agents.neural.parts.network import ModuleNetwork
from esrlab.agents.neural.parts.perceptron import Perceptron
from esrlab.envs import Task, make

HIDDEN = [(50,), (), (16, 9)]
ROWS, N_INPUTS, N_ACTIONS = 6, 7, 3
ACTIONS = np.array([0, 1, 2, 0, 1, 0])
LEGAL = np.array([[1, 1, 1], [0, 1, 1], [0, 0, 1], [1, 0, 1], [1, 1, 0], [1, 1, 1]], bool)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


@pytest.fixture
def features():
    space = spaces.Box(-1, 1, (N_INPUTS - 2,))
    return Features(Task(N_ACTIONS, ("x",), space, 5, 1.0, make("stocks").task.utility))


def perceptron(features, n_outputs, hidden, relu=False):
    network = Perceptron(features, n_outputs, hidden, relu=relu)
    network.initialise_uniformly(np.random.default_rng(0))
    return network


def acting(network, x):
    network.compiled.activations[0, :N_INPUTS] = x
    network.compiled.run()
    return network.compiled.activations[-1, : network.n_outputs]


@pytest.mark.parametrize("hidden", HIDDEN)
@pytest.mark.parametrize("relu", [False, True])
@pytest.mark.parametrize("by_blas", [False, True])
def test_compiled_passes_equal_the_module_while_torchs_optimiser_trains_it(
    features, hidden, relu, by_blas, monkeypatch
):
    monkeypatch.setattr(layers, "LARGE", 0 if by_blas else 10**9)
    network = perceptron(features, 4, hidden, relu)
    optimiser = torch.optim.SGD(network.parameters(), 0.1)
    for x in [*normal(5, 1, N_INPUTS), np.eye(N_INPUTS)[-1:], 100 * normal(1, N_INPUTS)]:
        outputs = network(x)
        expected = pytest.approx(outputs[0].detach().numpy(), rel=1e-4, abs=2e-5)
        assert acting(network, x[0]) == expected and network.predict(x)[0] == expected
        optimiser.zero_grad()
        outputs.sum().backward()
        optimiser.step()


LOSSES = {
    "cross-entropy": (5, None, lambda y: CrossEntropy(y, normal(ROWS, 5, seed=1))),
    "of the action taken": (4 * N_ACTIONS, ACTIONS, lambda y: CrossEntropy(y, np.abs(normal(ROWS, 4, seed=1)))),
    "quantiles": (4 * N_ACTIONS, ACTIONS, lambda y: QuantileHuber(y, normal(ROWS, 6, seed=1), 0.5)),
    "squared error": (1, None, lambda y: SquaredError(y, np.float64(normal(ROWS, seed=1)))),
    "policy gradient": (N_ACTIONS, None, lambda y: PolicyGradient(y, LEGAL, ACTIONS, np.linspace(-1, 2, ROWS))),
    "with entropy": (N_ACTIONS, None, lambda y: PolicyGradient(y, LEGAL, ACTIONS, np.linspace(-1, 2, ROWS), 0.7)),
}


@pytest.mark.parametrize("hidden", HIDDEN)
@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("way", ["compiled", "large", "compiled relu", "large relu", "module"])
def test_updates_equal_those_of_autograd_and_torchs_adam(features, hidden, name, way, monkeypatch):
    monkeypatch.setattr(layers, "LARGE", 0 if "large" in way else 10**9)
    (n_outputs, actions, loss), x = LOSSES[name], normal(ROWS, N_INPUTS)
    network = perceptron(features, n_outputs, hidden, relu="relu" in way)
    if way == "module":
        torch.manual_seed(0)
        network = ModuleNetwork(features, n_outputs, hidden)
    twin = copy.deepcopy(network)
    ours, theirs = Adam([network], 0.01), torch.optim.Adam(twin.parameters(), 0.01)
    for _ in range(3):
        y = twin(x) if actions is None else twin(x).reshape(ROWS, N_ACTIONS, -1)[range(ROWS), actions]
        theirs.zero_grad()
        loss(y).value().backward()
        theirs.step()
        ours.minimise({network: loss(network.outputs(x, actions))})
        if way != "module":
            expected = torch.cat([weight.grad.flatten() for weight in twin.parameters()]).numpy()
            assert network.gradient == pytest.approx(expected, rel=1e-3, abs=1e-5)
        torch.testing.assert_close(network.state_dict(), twin.state_dict(), rtol=1e-3, atol=1e-4)


def test_a_relu_perceptron_and_its_copy_follow_the_plain_formula(features):
    network, x = perceptron(features, 4, (16,), relu=True), normal(ROWS, N_INPUTS)
    first, last = network.blocks
    expected = pytest.approx(np.maximum(x @ first[:-1] + first[-1], 0) @ last[:-1] + last[-1], abs=1e-5)
    assert network.predict(x) == expected and copy.deepcopy(network).predict(x) == expected


def test_the_gradient_of_the_heads_errors_equals_autograds():
    heads, weights = 4, np.abs(normal(ROWS, 4, seed=1))
    outputs = torch.tensor(normal(ROWS, (1 + N_ACTIONS) * heads), requires_grad=True)
    by_head = outputs.reshape(ROWS, -1, heads)
    errors = by_head[:, 0] + by_head[range(ROWS), 1 + ACTIONS] - torch.from_numpy(normal(ROWS, heads, seed=2))
    value = (torch.from_numpy(weights) * errors**2).mean() / 2
    value.backward()
    loss = HeadErrors(errors.detach().numpy(), weights, ACTIONS, N_ACTIONS)
    assert loss.value().item() == pytest.approx(value.item())
    assert loss.gradient() == pytest.approx(outputs.grad.numpy(), abs=1e-6)


def test_softmaxes_and_their_means_equal_torchs_even_where_actions_differ_greatly():
    logits = 3 * normal(4, N_ACTIONS, 11) + np.float32([0, 200, -200])[:, None]
    expected = torch.from_numpy(logits).softmax(2).numpy()
    assert softmax(logits.reshape(-1, 11)) == pytest.approx(expected.reshape(-1, 11), abs=1e-4)
    assert mean_atom(logits) == pytest.approx(expected @ np.arange(11), abs=1e-3)


def test_a_copy_acts_on_its_own_weights_and_replaced_weights_are_taken_up(features):
    network, x = perceptron(features, 2, (4,)), normal(N_INPUTS)
    twin, before = copy.deepcopy(network), acting(network, x).copy()
    torch.nn.utils.vector_to_parameters(torch.zeros(len(network.flat)), network.parameters())
    network.prepare_to_act()
    assert acting(network, x).tolist() == [0, 0] and acting(twin, x).tolist() == before.tolist() != [0, 0]
