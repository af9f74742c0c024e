import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from folders import records
from gymnasium import spaces

from esrlab.agents import EsrPpo, Replay
from esrlab.agents.neural.parts.recurrent import gru
from esrlab.envs import InputError, make
from esrlab.experiments import compare, evaluate, load_agent, results
from esrlab.trainers import train

SMALL = {"memory": "gru", "hidden": (8,), "epochs": 2, "lr": 0.02}
SPEC = "esr-ppo(memory='gru', hidden=(8,), epochs=2, trajectories=7, trace=0.9)"


class Trail(gymnasium.Env):
    """Each observation is a new random number, so it tells which episode a step is from. The lengths vary."""

    horizon, observation_space = 6, spaces.Box(-1, 1, (1,))

    def __init__(self, action_space=None):
        self.action_space = action_space or spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.look(), {}

    def look(self):
        shape = self.observation_space.shape
        return self.np_random.uniform(self.observation_space.low, 1, shape).astype(np.float32)

    def step(self, action):
        return self.look(), self.np_random.random(), self.np_random.random() < 0.15, False, {}


class Masked(Trail):
    def action_masks(self):
        return np.array([True, False, True])


class Pictures(Trail):
    observation_space = spaces.Box(0, 1, (8, 8, 3))


class Camera(Trail):
    observation_space = spaces.Dict(picture=Pictures.observation_space, speed=Trail.observation_space)

    def look(self):
        return {name: self.np_random.random(part.shape, np.float32) for name, part in self.observation_space.items()}


def by_torch(network, rows):
    """The outputs along one episode, a step at a time through torch's own cell."""
    state, outputs = torch.zeros(1, network.state_size), []
    for inputs in network.features.inputs(np.array(rows)):
        output, state = network.step(network.embedding(inputs[None]), state)
        outputs.append(output)
    return torch.cat(outputs)


def gradient(network, outputs):
    weights = torch.linspace(-1, 2, outputs.numel()).reshape(outputs.shape)
    return torch.cat([each.ravel() for each in torch.autograd.grad((outputs * weights).sum(), network.parameters())])


def test_the_unrolled_gru_has_torchs_states_and_gradients():
    torch.manual_seed(0)
    cell = torch.nn.GRUCell(5, 5).double()
    inputs, first = (torch.randn(*shape, dtype=torch.float64, requires_grad=True) for shape in [(9, 3, 5), (3, 5)])
    states = [first]
    for each in inputs:
        states.append(cell(each, states[-1]))
    ours, theirs, weights = gru.unroll(cell, inputs, first), torch.stack(states[1:]), torch.randn(9, 3, 5)
    torch.testing.assert_close(ours, theirs)
    gradients = [torch.autograd.grad((x * weights).sum(), [inputs, first, *cell.parameters()]) for x in (ours, theirs)]
    torch.testing.assert_close(*gradients)


class Audited(EsrPpo):
    """Keeps its own record of what came before each trajectory, and holds acting and learning to that."""

    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self._real, self._before, self._updated_at = [], {}, []
        predict, path = self.actor.predict, []

        def checked_predict(inputs):
            at, outputs = self._past.position, predict(inputs)
            if at.timestep < len(self._real):
                path[:] = self._real[:-1]
            row = np.r_[at.observation, at.timestep, at.accrued]
            self._before[row.tobytes()] = list(path)
            path.append(row)
            assert outputs[0] == pytest.approx(by_torch(self.actor, path)[-1].detach().numpy(), abs=1e-5)
            return outputs

        self.actor.predict = checked_predict

    def plan(self, situation, simulator):
        self._real[situation.timestep :] = [self.features.row(situation)]
        super().plan(situation, simulator)

    def update(self, batch):
        self._updated_at.append(len(self._real) - 1)
        observation, context = self.inputs_of(batch)
        steps = torch.from_numpy(np.random.default_rng(0).permutation(len(context))[:8])
        found = self.critic(observation[steps], context[steps])
        paths = [[*self._before[row.tobytes()], row] for row in batch.rows[steps]]
        expected = torch.stack([by_torch(self.critic, path)[-1] for path in paths])
        torch.testing.assert_close(found, expected, atol=1e-5, rtol=1e-4)
        torch.testing.assert_close(*(gradient(self.critic, each) for each in (found, expected)), atol=1e-4, rtol=1e-3)
        super().update(batch)


