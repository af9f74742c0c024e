"""Images among other parts, signed pixels, matrices of quantities, and categories in a Box."""

import dataclasses
import json
import math
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from folders import records
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, Tuple

from esrlab.agents import EsrPpo, Features
from esrlab.agents.neural.parts.recipe import EQUALS, SCALED
from esrlab.envs import InputError, Task, make
from esrlab.envs.suite import SUITE_ENVS
from esrlab.experiments import compare, evaluate, load_agent
from esrlab.trainers import train

LEARNERS = ["esr-ppo", "eupg", "c51", "esr-c51", "mocac", "qr-dqn", "deep-dmcts", "cvar-pg", "capped-ppo"]
PICTURE = Box(0, 255, (16, 16, 3), np.uint8)
MIXED = Dict(
    depth=Box(-np.inf, np.inf, (4, 5)),
    gauge=Box(np.float32([0, -3]), np.float32([4, 3])),
    nested=Tuple((Discrete(3, start=2), Box(-128, 127, (5, 6, 2), np.int8), MultiBinary(2), Discrete(5000))),
)


class Flattening(torch.nn.Module):
    """With the signature of three parameters."""

    def __init__(self, observation_shape, n_context, n_outputs):
        super().__init__()
        self.shape = observation_shape
        self.first = torch.nn.Linear(int(np.prod(observation_shape)) + n_context, 32)
        self.last = torch.nn.Linear(32, n_outputs)

    def forward(self, observation, context):
        return self.last(self.first(torch.cat([observation.flatten(1), context], 1)).tanh())


class Apart(torch.nn.Linear):
    def __init__(self, observation_shape, n_context, n_outputs, image_shapes):
        super().__init__(observation_shape[0] + n_context + sum(map(math.prod, image_shapes)), n_outputs)
        self.shapes = observation_shape, image_shapes

    def forward(self, observation, context, images):
        self.seen = [each.detach().numpy() for each in (observation, *images)]
        return super().forward(torch.cat([observation, context, *(image.flatten(1) - 0.5 for image in images)], 1))


def task_with(space, **more):
    return Task(2, ("x",), space, 5, 1.0, make("stocks").task.utility, **more)


def rows_of(features, observations):
    return np.array([features.row(features.task.start(each)) for each in observations])


def samples(space, n=20):
    space.seed(0)
    return [space.sample() for _ in range(n)]


# What networks are given


def test_a_network_that_asks_gets_each_image_apart_from_the_other_numbers():
    features, seen = Features(task_with(MIXED), Apart, n_extra=2), samples(MIXED)
    rows, network = rows_of(features, seen), features.network(3)
    features.adapt(rows)
    observation, context = features(rows)
    assert network(observation, context).shape == (20, 3) and context.shape == (20, 4) and not context[:, 2:].any()
    assert network.shapes == ((1 + 5 + 1 + 3 + 2 + 13,), [(1, 4, 5), (2, 5, 6)])

    others, depth, pixels = network.seen
    depths = np.array([each["depth"] for each in seen])
    np.testing.assert_allclose(depth[:, 0], (depths - depths.mean(0)) / depths.std(0), atol=1e-5)
    signed = np.moveaxis(np.array([each["nested"][1] for each in seen], float), -1, 1)
    np.testing.assert_allclose(pixels, signed / np.abs(signed).max((0, 2, 3), keepdims=True), atol=1e-6)
    assert others[:, 7:10].argmax(1).tolist() == [each["nested"][0] - 2 for each in seen]


@pytest.mark.parametrize(
    "space, shape",
    [
        (PICTURE, (3, 16, 16)),
        (Box(0, 1000, (4, 4)), (1, 4, 4)),
        (Box(-1, 1, (5, 5)), (25,)),
        (Dict(picture=PICTURE), (768,)),
        (Tuple((PICTURE, Discrete(2))), (770,)),
    ],
)
def test_a_network_of_three_parameters_gets_the_shapes_that_it_always_did(space, shape):
    assert Features(task_with(space), Flattening).network(2).shape == shape


