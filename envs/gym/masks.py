"""Reads which actions are legal, from every place where environments say so. An action must be legal in them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from ...core.errors import InputError
from ..dynamics.actions import Actions
from .copies.twin import Env, layers

KEYS = ("action_mask", "action_masks")  # of a Dict observation
METHOD = "action_masks"


class NoneLegal(InputError):
    """The masks that were written for other libraries leave no action. After a step, that ends the episode."""


def actions_of(env: Env) -> Actions:
    """`ClipAction` declares any action legal, but the bounds beneath it still hold."""
    for layer in layers(env):
        if isinstance(layer, gymnasium.wrappers.ClipAction) and layer.action_space == env.action_space:
            return Actions(layer.env.action_space)
    return Actions(env.action_space)


class Masks:
    def __init__(self, env: Env) -> None:
        """Looks for the places in an environment that has been reset. `info["action_mask"]` may come at any step."""
        self.actions = actions_of(env)
        self.depths: list[int] = []  # of the layers that have the method
        self.keys = [key for key in _keys(env) if self._fits(np.zeros(env.observation_space[key].shape or ()))]  # type: ignore[index]
        unread = [f"the observation's '{key}'" for layer in layers(env) for key in _keys(layer) if not self.keys]
        same_actions = True
        for depth, layer in enumerate(layers(env)):
            same_actions &= layer.action_space == env.action_space
            if not (hasattr(type(layer), METHOD) or METHOD in vars(layer)):
                continue
            if same_actions and self._is_readable(layer):
                self.depths.append(depth)
                same_actions = not isinstance(layer, gymnasium.ActionWrapper)  # its own mask answers for those beneath
            else:
                unread.append(f"{type(layer).__name__}.{METHOD}")
        self.beyond_info = bool(self.keys or self.depths)
        self.unread = None if self.beyond_info or not unread else unread[0]

    def _fits(self, mask: Any) -> bool:
        return self.actions.count > 0 and self.actions.allowed(mask) is not None

    def _is_readable(self, layer: Env) -> bool:
        try:
            return self._fits(_ask(layer))
        except (TypeError, NotImplementedError):
            return False

    def legal(self, own_layers: Sequence[Env], observation: Any, info: Mapping[str, Any]) -> tuple[int, ...]:
        """`own_layers` are those of the environment, or of a copy of it."""
        masks = [("info['action_mask']", info["action_mask"])] if "action_mask" in info else []
        if self.beyond_info:
            masks += [(f"The observation's '{key}'", observation[key]) for key in self.keys]
            masks += [(f"{METHOD}()", _ask(own_layers[depth])) for depth in self.depths]
        actions = None
        for place, mask in masks:
            flags = self.actions.allowed(mask)
            allowed = [] if flags is None else np.flatnonzero(flags).tolist()
            actions = allowed if actions is None else sorted(set(actions).intersection(allowed))
            if not actions:
                raise (InputError if flags is None or "action_mask" in info else NoneLegal)(
                    f"{place} needs one entry for each of the {self.actions.count} actions, and at least "
                    f"one legal action until the episode ends; got {mask!r}."
                )
        return tuple(range(self.actions.count) if actions is None else actions)


def _keys(env: Env) -> list[str]:
    space = env.observation_space
    return [key for key in KEYS if isinstance(space, gymnasium.spaces.Dict) and key in space.spaces]


def _ask(layer: Env) -> Any:
    mask = getattr(layer, METHOD)
    return mask() if callable(mask) else mask