@pytest.mark.parametrize(
    "env, options",
    [
        (Masked, {}),
        pytest.param(lambda: Trail(spaces.Box(-1, 1, (2,))), {}, marks=pytest.mark.slow),
        (lambda: Trail(spaces.Dict(how=spaces.MultiDiscrete([2, 3]), much=spaces.Box(0, 9, (1,)))), {}),
        pytest.param(lambda: Trail(spaces.MultiBinary(16)), {}, marks=pytest.mark.slow),
        pytest.param(Pictures, {"network": "cnn"}, marks=pytest.mark.slow),
        pytest.param(Camera, {"network": "cnn"}, marks=pytest.mark.slow),
        pytest.param(Trail, {"network": "examples/network.py:Residual"}, marks=pytest.mark.slow),
    ],
)
def test_every_choice_and_gradient_rests_on_the_true_history_and_the_present_weights(env, options, examples):
    agent = train(env, (Audited, SMALL | options | {"trajectories": 7}), episodes=4, n_exec=2).agent
    assert len(agent._updated_at) >= 3 and any(0 < timestep < 5 for timestep in agent._updated_at)


def test_batches_are_whole_trajectories_and_cover_each_step_once_an_epoch():
    class Watched(EsrPpo):
        def update(self, batch):
            batches = list(self.inputs_of(batch)[1].batches(20, 1, self.rng))
            assert sorted(torch.cat(batches).tolist()) == list(range(len(batch.done))) and len(batches) > 2
            assert all(batch.done[steps[-1]] and batch.done[steps[0] - 1] and len(steps) < 27 for steps in batches)
            with pytest.raises(InputError, match="needs each step's history"):
                self.actor(*self.features(batch.rows))
            self.figures = {"checked": 1}

    assert train(Trail, (Watched, SMALL), episodes=5, n_exec=2).agent.figures


@pytest.mark.parametrize(
    "limit, first, last", [("episodes", 3, 6), pytest.param("steps", 100, 200, marks=pytest.mark.slow)]
)
def test_it_resumes_with_executions_that_await_an_update(limit, first, last):
    """Under a limit of steps the first run ends in a played-out episode, whose real steps are never stored."""
    settings = {"seeds": 1, "jobs": 1, "horizon": 6, "n_exec": 2, "evaluations": 0}
    assert not compare("fishwood", SPEC, out="resumed", **{limit: first}, **settings)["failures"]
    assert load_agent("resumed").state_dict()["past"]["origins"]
    for out in ("resumed", "whole"):
        assert not compare("fishwood", SPEC, out=out, **{limit: last}, **settings)["failures"]
    if limit == "episodes":
        assert records("resumed") == records("whole")
        assert repr(load_agent("resumed").state_dict()) == repr(load_agent("whole").state_dict())


@pytest.mark.slow
def test_it_recalls_in_frozen_evaluation_and_once_loaded():
    spec = "esr-ppo(memory='gru', hidden=(16,), lr=0.01, epochs=4)"
    settings = {"steps": 1500, "evaluations": 1, "eval_episodes": 40, "seeds": 1, "jobs": 1}
    summary = compare(make("recall(cues=2)", horizon=3), spec, out="out", **settings)
    assert results("out").evaluations.criterion_value.tolist() == [1] and "loaded" not in repr(summary["cautions"])
    assert evaluate("out", episodes=30, jobs=1)["agents"][0]["mean_utility"] == 1
    agent = load_agent("out")
    for cue in (1, 2):
        situation = agent.task.start([cue, 0.0])
        while not situation.done:
            action, situation = agent.act(situation), agent.task.after(situation, [0, 0.5], 0)
        assert action == cue - 1


