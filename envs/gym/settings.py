"""The settings that an environment and its wrappers hold, as part of its fingerprint."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
from gymnasium.wrappers import OrderEnforcing, PassiveEnvChecker, TimeLimit

from ...core.identity.contents import code_digest
from ...core.modules import is_library, module_of
from ...core.usercode import digest
from .copies.twin import Env, layers

Attributes = Callable[[Any], dict[str, Any]]
_NO_SETTINGS = {"env", "spec", "_cached_spec", "render_mode", "_np_random_seed", "_ezpickle_args", "_ezpickle_kwargs"}


def own_layers(env: Env) -> list[Env]:
    """Without those that `gymnasium.make` adds. The horizon is compared apart."""
    return [layer for layer in layers(env) if type(layer) not in (TimeLimit, OrderEnforcing, PassiveEnvChecker)]


def settings_digest(env: Env, alike: Env) -> str:
    """What differs in an environment made alike, such as a clock's reading, is no setting."""
    parts = []
    for _, own, other in _digests(env, alike, _settings):
        parts += sorted(name + value for name, value in own.items() if value == other.get(name))
    return digest(*parts)


def differing(env: Env, other: Env) -> str:
    """A few of the attributes in which they differ, in brackets; or nothing."""
    names = [
        f"{layer}.{name}"
        for layer, own, theirs in _digests(env, other, vars)
        for name in own
        if own[name] != theirs.get(name)
    ]
    return f" ({', '.join(names[:4])})" if names else ""


def _digests(env: Env, other: Env, attributes: Attributes) -> Iterator[tuple[str, dict[str, str], dict[str, str]]]:
    for pair in zip(own_layers(env), own_layers(other)):
        own, theirs = (
            {name: code_digest(value, type(layer)) for name, value in attributes(layer).items() if name != "env"}
            for layer in pair
        )
        yield type(pair[0]).__name__, own, theirs


def _settings(layer: Env) -> dict[str, Any]:
    if isinstance(layer, gymnasium.Wrapper) and is_library(type(layer).__module__) and hasattr(layer, "_saved_kwargs"):
        return layer._saved_kwargs
    return {
        name: value
        for name, value in vars(layer).items()
        if name not in _NO_SETTINGS and value is not None and not module_of(type(value)).startswith("pygame")
    }
