"""The algorithms of Stable-Baselines3 and sb3-contrib, and their options as literals that can be checked and stored."""

import copy
import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sb3_contrib
import stable_baselines3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise, OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.sb2_compat.rmsprop_tf_like import RMSpropTFLike
from stable_baselines3.common.utils import LinearSchedule

from ...core.errors import InputError, unknown
from ...core.options import Option

ALGORITHMS: dict[str, Any] = {
    name: member
    for library in (stable_baselines3, sb3_contrib)
    for name, member in vars(library).items()
    if inspect.isclass(member) and issubclass(member, BaseAlgorithm)
}
NUMBERED_ONLY = ("DQN", "QRDQN", "MaskablePPO")
BOX_ONLY = ("SAC", "TD3", "DDPG", "TQC", "CrossQ")
WHOLE_EPISODES_ONLY = ("ARS", "RecurrentPPO")  # one compares episodes' returns, and one remembers from the start

_BUFFERS = "The algorithm's own buffer is the only kind that can be saved without pickle."
WITHHELD = {
    "env": "The study gives the environment.",
    "seed": "The run's seed sets it: see --seeds.",
    "verbose": "The figures of its logger go to the study's TensorBoard.",
    "tensorboard_log": "The figures of its logger go to the study's TensorBoard.",
    "stats_window_size": "The study logs the episodes itself.",
    **dict.fromkeys(["replay_buffer_class", "rollout_buffer_class", "rollout_buffer_kwargs"], _BUFFERS),
}
_COUNTS = "n_steps batch_size n_epochs buffer_size target_update_interval policy_delay n_delta n_top n_eval_episodes"
_SHARES = "gae_lambda tau exploration_initial_eps exploration_final_eps"
_BOUNDS: dict[str, dict[str, Any]] = {
    **{name: {"least": 1} for name in [*_COUNTS.split(), "sub_sampling_factor", "train_freq"]},
    **{name: {"least": 0, "most": 1} for name in _SHARES.split()},
    **{name: {"least": -1} for name in ("gradient_steps", "sde_sample_freq")},
    **{name: {"above": 0} for name in ("learning_rate", "clip_range", "clip_range_vf", "delta_std", "max_grad_norm")},
    **{name: {} for name in ("target_entropy", "alive_bonus_offset")},
    "exploration_fraction": {"above": 0, "most": 1},
}
_NUMBER = r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
_NOISES = {"normal": NormalActionNoise, "ornstein-uhlenbeck": OrnsteinUhlenbeckActionNoise}
_ACTIVATIONS = {name: getattr(torch.nn, name) for name in torch.nn.modules.activation.__all__}
_OPTIMIZERS = {name: each for name, each in vars(torch.optim).items() if inspect.isclass(each) and name != "Optimizer"}
_NAMED: dict[str, Any] = {"activation_fn": _ACTIVATIONS, "optimizer_class": _OPTIMIZERS}
_OPTIMIZERS["RMSpropTFLike"] = RMSpropTFLike


@dataclass(frozen=True)
class _NumberOrText(Option):
    pattern: str = ""
    example: str = ""

    def checked(self, label: str, value: Any) -> Any:
        if isinstance(value, str) and re.fullmatch(self.pattern, value):
            return value
        try:
            return super().checked(label, value)
        except InputError as error:
            raise InputError(f"{error} It may also be text such as {self.example!r}.") from None


class _Frequency(Option):
    def checked(self, label: str, value: Any) -> Any:
        match value:
            case [count, "step" | "episode" as unit]:
                return super().checked(label, count), unit
            case [*_]:
                raise InputError(f"{label} must be a whole number, (n, 'step') or (n, 'episode'); got {value!r}.")
        return super().checked(label, value)


class _Noise(Option):
    def checked(self, label: str, value: Any) -> Any:
        match value:
            case None:
                return None
            case [str(kind), std] if kind in _NOISES:
                return kind, Option(0.0, least=0, kind=float).checked(f"{label}: its standard deviation", std)
        raise InputError(f"{label} must be ('normal', std) or ('ornstein-uhlenbeck', std); got {value!r}.")


class _Keywords(Option):
    def checked(self, label: str, value: Any) -> Any:
        if value is None or (isinstance(value, dict) and _is_literal(value)):
            return value
        raise InputError(
            f"{label} must be a dict of numbers, text and lists, which a study can store; got {value!r}. "
            "Name an activation or an optimiser as text, such as 'ReLU', and an extractor with features_extractor=."
        )


def _is_literal(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_literal(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_literal, value))
    return value is None or isinstance(value, int | float | str)


def checked_name(algorithm: Any) -> str:
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
        raise unknown("algorithm of sb3:", str(algorithm), ALGORITHMS)
    return algorithm