@pytest.mark.parametrize("network", [Flattening, "cnn"])
@pytest.mark.parametrize("low, high", [(0, 1), (0, 1000), (-1000, 1000)])
def test_a_matrix_of_quantities_is_scaled_as_the_same_numbers_are_when_flat(network, low, high):
    numbers, inputs = np.random.default_rng(0).uniform(0.5, 0.51, (9, 4, 4)), []
    for shape, each in [((4, 4), network), ((16,), "mlp")]:
        features = Features(task_with(Box(low, high, shape, np.float64)), each)
        rows = rows_of(features, numbers.reshape(9, *shape))
        features.adapt(rows)
        inputs.append(features.inputs(rows))
    assert np.array_equal(*inputs) and inputs[0][:, :16].std(0) == pytest.approx(1)


def test_dim_pixels_fill_their_range_whatever_the_bound():
    features = Features(task_with(PICTURE), "cnn")
    rows = rows_of(features, [np.full((16, 16, 3), (8, 2, 0), np.uint8), np.full((16, 16, 3), (4, 2, 0), np.uint8)])
    features.adapt(rows)
    assert features(rows)[0][:, :, 0, 0].tolist() == [[1, 1, 0], [0.5, 1, 0]]


@pytest.mark.parametrize(
    "space, n_inputs",
    [
        (Box(-1, 1, (1,), np.int64), 1 + 3),
        (Box(1, 12, (1,)), 1 + 12),
        (Box(0, 1, (3,), np.int64), 3),
        (Box(0, 2.5, (1,)), 1),
        (Box(0, 1000, (1,), np.int64), 1),
        (Box(0, np.inf, (1,)), 1),
        (Box(np.iinfo(np.int64).min, np.iinfo(np.int64).max, (1,), np.int64), 1),
        (Box(0, np.r_[2, [50] * 20], dtype=np.int64), 21 + 3),
    ],
)
def test_which_axes_get_indicators(space, n_inputs):
    assert Features(task_with(space)).n_inputs == n_inputs + 2


def test_an_indicator_is_lit_by_its_own_value_alone():
    features = Features(task_with(Box(1, 3, (1,))))
    inputs = features.inputs(rows_of(features, [[1], [3], [2.5], [7]]))
    assert inputs[:, 1:4].tolist() == [[1, 0, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]]


def test_the_indicators_of_many_wide_axes_are_dim_and_those_of_a_narrow_one_beside_them_are_not():
    features = Features(task_with(Box(0, np.array([19, 19, 4, 19]), dtype=np.int64)))
    inputs = features.inputs(rows_of(features, [[0, 7, 4, 19]]))
    assert inputs[inputs != 0] == pytest.approx([20 / 65, 20 / 65, 1, 20 / 65])


