"""Finds a Gymnasium id's registration, or says what to import for it."""

import importlib
import importlib.util
import os
import re
import warnings
from collections.abc import Iterable

import gymnasium
from gymnasium.envs.registration import EnvSpec, find_highest_version

from ...core import usercode
from ...core.errors import InputError, install_hint, suggestion, warn

_REGISTERED_BY = {  # the start of an id: its module, and the package that has that
    "MiniGrid-|BabyAI-": ("minigrid", "minigrid"),
    "(highway|merge|roundabout|parking|intersection|racetrack|two-way|u-turn|exit)-": ("highway_env", "highway-env"),
    "popgym-": ("popgym", "popgym"),
    "Sepsis/": ("icu_sepsis", "icu-sepsis"),
    "(stocks|forex)-v": ("gym_anytrading", "gym-anytrading"),
    "(Knapsack|InvManagement|Newsvendor|BinPacking|VMPacking|PortfolioOpt|TSP)-": ("or_gymnasium", "or-gymnasium"),
    "MinAtar/": ("minatar", "MinAtar"),
    "ALE/": ("ale_py", "ale-py"),
}


def registered_as(name: str, also_known: Iterable[str]) -> EnvSpec:
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    module, _, name = name.rpartition(":")
    if module:
        _register(module, name)
    has_mo = importlib.util.find_spec("mo_gymnasium") is not None
    if name not in gymnasium.registry and has_mo:
        importlib.import_module("mo_gymnasium")
    if spec := gymnasium.registry.get(name):
        if spec.version is not None and (newest := find_highest_version(spec.namespace, spec.name) or 0) > spec.version:
            warn(f"The environment {name} is out of date: there is a v{newest}.")
        return spec
    hint = suggestion(name, [*also_known, *gymnasium.registry])
    if module:
        raise InputError(f"Unknown environment '{name}': importing {module} does not register it.{hint}")
    for start, (module, package) in _REGISTERED_BY.items():
        if re.match(start, name):
            install = "" if importlib.util.find_spec(module) else f" Install it first: pip install {package}"
            raise InputError(
                f"Unknown environment '{name}'. An id of another package is named as module:id, here "
                f"{module}:{name}.{install}"
            )
    extra = "" if has_mo else f" MO-Gymnasium's environments need the extra esrlab[mo]. {install_hint('mo')}"
    raise InputError(
        f"Unknown environment '{name}'.{hint} Give a name from `esrlab list`, a Gymnasium id, module:id for an id that "
        f"importing a module registers, file.py:Class or a table.{extra}"
    )


def _register(module: str, name: str) -> None:
    """Some packages leave it to a function, which Gymnasium called for them until version 1."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Overriding environment")
        usercode.load(f"{module}:__name__")
        for home in (module, f"{module}.gym"):
            if name not in gymnasium.registry:
                try:
                    usercode.load(f"{home}:register_envs")()
                except (InputError, TypeError):
                    continue
