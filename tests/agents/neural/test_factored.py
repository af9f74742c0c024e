import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces

from esrlab.agents import Agent, EsrPpo, Factored, Gaussian, Softmax
from esrlab.agents.registry import blueprint
from esrlab.envs import InputError, make
from esrlab.experiments import compare, evaluate, load_agent
from esrlab.trainers import train
from esrlab.trainers.migrations import as_begun

pytestmark = pytest.mark.filterwarnings("ignore::esrlab.envs.EsrlabWarning")
SMALL = "(hidden=(8,), trajectories=8, epochs=2)"


@pytest.fixture(autouse=True)
def short_checks(monkeypatch):
    monkeypatch.setattr("esrlab.envs.dynamics.environment.Environment.checked", lambda *given: {})


class OneStep(gymnasium.Env):
    observation_space, horizon = spaces.Discrete(1), 1

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, self.info()

    def info(self):
        return {}

    def step(self, action):
        return 0, float(self.pay(action)), False, False, self.info()


class Switches(OneStep):
    action_space = spaces.MultiBinary(16)

    def pay(self, action):
        return np.sum(action == np.arange(16) % 2)


class Press(OneStep):
    action_space = spaces.Dict(tool=spaces.Discrete(3), force=spaces.Box(0, 1, (1,)))

    def info(self):
        return {"action_mask": {"tool": np.int8([1, 1, 0]), "force": None}}

    def pay(self, action):
        return action["force"][0] * (0.5, 1, 20)[action["tool"]]


class Rooks(OneStep):
    """Two rooks want the last file, and may not share one: a mask that does not factor."""

    def __init__(self, files=4, flat=False):
        self.action_space, self.mask = spaces.MultiDiscrete([files, files]), ~np.eye(files, dtype=bool)
        self.mask = self.mask.ravel() if flat else self.mask

    def info(self):
        return {"action_mask": self.mask}

    def pay(self, action):
        assert action[0] != action[1], "illegal action"
        return action.sum()


class Shifting(OneStep):
    """Nested parts, whose masks are drawn anew at each step."""

    horizon = 3
    action_space = spaces.Dict(
        amount=spaces.Box(-5, 5, (2,)),
        count=spaces.Box(0, 9000, (1,), np.int64),
        rest=spaces.Tuple([spaces.MultiBinary(3), spaces.Dict(gear=spaces.Discrete(4, start=-1))]),
    )

    def info(self):
        self.fixed, self.barred = self.np_random.integers(3, size=3), int(self.np_random.integers(4))
        return {"action_mask": {"rest": (np.int8(self.fixed), {"gear": np.int8(np.arange(4) != self.barred)})}}

    def pay(self, action):
        switches, gear = action["rest"][0], action["rest"][1]["gear"]
        assert self.action_space.contains(action) and gear + 1 != self.barred, "illegal action"
        assert ((self.fixed == 2) | (switches == self.fixed)).all(), "illegal action"
        return switches.sum() + gear - np.abs(action["amount"] - 1).sum()


class ManySwitches(OneStep):
    action_space = spaces.MultiBinary(100)

    def info(self):
        return {"action_mask": np.int8([0, 1] + [2] * 98)}

    def pay(self, action):
        assert action[:2].tolist() == [0, 1], "illegal action"
        return action.sum()


MASKED = {
    "small table": Rooks(),
    "large table": Rooks(70),
    "large flat table": Rooks(70, flat=True),
    "nested": Shifting(),
    "switches": ManySwitches(),
}


def new_agent(env, spec="esr-ppo"):
    plan = blueprint(spec, env := make(env))
    return plan.build(plan.task_in(env), np.random.default_rng(0))


def test_sixteen_switches_are_set_right():
    assert train(Switches, "esr-ppo", episodes=1500, n_exec=0).utilities[-100:].mean() > 15.5


