"""The parts that users' learners import."""

from collections import deque

import gymnasium
import numpy as np
import pytest
import torch

from esrlab.agents import EpsilonGreedy, Features, Gaussian, Learner, Replay, Rollouts, Softmax, option
from esrlab.envs import InputError, make
from esrlab.trainers import train


def trajectory(task, rewards):
    situations = [task.start(0)]
    for step, reward in enumerate(rewards, 1):
        situations.append(task.after(situations[-1], 1, [reward, 0], done=step == len(rewards), actions=[1]))
    return situations, [0] + [1] * (len(rewards) - 1)


@pytest.fixture
def task():
    return make("fishwood", "fish ** 2").task


@pytest.mark.parametrize("kind, rewards", [("increments", [1, 8, 27]), ("final", [0, 0, 36]), ("stepwise", [1, 4, 9])])
def test_rollouts_pay_the_utility_as_asked_and_serve_once(task, kind, rewards):
    rollouts = Rollouts(Features(task), kind)
    rollouts.add(*trajectory(task, [1, 2, 3]))
    rollouts.add(*trajectory(task, [5]))
    assert len(rollouts) == 4
    batch = rollouts.take()
    assert batch.rewards.tolist() == [*rewards, 25] and batch.utilities.tolist() == [36, 36, 36, 25]
    assert batch.done.tolist() == [False, False, True, True] and batch.actions.tolist() == [0, 1, 1, 0]
    assert batch.accrued[:, 0].tolist() == [0, 1, 3, 0] and batch.timesteps.tolist() == [0, 1, 2, 0]
    assert batch.reward_vectors[:, 0].tolist() == [1, 2, 3, 5] and batch.legal[:, 0].tolist() == [1, 0, 0, 1]
    assert len(rollouts) == len(rollouts.take().done) == 0


def test_replay_gives_n_step_transitions_that_stop_at_the_episodes_end(task):
    replay = Replay(Features(task), 100, np.random.default_rng(0), gamma=0.5)
    replay.add(*trajectory(task, [1, 2, 3]))
    batch = replay.sample(50, n_steps=2)
    found = set(zip(batch.rewards, batch.discounts, batch.returns, batch.next_legal[:, 0]))
    assert found == {(1 + 8 / 2, 0.25, 11.75, False), (8 + 27 / 2, 0, 21.5, True), (27, 0, 27, True)}


def test_a_full_replay_forgets_the_oldest_and_never_joins_two_episodes(task):
    replay = Replay(Features(task), 20, np.random.default_rng(0), "final")
    for size in range(1, 31):
        replay.add(*trajectory(task, [size, 0]))
    batch = replay.sample(500, n_steps=5)
    assert replay.steps == 60 and set(batch.rewards) == {size**2 for size in range(24, 31)}


def test_the_parts_refuse_what_compiled_code_could_not_take(task):
    features, rng = Features(task), np.random.default_rng(0)
    replay, (situations, _) = Replay(features, 20, rng), trajectory(task, [1, 2])
    network = Learner(task, rng).new_network(5)
    for attempt, message in [
        (lambda: replay.sample(4), "once a trajectory has ended"),
        (lambda: replay.add(situations, [0, 0]), "0 is not legal at timestep 1"),
        (lambda: replay.add(situations[:2], [0]), "last situation is done"),
        (lambda: Replay(features, 20, rng, "increment"), "Did you mean 'increments'"),
        (lambda: features(np.zeros(4)), r"row\[None\]"),
        (lambda: network.predict(np.zeros((1, 99))), "shape"),
        (lambda: Softmax(network, rng), "needs a network of 2 outputs"),
        (lambda: EpsilonGreedy(network, 0.1, rng, atoms=3), "needs a network of 6 outputs"),
        (lambda: Gaussian(network, rng), "needs a Box"),
        (lambda: train("fishwood", Learner), "must set self.policy"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()


class Steer(gymnasium.Env):
    horizon, observation_space, action_space = 3, gymnasium.spaces.Discrete(1), gymnasium.spaces.Box(10, 30, (2,))

    def reset(self, *, seed=None, options=None):
        return 0, {}

    def step(self, action):
        return 0, float(action[0]), False, False, {}


class Gatherer(Learner):
    continuous = True

    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self.actor = self.new_network(task.n_actions or 2)
        self.policy = (Softmax if task.n_actions else Gaussian)(self.actor, rng)
        self.experience = Rollouts(self.features, adapts=False)

    def learn(self):
        pass


@pytest.mark.parametrize("env", ["stocks", Steer])
def test_a_head_keeps_the_log_probabilities_that_its_loss_computes(env):
    agent = train(env, Gatherer, episodes=4, n_exec=2).agent
    batch = agent.experience.take()
    log_probs, _ = agent.policy(agent.actor(batch.inputs), *map(torch.from_numpy, (batch.legal, batch.actions)))
    assert batch.done.sum() == 4 * (3 * 2 + 1)
    assert batch.log_probs == pytest.approx(log_probs.detach().numpy(), abs=1e-4)
    if env is Steer:
        assert batch.reward_vectors[:, 0] == pytest.approx(20 + 10 * batch.actions[:, 0].clip(-1, 1), abs=1e-4)


class Keeper(Gatherer):
    rate: float = option(1.0, "It decays.")

    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self.ensemble = [self.new_network(1) for _ in range(2)]
        self.temperature = torch.zeros(1, requires_grad=True)
        self.optimiser = torch.optim.Adam([self.temperature, *self.ensemble[1].parameters()], 0.1)
        self.recent, self.counts, self.noise = deque(maxlen=3), {"calls": 0}, np.random.default_rng(1)

    def learn(self):
        self.rate *= 0.9
        self.counts["calls"] += 1
        self.recent.append(self.noise.random())
        self.optimiser.zero_grad()
        inputs = np.ones((1, self.features.n_inputs))
        (self.ensemble[1](inputs) + self.temperature - self.rate * sum(self.recent)).square().sum().backward()
        self.optimiser.step()


def test_a_learners_attributes_resume_with_no_code_of_its_own():
    train("stocks", Keeper, episodes=2, out="run")
    resumed, whole = train("stocks", Keeper, episodes=4, out="run").agent, train("stocks", Keeper, episodes=4).agent
    assert resumed.counts == {"calls": 12} and resumed.rate == whole.rate and resumed.recent == whole.recent
    assert resumed.temperature.item() == whole.temperature.item() != 0
    assert resumed.ensemble[1].flat.tolist() == whole.ensemble[1].flat.tolist()
