"""Frozen evaluation: it changes nothing in training, and every episode starts from the same state."""

import random
import threading
import tracemalloc

import numpy as np
import pytest
import torch

from esrlab.agents import Agent, GraphMcts, NluMcts
from esrlab.agents.registry import blueprint
from esrlab.envs import EsrlabWarning, InputError, make
from esrlab.envs.utility.criterion import parse_criterion
from esrlab.trainers import evaluations, train
from esrlab.trainers.frozen import frozen_copy
from esrlab.trainers.inventory import Inventory, reseed
from esrlab.trainers.loop import play

SHORT = {"evaluations": 3, "eval_episodes": 12}


def same_training(env, agent, **settings):
    evaluated, plain = train(env, agent, **settings | SHORT), train(env, agent, **settings)
    assert np.array_equal(evaluated.returns, plain.returns) and evaluated.steps == plain.steps
    return evaluated


@pytest.mark.parametrize("agent", ["graph-mcts", "dmcts", "eupg", "c51", "esr-c51", "mocac", "esr-ppo", "random"])
def test_built_in_agents_train_the_same_with_evaluations(agent):
    assert same_training("fishwood", agent, episodes=9).evaluations[:, 0].tolist() == [3, 6, 9]


@pytest.mark.parametrize("agent", ["dqn.py:Dqn", "reinforce.py:Reinforce", "flat_monte_carlo.py:FlatMonteCarlo"])
def test_the_examples_do_too(examples, agent):
    same_training("FrozenLake-v1", f"{examples}/{agent}", episodes=9)


class Drawer(Agent):
    """Draws from every kind of generator, one of them through a closure."""

    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        task.action_space.seed(1)
        self.own, self.legacy, self.of_torch = random.Random(1), np.random.RandomState(1), torch.Generator()
        self.closure = lambda: rng.integers(2)

    def act(self, situation):
        own = self.own.randrange(2), self.legacy.randint(2), torch.randint(2, (), generator=self.of_torch)
        shared = random.randrange(2), np.random.randint(2), torch.randint(2, ()), self.closure()
        return int(sum(own) + sum(shared) + self.task.action_space.sample()) % 2


def test_no_generator_of_the_trainee_moves():
    same_training("fishwood", Drawer, episodes=9)


class Heedless(Agent):
    """Ignores `training`. It goes to the woods once it has played ten episodes."""

    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self.seen = {"episodes": np.zeros(1)}

    def act(self, situation):
        return int(self.seen["episodes"][0] >= 10)

    def observe(self, action, situation):
        self.seen["episodes"] += situation.done


class Rarely(Heedless):
    """It changes only after a lucky episode, so the first ones show nothing."""

    def observe(self, action, situation):
        self.seen["episodes"] += 10 * (situation.done and situation.accrued[0] >= 6 and not self.training)


class Locked(Heedless):
    """It cannot be deep-copied, but it can be saved."""

    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self.lock = threading.Lock()

    def state_dict(self):
        return self.seen

    def load_state_dict(self, state):
        self.seen = state


class InSlots(Heedless):
    __slots__ = ("seen",)


def wood_gathered(folder):
    return evaluations.read_last(folder, 2).rows[:, 3]


@pytest.mark.parametrize("agent", [Heedless, Rarely, Locked, InSlots])
def test_an_agent_that_goes_on_learning_gets_no_free_training(agent, tmp_path):
    result = train("fishwood", agent, episodes=5, evaluations=2, eval_episodes=200, out=tmp_path / "run")
    assert wood_gathered(tmp_path / "run").max() <= 1 and len(result.evaluation_utilities) == 200
    assert result.returns[:, 1].max() <= 1


def test_each_episode_has_its_own_draws_though_the_state_is_put_back(tmp_path):
    class Stubborn(Heedless):
        def act(self, situation):
            if situation.timestep == 0:
                self.choice = int(self.rng.integers(2))
            return self.choice

    train("fishwood", Stubborn, episodes=1, evaluations=1, eval_episodes=200, out=tmp_path / "run")
    assert 70 < (wood_gathered(tmp_path / "run") > 1).sum() < 130


class Wrapper(Agent):
    def __init__(self, task, rng, **options):
        super().__init__(task, rng, **options)
        self.inner = NluMcts(task, rng)
        self.plan, self.observe = self.inner.plan, self.inner.observe

    def act(self, situation):
        return self.inner.act(situation)

    def state_dict(self):
        return self.inner.state_dict()

    def load_state_dict(self, state):
        self.inner.load_state_dict(state)


class Subclass(GraphMcts):
    pass


@pytest.mark.parametrize("agent", ["graph-mcts", "nlu-mcts", "dmcts", Wrapper, Subclass])
def test_a_planner_searches_and_an_episode_does_not_depend_on_those_before_it(agent):
    env = make("fishwood")
    trainee, plan = train(env, agent, episodes=5).agent, blueprint(agent, env)

    def last_of(numbers):
        with frozen_copy(trainee, lambda task: plan.build(task, np.random.default_rng(0)), 7, 20) as frozen:
            world = env.open(3, 20)
            episodes = [play(frozen.for_episode(number), world, number) for number in numbers]
            return episodes[-1], Inventory(frozen.agent.state_dict()).digest

    before = Inventory(trainee.state_dict()).digest
    assert last_of(range(20)) == last_of([19]) and last_of([19])[0].executions == 13 * 20
    assert Inventory(trainee.state_dict()).digest == before