@pytest.mark.slow
@pytest.mark.parametrize("agent, episodes", [("esr-ppo", 2000), ("capped-ppo", 2000), ("cvar-pg", 4000)])
@pytest.mark.parametrize("env, best", [(Press, 1), (Rooks, 5), (Switches, 16)])
def test_the_best_legal_action_is_found(env, best, agent, episodes):
    utilities = train(env, agent, episodes=episodes, n_exec=0).utilities
    assert utilities.max() <= best and utilities[-100:].mean() > 0.93 * best


@pytest.mark.parametrize("name", MASKED)
@pytest.mark.parametrize("agent", [f"esr-ppo{SMALL}", f"esr-ppo{SMALL[:-1]}, memory='gru')", "cvar-pg(tail=8)"])
def test_a_policy_keeps_to_the_mask_by_itself_in_real_and_simulated_steps(agent, name):
    result = train(MASKED[name], agent, episodes=6, n_exec=2)
    assert result.simulated_steps >= 12 and result.agent.figures


@pytest.mark.parametrize("agent", ["random", "nlu-mcts"])
def test_agents_that_see_no_mask_play_only_legal_combinations(agent):
    assert len(set(train(Rooks(70), agent, episodes=50).utilities)) > 1


@pytest.mark.parametrize("name", MASKED)
def test_the_loss_gives_the_probability_with_which_the_policy_acted(name):
    agent = train(MASKED[name], "esr-ppo(trajectories=100)", episodes=5, n_exec=1).agent
    batch = agent.experience.take()
    legal, actions = torch.from_numpy(batch.legal), torch.from_numpy(batch.actions)
    log_probs, _ = agent.policy(agent.actor(batch.inputs), legal, actions)
    assert not batch.legal.all() and log_probs.detach().numpy() == pytest.approx(batch.log_probs, abs=1e-4)


def test_draws_follow_the_probabilities_of_a_mask_that_does_not_factor():
    agent, mask = new_agent(Rooks(3)), np.array([[0, 1, 1], [0, 0, 0], [1, 0, 0]], bool)
    agent.actor.blocks[-1][-1] = np.log([1, 5, 3, 2, 1, 4])
    expected = np.array([0, 1 / 4 * 1 / 5, 1 / 4 * 4 / 5, 0, 0, 0, 3 / 4, 0, 0])
    situation = agent.task.start(0, mask)
    assert np.bincount([agent.act(situation) for _ in range(1500)], minlength=9) / 1500 == pytest.approx(
        expected, abs=0.03
    )
    legal = torch.from_numpy(np.tile(mask.ravel(), (3, 1)))
    log_probs, _ = agent.policy(torch.tensor([[1, 5, 3, 2, 1, 4.0]] * 3).log(), legal, torch.tensor([1, 2, 6]))
    assert log_probs.exp().numpy() == pytest.approx(expected[[1, 2, 6]])


@pytest.mark.parametrize("name", ["small table", "nested"])
def test_it_resumes_exactly(name):
    env, agent = MASKED[name], f"esr-ppo{SMALL}"
    whole = train(env, agent, episodes=14, n_exec=1)
    train(env, agent, episodes=7, n_exec=1, out="run")
    assert train(env, agent, episodes=14, n_exec=1, out="run").utilities.tolist() == whole.utilities.tolist()


@pytest.mark.slow
def test_a_study_is_evaluated_and_its_agent_plays_in_plain_gymnasium(monkeypatch, tmp_path):
    monkeypatch.undo()  # so that the checks run
    monkeypatch.chdir(tmp_path)
    settings = {"episodes": 40, "seeds": 1, "jobs": 1, "evaluations": 2, "eval_episodes": 5}
    summary = compare(Shifting, [f"esr-ppo{SMALL}"], out="study", **settings)
    assert any("chose the parts of each action separately" in note for note in summary["notes"])
    evaluate("study", episodes=5, jobs=1, env=Shifting)
    agent, env = load_agent("study", env=Shifting), Shifting()
    observation, info = env.reset(seed=0)
    situation = agent.task.start(observation, info["action_mask"])
    while not situation.done:
        observation, reward, _, _, info = env.step(agent.task.env_action(agent.act(situation), info["action_mask"]))
        situation = agent.task.after(situation, observation, reward, actions=info["action_mask"])
    assert situation.timestep == 3


