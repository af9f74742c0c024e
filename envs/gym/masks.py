"""Reads which actions are legal, from every place where environments say so. An action must be legal in them all."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from ...core.errors import InputError
from .twin import Env, layers

KEYS = ("action_mask", "action_masks")  # of a Dict observation
METHOD = "action_masks"


class Masks:
    def __init__(self, env: Env) -> None:
        """Looks for the places in an environment that has been reset. `info["action_mask"]` may come at any step."""
        self.n_actions = int(env.action_space.n)  # type: ignore[attr-defined]
        self.depths: list[int] = []  # of the layers that have the method
        self.keys = [key for key in _keys(env) if env.observation_space[key].shape == (self.n_actions,)]  # type: ignore[index]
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

    def _is_readable(self, layer: Env) -> bool:
        try:
            return np.size(_ask(layer)) == self.n_actions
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
            allowed = np.flatnonzero(mask).tolist()
            actions = allowed if actions is None else sorted(set(actions).intersection(allowed))
            if np.size(mask) != self.n_actions or not actions:
                raise InputError(
                    f"{place} needs one entry for each of the {self.n_actions} actions, and at least "
                    f"one legal action until the episode ends; got {mask!r}."
                )
        return tuple(range(self.n_actions) if actions is None else actions)


def _keys(env: Env) -> list[str]:
    space = env.observation_space
    return [key for key in KEYS if isinstance(space, gymnasium.spaces.Dict) and key in space.spaces]


def _ask(layer: Env) -> Any:
    mask = getattr(layer, METHOD)
    return mask() if callable(mask) else mask