@pytest.mark.parametrize("agent", ["graph-mcts", "eupg", "c51", "esr-c51", "mocac", "esr-ppo"])
def test_with_no_executions_the_built_in_agents_learn_nothing_in_use(agent):
    """So their copies need not be put back."""
    env = make("fishwood")
    trainee = train(env, agent, episodes=5, n_exec=0).agent
    trainee.training, world = False, env.open(3, 0)

    def learnt():
        held = Inventory(vars(trainee))
        reseed(held.generators, 0)
        state = trainee.state_dict()
        state.get("model", {}).pop("watch", None)  # which counts starts, to warn if none repeats
        if "attributes" in state:
            state["attributes"]["policy"]["state_dict"].pop("entropy", None)  # a figure for TensorBoard
        return Inventory(state).digest

    before = learnt()
    assert [play(trainee, world, number).steps for number in range(20)] == [13] * 20 and learnt() == before


def test_tensors_in_a_graph_and_modules_can_be_held():
    class Holder(Agent):
        def act(self, situation):
            self.library, self.last = np, torch.ones(1, requires_grad=True) * 2
            return 0

    same_training("fishwood", Holder, episodes=3)


def test_a_change_through_a_closure_is_caught():
    class Leaky(Heedless):
        def __init__(self, task, rng, **options):
            super().__init__(task, rng, **options)
            self.observe = lambda action, situation: self.seen["episodes"].__iadd__(1)

    with pytest.raises(InputError, match="changed the agent in training, in: seen"):
        train("fishwood", Leaky, episodes=3, **SHORT)


def test_what_cannot_be_copied_or_saved_is_named():
    class Unsaved(Locked):
        state_dict = Agent.state_dict

    with pytest.warns(EsrlabWarning, match=r"cannot be copied \(lock\)"):
        train("fishwood", Unsaved, episodes=3, **SHORT)


def test_it_takes_one_more_copy_of_the_agent():
    class Large(Heedless):
        def __init__(self, task, rng, **options):
            super().__init__(task, rng, **options)
            self.seen["table"] = np.ones(2_000_000)

    train("fishwood", Heedless, episodes=3, **SHORT)  # imports and compiles
    tracemalloc.start()
    train("fishwood", Large, episodes=3, evaluations=1, eval_episodes=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 32e6 < peak < 36e6


def test_agents_share_the_luck_of_a_seed_and_it_is_fresh():
    class Twin(Heedless):
        pass

    settings = {"episodes": 1, "evaluations": 1, "eval_episodes": 50}
    env = make("fishwood", utility="fish")
    first, second, other = (
        train(env, agent, seed=seed, **settings).evaluation_utilities
        for agent, seed in ((Heedless, 0), (Twin, 0), (Twin, 1))
    )
    assert np.array_equal(first, second) and not np.array_equal(first, other)
    assert not np.array_equal(first[:10], train(env, Heedless, episodes=10).utilities)


@pytest.mark.parametrize(
    "criterion, episodes",
    [("mean", 1000), ("cvar(0.2)", 1000), ("cvar(0.05)", 2000), ("cvar(0.01)", 10_000), ("quantile(0.99)", 10_000)],
)
def test_the_last_evaluation_has_a_hundred_episodes_in_the_tail(criterion, episodes):
    assert evaluations.wanted_episodes(parse_criterion(criterion)) == episodes


def test_long_episodes_shorten_it_unless_its_size_is_given():
    env = make("fishwood", horizon=2000)
    assert len(train(env, "random", steps=1).evaluation_utilities) == 50
    assert len(train(env, "random", steps=1, eval_episodes=60).evaluation_utilities) == 60


class Stopped(Exception):
    pass


@pytest.mark.parametrize("number", [2, 4])
def test_a_run_stopped_in_an_evaluation_resumes_to_the_same_bytes(number, tmp_path, monkeypatch):
    monkeypatch.setattr("esrlab.trainers.saving.Checkpointer.is_due", lambda self: True)
    settings = {"steps": 3000, "evaluations": 4, "eval_episodes": 30}
    train("fishwood", "dmcts", out=tmp_path / "whole", **settings)

    def stop(agent, world, episode):
        if episode == (5 if number == 4 else number * 10**7 + 5):
            raise Stopped
        return play(agent, world, episode)

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr("esrlab.trainers.evaluator.play", stop)
        train("fishwood", "dmcts", out=tmp_path / "run", **settings)
    assert len(evaluations.read_curve(tmp_path / "run")) == number - 1 and (tmp_path / "run/checkpoint.zip").exists()
    train("fishwood", "dmcts", out=tmp_path / "run", **settings)
    for name in ("episodes.csv", evaluations.CURVE, evaluations.PLAYED):
        assert (tmp_path / "run" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