def test_an_action_that_was_chosen_without_the_mask_is_refused_by_env_action():
    task, mask = new_agent(Press).task, Press().info()["action_mask"]
    masked = task.actions.vector_of({"tool": 2, "force": [0.5]})
    with pytest.raises(InputError, match="Show the agent the mask"):
        task.env_action(masked, mask)
    with pytest.raises(InputError, match="A mask must fit"):
        task.start(0, {"tool": np.int8([0, 0, 0])})


def test_a_mask_in_the_observation_is_read_in_an_episode_that_you_run_yourself():
    class Shown(Press):
        observation_space = spaces.Dict(action_mask=spaces.MultiBinary(3))

        def reset(self, **keywords):
            return {"action_mask": np.int8([0, 1, 0])}, {}

        def step(self, action):
            return self.reset()[0], 0.0, True, False, {}

    agent = new_agent(Shown)
    situation = agent.task.start(Shown().reset()[0])
    assert {agent.task.env_action(agent.act(situation))["tool"] for _ in range(20)} == {1}


class AllOff(Agent):
    factored = True

    def act(self, situation):
        return np.zeros(len(self.task.choices))


class Obedient(AllOff):
    def act(self, situation):
        return np.array([flags.argmax() for flags in situation.mask])


def test_a_users_agent_is_shown_the_mask_and_held_to_it():
    assert train(ManySwitches, Obedient, episodes=2).utilities.tolist() == [1, 1]
    with pytest.raises(InputError, match=r"(?s)illegal action.*situation\.mask"):
        train(ManySwitches, AllOff, episodes=1)


def test_a_factored_agent_that_takes_no_box_gets_a_grid():
    assert blueprint(AllOff, env := make(Press)).task_in(env).n_actions == 27


@pytest.mark.parametrize("agent", ["graph-mcts", "eupg", "esr-c51"])
def test_agents_that_need_numbered_actions_refuse(agent):
    with pytest.raises(InputError, match=r"needs numbered actions.*65,536 combinations.*esr-ppo"):
        train(Switches, agent, episodes=1)


def test_a_mask_in_info_that_fits_no_joint_actions_is_refused():
    env = Rooks(70)
    env.mask = np.ones(99, bool)
    with pytest.raises(InputError, match="one entry for each of the 4900 actions"):
        make(env)


def test_a_subclass_that_passes_no_options_on_is_shown_the_mask():
    class Mine(EsrPpo):
        def __init__(self, task, rng):
            super().__init__(task, rng)

    assert new_agent(Press, Mine).task.factored


@pytest.mark.parametrize("agent", ["esr-ppo", "capped-ppo", "cvar-pg"])
@pytest.mark.parametrize("kind, head", [(Rooks, Softmax), (Press, Gaussian)])
def test_runs_that_were_begun_with_one_head_keep_it(agent, kind, head):
    plan = blueprint(agent, env := make(kind))
    begun = as_begun(plan, {name: value for name, value in plan.options.items() if name != "factored"})
    heads = [type(each.build(each.task_in(env), np.random.default_rng(0)).policy) for each in (plan, begun)]
    assert heads == [Factored, head] and not begun.task_in(env).factored


def test_env_action_rounds_a_choice_beside_an_amount_as_play_does():
    class Mixed(OneStep):
        action_space = spaces.Dict({"amount": spaces.Box(0, 1, (1,)), "choice": spaces.Discrete(3)})

        def pay(self, action):
            return action["choice"]

    task = new_agent(Mixed(), "esr-ppo(factored=False)").task
    action = task.env_action(np.array([0.25, 1.7]))
    assert (action["amount"].tolist(), action["choice"]) == ([0.25], 2)
