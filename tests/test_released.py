"""What has been released. Programs rely on it, so entries may be added here, but never changed or removed."""

import importlib
import importlib.metadata
import inspect
import operator

import gymnasium
import pytest

from esrlab.agents.registry import find_class, options_of
from esrlab.envs import make, solve

PROBLEM = "utility=None horizon=None discount=1.0"
BUDGET = "steps=None seconds=None evaluations=None eval_episodes=None"
STUDY = f"{PROBLEM} episodes=1000 n_exec=None seeds=5 jobs=None out=None cluster=None bins=None criterion='mean'"
STUDY += f" {BUDGET} unaided=False"
OBJECTS = "env=None utility=None classes=None"
# Each name's positional parameters, in order, and its keywords.
NAMES = {
    "envs.make": (f"spec {PROBLEM} bins=None", ""),
    "envs.solve": ("env", "criterion='mean' tolerance=0.01 out=None"),
    "envs.from_arrays": ("P R start=0", "order=None"),
    "experiments.front": ("env", f"{PROBLEM} vary=None tolerance=0.01 out=None"),
    "experiments.tabulate": ("env", "out horizon=None steps=200000 bins=None"),
    "envs.Environment": ("name task source reference", ""),
    "envs.Situation": ("observation timestep accrued reward actions done", ""),
    "envs.Task": ("n_actions objectives observation_space horizon discount utility action_names=() state_names=()", ""),
    "envs.Task.start": ("self observation actions=None", ""),
    "envs.Task.after": ("self situation observation reward done=False actions=None", ""),
    "envs.Task.env_action": ("self action", ""),
    "agents.Agent": ("task rng", ""),
    "agents.Agent.plan": ("self situation simulator", ""),
    "agents.Agent.act": ("self situation", ""),
    "agents.Agent.observe": ("self action situation", ""),
    "agents.Agent.metrics": ("self", ""),
    "agents.Agent.state_dict": ("self", ""),
    "agents.Agent.load_state_dict": ("self state", ""),
    "agents.Simulator.restart": ("self", ""),
    "agents.Simulator.step": ("self action", ""),
    "agents.Features": ("task network='mlp' device='cpu'", ""),
    "agents.Features.network": ("self n_outputs hidden=(64,_64)", ""),
    "agents.Features.row": ("self situation", ""),
    "agents.Features.adapt": ("self rows", ""),
    "agents.Features.__call__": ("self rows", ""),
    "agents.Features.state_dict": ("self", ""),
    "agents.Features.load_state_dict": ("self state", ""),
    "agents.option": ("default help=''", "least=None above=None most=None tune=None log=False"),
    "trainers.Result": ("agent utilities returns executions simulated_steps seconds adjusted=None", ""),
    "trainers.train": ("env agent", f"episodes=1000 n_exec=None seed=0 out=None criterion=None {BUDGET}"),
    "experiments.compare": ("env agent=None", f"agents=None {STUDY} save='auto' checkpoint_every=10.0 optimum=None"),
    "experiments.evaluate": (
        "out",
        f"episodes=1000 n_exec=None jobs=None criterion=None aim=None save_to=None {OBJECTS}",
    ),
    "experiments.export": ("study agent=None seed=0", f"out aim=None {OBJECTS}"),
    "experiments.load_agent": ("out label=None seed=0", f"aim=None {OBJECTS}"),
    "experiments.reproduce": ("names=()", "quick=False jobs=None out=None cluster=None"),
    "experiments.results": ("out", ""),
    "experiments.run": ("file", "jobs=None out=None cluster=None"),
    "experiments.scorecard": (
        "agent=None",
        "agents=None problem=None problems=None n_exec=None seeds=3 quick=False jobs=None out=None cluster=None",
    ),
    "experiments.tune": ("env agent=None", f"trials=20 {STUDY}"),
}
FLAGS = {
    "compare": "agent utility horizon discount episodes n-exec seeds jobs out cluster save checkpoint-every bins"
    " criterion steps seconds evaluations eval-episodes unaided optimum",
    "scorecard": "agent problem n-exec seeds quick jobs out cluster",
    "solve": "utility horizon discount criterion tolerance out",
    "front": "utility vary horizon discount tolerance out",
    "tabulate": "out horizon steps bins",
    "list": "",
    "reproduce": "quick jobs out cluster",
    "report": "",
    "evaluate": "episodes n-exec jobs criterion aim save-to",
    "export": "agent seed out aim",
    "check": "utility horizon",
    "run": "jobs out cluster",
    "tune": "agent trials utility horizon discount episodes n-exec seeds jobs out cluster bins criterion"
    " steps seconds evaluations eval-episodes unaided",
}
EXPORTS = {
    "envs": "make from_arrays solve Environment Task Situation InputError EsrlabWarning",
    "agents": "Agent Simulator Task Situation option Features GraphMcts NluMcts Dmcts Eupg C51 EsrC51 Mocac EsrPpo"
    " Factored new_policy policy_outputs CvarPg CappedPpo",
    "trainers": "train Result BudgetExceeded",
    "experiments": "compare evaluate export front load_agent reproduce results run scorecard tabulate tune",
}
PLANNER = {"resolution": None, "memory_mb": 1000.0}
TREE = PLANNER | {"normalize": False, "widening": 1.0, "widening_power": 0.5}
LEARNER = {"network": "mlp", "device": "cpu", "hidden": (50,), "lr": 0.001, "updates": 1}
C51 = LEARNER | {"atoms": 51, "v_min": None, "v_max": None, "batch": 32}
C51 |= {"replay": 50_000, "warmup": 200, "target_every": 100}
PPO = {"network": "mlp", "device": "cpu", "hidden": (64, 64), "lr": 0.001, "rollout": 2048, "trajectories": 32}
PPO |= {"epochs": 10, "batch": 256, "clip": 0.2, "max_kl": 0.03, "gamma": None, "trace": 0.95, "entropy": 0.3}
PPO |= {"factored": True}
AGENTS = {
    "graph-mcts": PLANNER | {"share": "auto", "width": 2048, "legacy": False},
    "nlu-mcts": TREE | {"exploration": 2**0.5},
    "dmcts": TREE | {"replicates": 100, "alpha": 1.0, "beta": 1.0},
    "eupg": LEARNER | {"critic": False},
    "c51": C51 | {"lr": 0.0001, "epsilon": 0.01},
    "esr-c51": C51 | {"epsilon": 0.1, "gamma": None, "lookahead": None},
    "mocac": LEARNER | {"atoms": None, "entropy": 0.01, "trace": None, "batch": None},
    "esr-ppo": PPO,
    "qr-dqn": {"risk": "static", "quantiles": None, "network": "mlp", "device": "cpu"},
    "deep-dmcts": {"heads": 8, "network": "mlp", "device": "cpu", "depth": None, "relabel": None},
    "esr-sac": {"target_entropy": -1.0, "gamma": None, "network": "mlp", "device": "cpu"},
    "cvar-pg": {"network": "mlp", "device": "cpu", "hidden": (50,), "lr": 0.02, "tail": 16, "entropy": 0.0},
    "capped-ppo": PPO | {"trace": 0.7, "cap_rate": 0.1, "min_cap": None, "tail": 6},
    "random": {},
    "policy": {"file": None},
}
PROBLEMS = {
    "fishwood": "fish wood",
    "stocks": "chances gains losses max_stake high_stake",
    "redeed": "levels lowest_mw step_mw max_change storm_hour winds wind_chances emission_scale penalty_scale",
    "random-momdp": "states actions successors seed objectives",
    "bandit": "means variance",
    "betting": "",
    "space-traders": "",
    "fair-taxi": "size origins destinations",
    "stake": "chance odds most",
    "recall": "cues noise",
}