def test_in_use_it_follows_the_episode_however_it_is_asked():
    agent = train(make("recall", horizon=3), SPEC, episodes=8).agent
    agent.training = False
    first = agent.task.start([1, 0.0])
    second = agent.task.after(first, [0, 0.5], 0)
    last = agent.task.after(second, [0, -0.5], 0)

    def state_after(*situations):
        for situation in situations:
            agent.act(situation)
        return agent._past.states[agent.actor][-1].tolist()

    expected = state_after(first, second, last)
    assert state_after(agent.task.start([2, 0.0]), second, last) != expected
    assert state_after(first, first, second, second._replace(), second, last, last._replace()) == expected
    assert state_after(agent.task.start([2, 0.0]), first, agent.task.after(first, [1, 1], 0), second, last) == expected
    agent.observe(agent.act(first), second)  # someone else chooses at the second step
    agent.observe(0, last)
    assert state_after(last) == expected

    agent.observe(0, agent.task.after(last, [0, 0.0], 1))
    with pytest.raises(InputError, match="given timestep 2, but has not seen timestep 0"):
        agent.act(last)


def test_the_played_out_episode_keeps_its_memory():
    class Watched(EsrPpo):
        def act(self, situation):
            self._rows = [*getattr(self, "_rows", [])[: situation.timestep], self.features.row(situation)]
            action = super().act(situation)
            if not self.training:
                self._played_out = situation.timestep
                assert self.actor.head.weight.any() and action == by_torch(self.actor, self._rows)[-1].argmax()
                assert np.array_equal(self._past.episode, self._rows)
            return action

    assert train("recall", (Watched, SMALL | {"trajectories": 2}), steps=31, evaluations=0).agent._played_out == 6


@pytest.mark.slow
def test_a_copy_of_esr_ppo_has_memory_and_so_has_capped_ppo(root):
    shutil.copy(root / "agents/neural/esr_ppo.py", "mine.py")
    specs = SPEC, SPEC.replace("esr-ppo", "mine.py:EsrPpo"), SPEC.replace("esr-", "capped-")
    ours, *others = (train(make("fishwood", horizon=4), spec, episodes=3, n_exec=2).agent.metrics() for spec in specs)
    assert others == [ours, ours] and ours["loss"]
    risky = make("fishwood", horizon=4)
    assert "threshold" in train(risky, specs[-1], criterion="cvar(0.5)", episodes=3, n_exec=2).agent.metrics()


def test_a_state_is_not_loaded_with_another_memory():
    with_memory, without = (train("recall", spec, episodes=1).agent for spec in (SPEC, "esr-ppo"))
    for agent, other in [(with_memory, without), (without, with_memory)]:
        with pytest.raises(InputError, match="differ in `memory`"):
            agent.load_state_dict(other.state_dict())


def test_a_replay_and_a_trajectory_with_no_past_are_refused():
    class Replays(EsrPpo):
        def __init__(self, task, rng, **options):
            super().__init__(task, rng, **options)
            self.experience = Replay(self.features, 100, rng)

    with pytest.raises(InputError, match="Memory is for learning on policy"):
        train("recall", (Replays, SMALL), episodes=1)
    agent = train("recall", SPEC, episodes=1).agent
    second = agent.task.after(agent.task.start([1, 0.0]), [0, 0.0], 0)
    agent.experience.add([second, agent.task.after(second, [0, 0.0], 1, True)], [0])
    with pytest.raises(InputError, match="begins at timestep 1"):
        agent.update(agent.experience.take())