def own_options(algorithm: str) -> dict[str, Option]:
    """From its constructor, with its defaults."""
    parameters = inspect.signature(ALGORITHMS[algorithm]).parameters
    left_out = {*WITHHELD, "policy", "device", "gamma"}
    found = {name: _option(algorithm, p) for name, p in parameters.items() if name not in left_out and name[0] != "_"}
    return found | {name: replace(found[name], **search) for name, search in _ranges(found).items() if name in found}


def _ranges(options: Mapping[str, Option]) -> dict[str, dict[str, Any]]:
    """What `esrlab tune` searches."""
    if "delta_std" in options:
        return {name: {"tune": (3e-3, 0.3), "log": True} for name in ("learning_rate", "delta_std")}
    ranges: dict[str, dict[str, Any]] = {"learning_rate": {"tune": (1e-5, 1e-2), "log": True}}
    if "gae_lambda" in options:
        ranges |= {"gae_lambda": {"tune": (0.8, 1.0)}, "ent_coef": {"tune": (1e-5, 0.1), "log": True}}
        return ranges | {"n_steps": {"tune": [128, 512, 2048] if "batch_size" in options else [5, 16, 64]}}
    if "exploration_fraction" in options:
        ranges["exploration_fraction"] = {"tune": (0.02, 0.5), "log": True}
        ranges["target_update_interval"] = {"tune": [100, 1000, 10_000]}
    return ranges | {"batch_size": {"tune": [32, 64, 128, 256]}}


def _option(algorithm: str, parameter: inspect.Parameter) -> Option:
    name, default, annotation = parameter.name, parameter.default, str(parameter.annotation)
    if name.endswith("_kwargs"):
        return _Keywords(default)
    if name == "action_noise":
        return _Noise(default)
    kinds = [kind for kind in (bool, float, int) if re.search(rf"\b{kind.__name__}\b", annotation)]
    if not kinds:
        return Option(default)
    kind = kinds[0] | None if annotation.endswith("| None") else kinds[0]
    fields: dict[str, Any] = {"kind": kind} | ({} if kind is bool else _BOUNDS.get(name, {"least": 0}))
    if name == "train_freq":
        return _Frequency(default, **fields)
    if default == "auto":
        start = f"(_{_NUMBER})?" if name == "ent_coef" else ""
        return _NumberOrText(default, pattern=f"auto{start}", example="auto", **fields)
    if "Callable" in annotation and algorithm != "ARS":  # whose schedules go wrong when `learn` is called again
        return _NumberOrText(default, pattern=f"lin_{_NUMBER}", example=f"lin_{default or 0.2}", **fields)
    return Option(default, **fields)


def arguments(options: Mapping[str, Any], policy: type, action_shape: tuple[int, ...]) -> dict[str, Any]:
    """The constructor's, with objects in place of the literals that stand for them."""
    made = {name: dict(value) if isinstance(value, dict) else value for name, value in options.items()}
    for name, value in options.items():
        if isinstance(value, str) and value.startswith("lin_"):
            made[name] = LinearSchedule(float(value.removeprefix("lin_")), 0.0, 1.0)
    if noise := options.get("action_noise"):
        made["action_noise"] = _NOISES[noise[0]](np.zeros(action_shape), np.full(action_shape, noise[1]))
    return made | {"policy_kwargs": _policy_arguments(options["policy_kwargs"] or {}, policy)}


def _policy_arguments(given: Mapping[str, Any], policy: type) -> dict[str, Any]:
    parameters = inspect.signature(policy).parameters
    known = parameters.keys() - {"observation_space", "action_space", "lr_schedule", "use_sde"}
    made = copy.deepcopy(dict(given))
    for name, value in given.items():
        if name not in known and not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            raise unknown("key of sb3's policy_kwargs:", name, sorted(known))
        if name in _NAMED:
            if not isinstance(value, str) or value not in _NAMED[name]:
                raise unknown(f"{name} of sb3:", str(value), _NAMED[name])
            made[name] = _NAMED[name][value]
        elif name == "net_arch" and value is not None:
            made[name] = _layers(value)
        elif name in parameters and parameters[name].annotation in (bool, int, float):
            declared = Option(parameters[name].default, kind=parameters[name].annotation)
            made[name] = declared.checked(f"'{name}' in sb3's policy_kwargs", value)
    return made


def _layers(widths: Any) -> Any:
    if isinstance(widths, dict):
        for key in widths.keys() - {"pi", "vf", "qf"}:
            raise unknown("key of sb3's net_arch:", key, ["pi", "vf", "qf"])
        return {key: _layers(each) for key, each in widths.items()}
    return list(Option((), least=1, most=10**4, kind=tuple[int, ...]).checked("sb3's net_arch", widths))
