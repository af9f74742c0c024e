"""The settings that an environment and its wrappers hold, as part of its fingerprint."""

from typing import Any

import gymnasium
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from ...core.identity.contents import code_digest
from ...core.modules import is_library
from ...core.usercode import digest
from .twin import Env, layers

_NO_SETTINGS = {"env", "spec", "_cached_spec", "render_mode", "_np_random_seed", "_ezpickle_args", "_ezpickle_kwargs"}


def own_layers(env: Env) -> list[Env]:
    """Without those that `gymnasium.make` adds. The horizon is compared apart."""
    return [layer for layer in layers(env) if type(layer) not in (TimeLimit, OrderEnforcing, PassiveEnvChecker)]


def settings_digest(env: Env, alike: Env) -> str:
    """What differs in an environment made alike, such as a clock's reading, is no setting."""
    parts = []
    for pair in zip(own_layers(env), own_layers(alike)):
        own, other = ({name: code_digest(value) for name, value in _settings(layer).items()} for layer in pair)
        parts += sorted(name + value for name, value in own.items() if value == other.get(name))
    return digest(*parts)


def _settings(layer: Env) -> dict[str, Any]:
    if isinstance(layer, gymnasium.Wrapper) and is_library(type(layer).__module__) and hasattr(layer, "_saved_kwargs"):
        return layer._saved_kwargs
    return {
        name: value
        for name, value in vars(layer).items()
        if name not in _NO_SETTINGS and value is not None and not type(value).__module__.startswith("pygame")
    }
