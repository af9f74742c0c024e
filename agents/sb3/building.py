"""Makes the model that the agent's options describe, and refuses one that does not fit the task."""

import math
from collections.abc import Mapping
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import BasePolicy

from ...core.errors import InputError, unknown
from ...core.seeding import borrowed_globals
from ...envs.dynamics.task import Task
from ..interface import NeedsContinuousActions
from ..neural.parts.modules import checked_device
from . import algorithms
from .algorithms import ALGORITHMS, BOX_ONLY, NUMBERED_ONLY
from .bridge import Bridge
from .scaling import Standardised
from .trainee import Trainee, announcing
from .view import SMALLEST_IMAGE, Observations


class _LatestValues(Logger):
    """Writes nothing, and keeps the last value of each figure in `name_to_value`."""

    def dump(self, step: int = 0) -> None:
        pass


def require_fitting_actions(algorithm: str, task: Task) -> None:
    unfit = NUMBERED_ONLY if task.box else BOX_ONLY
    if algorithm in unfit:
        needed, found = ("numbered", "continuous") if task.box else ("continuous", "numbered")
        advice = "Leave out continuous=, or choose" if task.actions and not task.actions.is_numbered else "Choose"
        raise (InputError if task.box else NeedsContinuousActions)(
            f"sb3's {algorithm} needs {needed} actions, and these are {found}. "
            f"{advice} from: {', '.join(name for name in ALGORITHMS if name not in unfit)}."
        )


def observations_for(task: Task, options: Mapping[str, Any]) -> Observations:
    """Images are kept as images if the policy can have a CNN for them."""
    aliases, policy = ALGORITHMS[options["algorithm"]].policy_aliases, options["policy"]
    if isinstance(policy, str) and policy not in aliases:
        raise unknown(f"policy of {options['algorithm']}:", policy, aliases)
    if not (policy is None or isinstance(policy, str) or (isinstance(policy, type) and issubclass(policy, BasePolicy))):
        raise InputError(f"sb3's policy must be a name, or a subclass of SB3's BasePolicy; got {policy!r}.")
    name = policy if isinstance(policy, str) else ""
    takes_images = not name.startswith("Mlp") and any(alias.startswith("Cnn") for alias in aliases)
    smallest = math.inf if not takes_images else 1 if options["features_extractor"] else SMALLEST_IMAGE
    observations = Observations(task, options["plain"], smallest, as_dict=name.startswith("MultiInput"))
    if name.startswith("Cnn") and _kind_of_policy(observations.space) == "Mlp":
        raise InputError(
            f"sb3's {name} needs an image of bytes, at least {SMALLEST_IMAGE} pixels on each side, and the "
            f"observations are {task.observation_space}. Leave out policy=, or give features_extractor=."
        )
    return observations


def _kind_of_policy(space: spaces.Space[Any]) -> str:
    return "MultiInput" if space.shape is None else "Cnn" if len(space.shape) == 3 else "Mlp"


def _policy_class(algorithm: str, policy: Any, space: spaces.Space[Any]) -> type:
    """Beside the timestep and the return, an image needs the policy for several inputs, which has the same CNN."""
    aliases = ALGORITHMS[algorithm].policy_aliases
    if policy is None or (isinstance(policy, str) and policy.startswith("Cnn")):
        policy = next(name for name in aliases if name.startswith(_kind_of_policy(space)))
    return aliases[policy] if isinstance(policy, str) else policy


def new_trainee(
    options: Mapping[str, Any], observations: Observations, actions: spaces.Space[Any], seed: int, total: int
) -> Trainee:
    """`options` are all of the agent's, with `gamma` settled."""
    algorithm, normalize = options["algorithm"], options["normalize"]
    policy = _policy_class(algorithm, options["policy"], observations.space)
    own = {name: options[name] for name in algorithms.own_options(algorithm)}
    arguments = algorithms.arguments(own, policy, actions.shape or ())
    arguments |= {"seed": seed, "device": checked_device(options["device"])}
    arguments |= {} if algorithm == "ARS" else {"gamma": options["gamma"]}
    if options["features_extractor"]:
        arguments["policy_kwargs"]["features_extractor_class"] = options["features_extractor"]
    env: Any = Bridge(observations.space, actions)
    columns = observations.is_quantity if normalize else observations.is_accrued
    if normalize or columns.any():
        env = Standardised(env, columns, normalize, options["gamma"])
    with borrowed_globals(0):  # which the constructor seeds
        try:
            model = announcing(ALGORITHMS[algorithm])(policy, env, **arguments)
            model.set_logger(_LatestValues(None, []))
            return Trainee(model, total)
        except (AssertionError, ValueError, TypeError, LookupError, RuntimeError, MemoryError) as error:
            raise InputError(f"sb3's {algorithm} cannot be made with these options for this task: {error}") from None