@pytest.mark.parametrize("package", EXPORTS)
def test_a_package_keeps_its_names(package):
    module = importlib.import_module(f"esrlab.{package}")
    assert [name for name in EXPORTS[package].split() if not hasattr(module, name)] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_keeps_its_parameters_and_their_defaults(name):
    package, attribute = name.split(".", 1)
    function = operator.attrgetter(attribute)(importlib.import_module(f"esrlab.{package}"))
    parameters = inspect.signature(function).parameters.values()
    found = {str(each.replace(annotation=each.empty)).replace(" ", "_"): each.kind for each in parameters}
    positional, keywords = map(str.split, NAMES[name])
    assert [text for text, kind in found.items() if kind.name == "POSITIONAL_OR_KEYWORD"][
        : len(positional)
    ] == positional
    assert set(keywords) <= found.keys()


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(esrlab, command):
    assert {f"--{flag}" for flag in [*FLAGS[command].split(), "json"]} <= set(esrlab(command, "--help").stdout.split())


@pytest.mark.parametrize("agent", AGENTS)
def test_an_agent_keeps_its_options_and_their_defaults(agent):
    defaults = {name: option.default for name, option in options_of(find_class(agent)).items()}
    assert AGENTS[agent].items() <= defaults.items()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_problem_keeps_its_options_and_its_gymnasium_id(problem):
    assert set(PROBLEMS[problem].split()) <= make(problem).source.options.keys()
    assert f"esrlab/{problem}-v0" in gymnasium.registry


def test_a_task_and_a_solution_keep_their_attributes():
    env = make("space-traders")
    task, solution = env.task, solve(env, criterion="cvar(0.5)")
    for name in ("n_actions", "action_space", "action_names", "objectives", "observation_space", "horizon", "discount"):
        assert hasattr(task, name)
    assert task.utility.of_each([[1, -10]], forgive=True).tolist() == [task.utility([1, -10])] == [40]
    assert solution.exact and solution.bounds == (solution.optimum, solution.optimum)
    assert solution.random < solution.optimum <= min(solution.mean, solution.threshold)
    assert solution.policy.act(task.start(0)) in range(task.n_actions)


def test_the_release_is_printed(esrlab):
    assert importlib.metadata.version("esrlab") in esrlab("--version").stdout
