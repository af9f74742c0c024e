"""Reads which actions are legal, from every place where environments say so. An action must be legal in them all."""

import functools
import math
import operator
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from ...core.errors import InputError
from ..dynamics.actions import Actions
from ..dynamics.joint_masks import JointMask, intersection, leaves_an_action
from ..dynamics.mask_forms import AxisMasks, is_nested
from ..dynamics.observations import MASK_KEYS, mask_paths
from ..dynamics.world import Cautions
from .copies.twin import Env, layers

KIND = "masks"
METHOD = "action_masks"
_LIKE_A_MASK = re.compile(r"(\w+_)?action_?masks?|(get_)?(legal|valid|avail|available)_(actions|moves)(_mask)?")
_INFO = "info['action_mask']"
Found = list[tuple[str, Any]]  # each mask, after the name of its place


class NoneLegal(InputError):
    """The masks that were written for other libraries leave no action. After a step, that ends the episode."""


def actions_of(env: Env) -> Actions:
    """`ClipAction` declares any action legal, but the bounds beneath it still hold."""
    for layer in layers(env):
        if isinstance(layer, gymnasium.wrappers.ClipAction) and layer.action_space == env.action_space:
            return Actions(layer.env.action_space)
    return Actions(env.action_space)


class Masks:
    def __init__(self, env: Env, actions: Actions | None = None) -> None:
        """Looks for the places in an environment that has been reset. A mask in `info` may come at any step.

        `actions` are the agent's, if they are a grid.
        """
        self.actions = actions or actions_of(env)
        self.cautions: Cautions = {}
        self.has_read = False
        self.paths = mask_paths(env.observation_space)
        self.depths: list[int] = []  # of the layers that have the method
        unread = [
            f"the observation's '{path[-1]}'" for layer in layers(env) for path in mask_paths(layer.observation_space)
        ]
        same_actions = True
        for depth, layer in enumerate(layers(env)):
            same_actions &= layer.action_space == env.action_space
            if not offers_mask(layer):
                continue
            if same_actions and _answers(layer):
                self.depths.append(depth)
                same_actions = not isinstance(layer, gymnasium.ActionWrapper)  # its own mask answers for those beneath
            else:
                unread.append(f"{type(layer).__name__}.{METHOD}")
        self.beyond_info = bool(self.paths or self.depths)
        if unread and not self.beyond_info:
            self.not_read(unread[0], "it does not give one entry for each of the actions that agents see")

    def not_read(self, place: str, cause: str) -> None:
        self.cautions.setdefault(
            KIND,
            f"Illegal actions may be played: {place} is not read, as {cause}. Give the outermost wrapper an "
            f"{METHOD}() method that returns a mask as its action_space.sample(mask) takes it.",
        )

    def found(self, own_layers: Sequence[Env], observation: Any, info: Mapping[str, Any]) -> Found:
        """`own_layers` are those of the environment, or of a copy of it."""
        masks = [(_INFO, info["action_mask"])] if "action_mask" in info else []
        if "action_masks" in info:
            masks.append(("info['action_masks']", info["action_masks"]))
        for path in self.paths:
            masks.append((f"the observation's '{path[-1]}'", functools.reduce(operator.getitem, path, observation)))
        for depth in self.depths:
            masks.append((f"{METHOD}()", ask(own_layers[depth])))
        return masks

    def legal(self, own_layers: Sequence[Env], observation: Any, info: Mapping[str, Any]) -> tuple[int, ...]:
        """Of numbered actions, or of a grid."""
        actions, flags = None, None
        for place, mask in self.found(own_layers, observation, info):
            if type(mask) is not np.ndarray and is_nested(mask) and (axes := self._axes(mask)) is not None:
                flags = self.actions.combinations(axes)
            else:
                flags = self.actions.allowed(mask)
            if flags is None:
                self._does_not_fit(place, mask)
                continue
            self.has_read = True
            allowed = flags.nonzero()[0].tolist()
            actions = allowed if actions is None else sorted(set(actions).intersection(allowed))
            if not actions:
                raise self._none_legal(place, mask, info)
        return tuple(range(self.actions.count) if actions is None else actions)

    def legal_values(self, own_layers: Sequence[Env], observation: Any, info: Mapping[str, Any]) -> JointMask:
        """Of actions that are not numbered."""
        legal: JointMask = [None] * len(self.actions.low)
        for place, mask in self.found(own_layers, observation, info):
            read = self._axes(mask) or self.actions.table(mask)
            if read is None:
                self._does_not_fit(place, mask)
                continue
            legal = intersection(legal, read)
            self.has_read |= any(flags is not None for flags in read)
            if not leaves_an_action(legal):
                raise self._none_legal(place, mask, info)
        return legal

    def _axes(self, mask: Any) -> AxisMasks | None:
        """Where one choice of several has no legal value, it takes its first, as `sample` does."""
        axes = self.actions.by_axis(mask)
        if axes is None or not is_nested(mask):
            return axes
        empty = [flags for flags in axes if flags is not None and not flags.any()]
        if 0 < len(empty) < np.count_nonzero(self.actions.maskable):
            for flags in empty:
                flags[0] = True
            self.cautions["empty mask"] = (
                "At some steps the mask left one part of the action no legal value. That part then took its first "
                "value, as in Gymnasium's sample(mask)."
            )
        return axes

    def _does_not_fit(self, place: str, mask: Any) -> None:
        shown = textwrap.shorten(repr(mask), 150, placeholder="...")
        if place == _INFO and (self.actions.is_numbered or not self.actions.ordered.any()):
            count = self.actions.count or math.prod(self.actions.choices)
            raise InputError(
                f"{place} needs one entry for each of the {count} actions, or the form that "
                f"action_space.sample(mask) takes; got {shown}."
            )
        self.not_read(place, f"{shown} does not fit {self.actions.space}")

    def _none_legal(self, place: str, mask: Any, info: Mapping[str, Any]) -> InputError:
        kind = InputError if "action_mask" in info and self.actions.is_numbered else NoneLegal
        return kind(f"There must be at least one legal action until the episode ends; {place} is {mask!r}.")

    def look_for_others(self, env: Env, info_keys: set[Any]) -> None:
        """Cautions of a mask that came after `reset`; and, if none is read, of anything that is named like one."""
        if not self.depths:
            for layer in filter(offers_mask, layers(env)):
                if _answers(layer) and layer.action_space == env.action_space:
                    self.not_read(f"{type(layer).__name__}.{METHOD}", "it gives none just after reset()")
        if self.has_read or self.beyond_info:
            return
        keys = {
            "info": info_keys.difference(MASK_KEYS),
            "the observation": getattr(env.observation_space, "spaces", ()),
        }
        places = [f"'{key}' in {holder}" for holder, own in keys.items() for key in own if _is_like_a_mask(key)]
        places += [
            f"{type(layer).__name__}.{name}"
            for layer in layers(env)
            for name in dir(layer)
            if _is_like_a_mask(name) and "mask" in name and name != METHOD
        ]
        for place in sorted(places):
            self.not_read(place, f"a mask must be named {' or '.join(MASK_KEYS)}, and a method {METHOD}")


def _is_like_a_mask(name: Any) -> bool:
    return isinstance(name, str) and bool(_LIKE_A_MASK.fullmatch(name))


def offers_mask(layer: Env) -> bool:
    return hasattr(type(layer), METHOD) or METHOD in vars(layer)


def _answers(layer: Env) -> bool:
    try:
        ask(layer)
    except (TypeError, AttributeError, NotImplementedError):
        return False
    return True


def ask(layer: Env) -> Any:
    mask = getattr(layer, METHOD)
    return mask() if callable(mask) else mask