NETWORKS = """
import collections
import numpy as np
import torch
from torch import nn

class Base(nn.Module):
    def __init__(self, observation_shape, n_context, n_outputs):
        super().__init__()
        self.first, self.last = nn.Linear(observation_shape[0] + n_context, 4), nn.Linear(4, n_outputs)
        self.cell, self.rnn, self.norm = nn.GRUCell(4, 4), nn.GRU(4, 4), nn.BatchNorm1d(4)
        self.state, self.calls, self.cache, self.frames = None, 0, {}, collections.deque(maxlen=9)
        self.register_buffer("mean", torch.zeros(4))
        self.own, self.unseeded = torch.Generator(), np.random.default_rng()
        nn.init.zeros_(self.last.weight)
    def forward(self, observation, context):
        self.calls, self.context = self.calls + 1, context
        return self.last(self.middle(self.first(torch.cat([observation, context], 1))))

class Gru(Base):
    def middle(self, x):
        x = self.cell(x, self.state if self.state is not None and len(self.state) == len(x) else None)
        self.state = x.detach()
        return x
class Resets(Gru):
    def middle(self, x):
        if (self.context[:, 0] <= 0).all(): self.state = None
        return super().middle(x)
class OnlyActing(Gru):
    def middle(self, x): return x if torch.is_grad_enabled() else super().middle(x)
class Delay(Base):
    def middle(self, x):
        self.frames.append(x.detach().numpy().mean(0))
        return x + torch.from_numpy(self.frames[0])
LAST = [0]
class Global(Base):
    def middle(self, x):
        before, LAST[0] = LAST[0], x.detach().mean()
        return x + before
class Normalises(Base):
    def middle(self, x):
        self.mean += 0.01 * (x.detach().mean(0) - self.mean)
        return x - self.mean
class AlongTheBatch(Base):
    def middle(self, x): return self.rnn(x)[0]
class FixedBatch(Base):
    def middle(self, x):
        x = self.cell(x, self.state)
        self.state = x.detach()
        return x

class Regularised(Base):
    def middle(self, x): return nn.functional.dropout(self.norm(x), 0.5)  # even in eval mode
class BatchStatistics(Base):
    def middle(self, x): return x - x.mean(0) / 2
class Anneals(Base):
    def middle(self, x): return x * (1 + 1 / self.calls)
class Caches(Base):
    def middle(self, x):
        self.state = x
        return x + self.cache.setdefault(len(x), torch.ones(len(x), 4))
class Noisy(Base):
    def middle(self, x): return x + torch.randn(x.shape, generator=self.own) + self.unseeded.normal()
class WithinARow(Base):
    def middle(self, x): return self.rnn(torch.stack([x, x]))[0][-1]
"""


@pytest.mark.parametrize(
    "agent, network",
    [("esr-ppo", name) for name in ("Resets", "OnlyActing", "Delay", "Global", "Normalises", "FixedBatch")]
    + [(agent, "Gru") for agent in ("eupg", "c51", "esr-c51", "mocac", "qr-dqn", "cvar-pg", "capped-ppo", "deep-dmcts")]
    + [("esr-ppo", "AlongTheBatch")],
)
def test_a_network_with_a_state_of_its_own_is_refused(agent, network):
    Path("nets.py").write_text(NETWORKS)
    cause = "reads a batch as a sequence" if network == "AlongTheBatch" else "state of its own"
    with pytest.raises(InputError, match=f"{network}.*{cause}.*memory='gru'"):
        train("fishwood", f"{agent}(network='nets.py:{network}')", episodes=1)


def test_a_learner_of_continuous_actions_refuses_one_too():
    Path("nets.py").write_text(NETWORKS)
    with pytest.raises(InputError, match="state of its own"):
        train("stake", "esr-sac(network='nets.py:Gru')", episodes=1)


@pytest.mark.parametrize("network", ["Regularised", "BatchStatistics", "Anneals", "Caches", "Noisy", "WithinARow"])
def test_a_network_that_only_looks_stateful_is_taken_and_left_untouched(network):
    Path("nets.py").write_text(NETWORKS)
    agent = train(make("fishwood", horizon=1), f"esr-ppo(network='nets.py:{network}')", episodes=1, n_exec=0).agent
    assert agent.critic.module.calls == 2  # those that check its shapes