@pytest.mark.parametrize("network", ["mlp", "cnn"])
@pytest.mark.parametrize("space", [MIXED, PICTURE, Box(0, 9, (4, 4), np.int64)])
def test_the_recipe_gives_the_same_inputs(space, network):
    features = Features(task_with(space), network)
    rows = rows_of(features, samples(space))
    for taken_in in (rows[:0], rows[:3]):
        features.adapt(taken_in)
        source, kind, offset, divisor, limit = features.recipe()
        x = (rows[:, source] - offset) / divisor
        expected = np.select([kind == SCALED, kind == EQUALS], [x.clip(-limit, limit), limit * (x == 0)], x // 1 % 2)
        np.testing.assert_allclose(features.inputs(rows), expected, atol=1e-6)


@pytest.mark.parametrize(
    "name", [*sorted(set(SUITE_ENVS) - {"recall"}), "fishwood", "CartPole-v1", "Acrobot-v1", "Pendulum-v1"]
)
def test_problems_with_published_results_keep_their_encoding(name):
    task = make(name).task
    assert Features(task).n_inputs == Features(dataclasses.replace(task, legacy_inputs=True)).n_inputs


# Stored agents


def test_agents_that_the_release_stored_act_and_go_on_as_they_did(root, tmp_path):
    """New ones would get indicators, or a standardised matrix. One of them is a user's, built on `Features`."""
    shutil.copytree(root / "tests/fixtures/format-2-encodings", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.rglob("*.json"):
        path.write_text(path.read_text().replace("/tmp/encodings", str(tmp_path)))
    then, record = (json.loads(Path(name).read_text()) for name in ("continued.json", "study/study.json"))

    played = evaluate("study", episodes=200, n_exec=0, jobs=1)
    assert [agent["mean_utility"] for agent in played["agents"]] == pytest.approx(then["evaluated"])

    specs = [agent["spec"] for agent in record["agents"]]
    for episodes in (130, 170):  # the second time, it is of today's format
        longer = compare(record["environment"], specs, episodes=episodes, n_exec=0, seeds=1, jobs=1, out="study")
    means = [agent["mean_utility"] for agent in longer["agents"]]
    assert means == pytest.approx(then["at 170 episodes"], abs=0.03)  # PPO's update has changed a little since


def test_an_earlier_state_brings_its_encoding_if_the_networks_fit_it():
    space = Box(0, 1000, (4, 4))
    earlier, features = Features(task_with(space, legacy_inputs=True), "cnn"), Features(task_with(space), "cnn")
    rows = rows_of(earlier, samples(space))
    earlier.adapt(rows)
    features.load_state_dict(earlier.state_dict())
    np.testing.assert_allclose(features.inputs(rows)[:, :16], rows[:, :16] / 1000, rtol=1e-6)
    assert features.state_dict().keys() == {"count", "mean", "squares"}


@pytest.mark.parametrize("was_legacy", [True, False])
def test_a_state_whose_networks_do_not_fit_is_refused_with_the_fix(was_legacy):
    stored, new = (
        EsrPpo(task_with(Box(0, 5, (1,)), legacy_inputs=each), np.random.default_rng(0))
        for each in (was_legacy, not was_legacy)
    )
    with pytest.raises(InputError, match=f"legacy_inputs={was_legacy}"):
        new.load_state_dict(stored.state_dict())


# Learning


class Quiz(gymnasium.Env):
    """One question, which pays 1 for the right answer."""

    horizon, action_space = 1, Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seen, self.answer = self.question(self.np_random)
        return self.seen, {}

    def step(self, action):
        return self.seen, float(action == self.answer), True, False, {}


class Camera(Quiz):
    """Is the picture bright?"""

    observation_space = Dict(picture=PICTURE, gauge=Box(0, 1, (1,)))

    def question(self, rng):
        bright = rng.integers(2)
        picture = (rng.integers(128, size=(16, 16, 3)) + 127 * bright).astype(np.uint8)
        return {"picture": picture, "gauge": np.float32([0.5])}, bright


class Signed(Quiz):
    observation_space = Box(-1, 1, (16, 16, 3))

    def question(self, rng):
        bright = rng.integers(2)
        return np.float32(rng.random((16, 16, 3)) + bright - 1), bright


class TwoCameras(Quiz):
    """Is the picture that the switch names lit on its left?"""

    observation_space = Tuple((Box(0, 255, (8, 8), np.uint8), Discrete(2), Box(-1, 1, (1, 6, 6))))

    def question(self, rng):
        sides, switch = rng.integers(2, size=2), rng.integers(2)
        first, second = np.zeros((8, 8), np.uint8), np.full((1, 6, 6), -1, np.float32)
        first[rng.integers(8), 7 * sides[0]], second[0, rng.integers(6), 5 * sides[1]] = 255, 1
        return (first, switch, second), sides[switch]


class Stocks(Quiz):
    """Is the first of 16 stocks above the last? All are far below their bound."""

    def __init__(self, shape):
        self.observation_space = Box(0, 10_000, shape)

    def question(self, rng):
        stocks = np.float32(rng.uniform(90, 110, 16))
        return stocks.reshape(self.observation_space.shape), stocks[0] > stocks[-1]


class Kinds(Quiz):
    """Each kind has an answer of its own, in no order. Three counts that mean nothing stand beside it."""

    action_space = Discrete(4)

    def __init__(self, n, dtype=None):
        self.answers, self.dtype = np.random.default_rng(0).permutation(n) % 4, dtype
        box = dtype and Box(0, np.array([n - 1, 20, 20, 20], dtype), dtype=dtype)
        self.observation_space = box or Tuple((Discrete(n), Box(0, np.inf, (3,))))

    def question(self, rng):
        kind, counts = rng.integers(len(self.answers)), rng.integers(21, size=3)
        seen = np.array([kind, *counts], self.dtype) if self.dtype else (kind, np.float32(counts))
        return seen, self.answers[kind]


class Counts(Quiz):
    """Do four of the counts sum to more than the other four? From a `low` of -1 they get no indicators."""

    def __init__(self, low):
        self.observation_space = Box(low, 20, (8,))

    def question(self, rng):
        counts = np.float32(rng.integers(21, size=8))
        return counts, counts[::2].sum() > counts[1::2].sum()


def finals(env, agent, episodes):
    """The mean of the last fifth, for each of 3 seeds."""
    runs = [train(env, agent, episodes=episodes, n_exec=0, seed=seed) for seed in range(3)]
    return np.array([run.utilities[-episodes // 5 :].mean() for run in runs])


@pytest.mark.parametrize("agent", [LEARNERS[0], *(pytest.param(each, marks=pytest.mark.slow) for each in LEARNERS[1:])])
def test_every_learner_takes_images_among_other_parts_and_resumes_to_the_same_bytes(agent):
    spec = f"{agent}(network='cnn'{', trajectories=2, epochs=1' * (agent == 'esr-ppo')})"
    criterion = "cvar(0.5)" if agent in LEARNERS[5:] else "mean"
    for episodes, out in [(4, "resumed"), (8, "resumed"), (8, "whole")]:
        summary = compare(TwoCameras, spec, episodes=episodes, n_exec=0, seeds=1, jobs=1, out=out, criterion=criterion)
        assert not summary["failures"]
    resumed, whole = (repr(load_agent(out, env=TwoCameras).state_dict()) for out in ("resumed", "whole"))
    assert records("resumed") == records("whole") and resumed == whole
    assert "sees the observation[2] as an image: 1 channel(s) of 6 by 6" in json.dumps(summary)


@pytest.mark.slow
@pytest.mark.parametrize("env, episodes", [(Camera, 1000), (Signed, 500)])
def test_the_cnn_learns_from_images_among_other_parts_and_from_signed_pixels(env, episodes):
    assert finals(env, "esr-ppo(network='cnn')", episodes).min() > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("network, episodes", [(Flattening, 500), (Apart, 500)])
def test_a_users_network_learns_from_an_image_in_a_dict(network, episodes):
    assert finals(Camera, (EsrPpo, {"network": network}), episodes).min() > 0.95


@pytest.mark.slow
def test_a_matrix_learns_as_the_same_numbers_do_when_flat():
    matrix, flat = (finals(Stocks(shape), (EsrPpo, {"network": Flattening}), 1000) for shape in [(4, 4), (16,)])
    assert matrix.tolist() == flat.tolist() and matrix.min() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("agent, n, dtype", [("esr-ppo", 12, np.float32), ("eupg", 4, np.int64)])
def test_a_category_in_a_box_is_as_good_as_a_discrete(agent, n, dtype):
    in_box, discrete = (finals(Kinds(n, each), agent, 1500).mean() for each in (dtype, None))
    assert in_box > discrete - 0.02 > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("agent, noise", [("esr-ppo", 0.015), ("esr-c51", 0.03)])
def test_counts_are_learnt_as_well_with_indicators_as_without(agent, noise):
    assert finals(Counts(0), agent, 1500).mean() > finals(Counts(-1), agent, 1500).mean() - noise
