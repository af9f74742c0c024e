"""What has been released. Programs rely on it, so entries may be added here, but never changed or removed."""

import importlib
import inspect

import pytest

PROBLEM = "utility=None horizon=None discount=1.0"
STUDY = f"{PROBLEM} episodes=1000 n_exec=None seeds=5 jobs=None out=None cluster=None bins=None criterion='mean'"
OBJECTS = "env=None utility=None classes=None"
# Each name's positional parameters, in order, and its keywords.
NAMES = {
    "envs.make": (f"spec {PROBLEM}", ""),
    "envs.solve": ("env", "criterion='mean' tolerance=0.01 out=None"),
    "envs.from_arrays": ("P R start=0", "order=None"),
    "experiments.front": ("env", f"{PROBLEM} vary=None tolerance=0.01 out=None"),
    "experiments.tabulate": ("env", "out horizon=None steps=200000 bins=None"),
    "envs.Environment": ("name task source reference", ""),
    "envs.Situation": ("observation timestep accrued reward actions done", ""),
    "envs.Task": ("n_actions objectives observation_space horizon discount utility action_names=() state_names=()", ""),
    "agents.Agent": ("task rng", ""),
    "agents.option": ("default help=''", "least=None above=None most=None tune=None log=False"),
    "trainers.Result": ("agent utilities returns executions simulated_steps seconds", ""),
    "trainers.train": ("env agent", "episodes=1000 n_exec=None seed=0 out=None"),
    "experiments.compare": ("env agent=None", f"agents=None {STUDY} save='auto' checkpoint_every=10.0"),
    "experiments.evaluate": ("out", f"episodes=1000 n_exec=None jobs=None criterion=None {OBJECTS}"),
    "experiments.load_agent": ("out label=None seed=0", OBJECTS),
    "experiments.reproduce": ("names=()", "quick=False jobs=None out=None cluster=None"),
    "experiments.run": ("file", "jobs=None out=None cluster=None"),
    "experiments.tune": ("env agent=None", f"trials=20 {STUDY}"),
}
FLAGS = {
    "compare": "agent utility horizon discount episodes n-exec seeds jobs out cluster save checkpoint-every bins"
    " criterion",
    "solve": "utility horizon discount criterion tolerance out",
    "front": "utility vary horizon discount tolerance out",
    "tabulate": "out horizon steps bins",
    "list": "",
    "reproduce": "quick jobs out cluster",
    "report": "",
    "evaluate": "episodes n-exec jobs criterion",
    "check": "utility horizon",
    "run": "jobs out cluster",
    "tune": "agent trials utility horizon discount episodes n-exec seeds jobs out cluster bins criterion",
}


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_keeps_its_parameters_and_their_defaults(name):
    package, attribute = name.split(".")
    parameters = inspect.signature(getattr(importlib.import_module(f"esrlab.{package}"), attribute)).parameters.values()
    found = {str(each.replace(annotation=each.empty)): each.kind for each in parameters}
    positional, keywords = map(str.split, NAMES[name])
    assert [text for text, kind in found.items() if kind.name == "POSITIONAL_OR_KEYWORD"][
        : len(positional)
    ] == positional
    assert set(keywords) <= found.keys()


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(esrlab, command):
    assert {f"--{flag}" for flag in [*FLAGS[command].split(), "json"]} <= set(esrlab(command, "--help").stdout.split())
